/* Reading names from packets, and matching them. */
#include "session/pattern.h"
#include "tests/support/check.h"

/* RFC 8446 4.1.2: a Client Hello with three extensions, of which the second names www.Example.com. */
#define HELLO_START "16 0301 0052 01 00004e 0303"
#define HELLO_REST                                                        \
    "0000000000000000000000000000000000000000000000000000000000000000 00" \
    "0002 1302 01 00 0023 000b 0003 020001"                               \
    "0000 0014 0012 00 000f 7777772e4578616d706c652e636f6d 0017 0000"
/* RFC 1035 4.1: www.example.com is cdn.example.com, which has one address of each family. */
#define ANSWER                                                                      \
    "1234 8180 0001 0003 0000 0000 03777777 076578616d706c65 03636f6d 00 0001 0001" \
    "c00c 0005 0001 00000e10 0006 0363646e c010"                                    \
    "c02d 0001 0001 0000003c 0004 c0000207"                                         \
    "c02d 001c 0001 0000001e 0010 20010db8000000000000000000000007"

Test(sniff, the_server_name_of_tls_is_found_as_soon_as_it_is_whole)
{
    struct bytes hello = hex(HELLO_START HELLO_REST);
    struct site site;

    for (size_t length = 1; length <= hello.length; length++)
        REQUIRE(sniff_tls((struct bytes){hello.data, length}, &site) ==
                    (length < hello.length - 4 ? SNIFFED_PART : SNIFFED_SITE),
                "At %zu.", length);
    cr_expect_str_eq(site.host, "www.example.com");
    cr_expect_eq(sniff_tls(hex("16 0301 0006 01 00004e 0303 16 0301 004c" HELLO_REST), &site), SNIFFED_SITE,
                 "In two records.");
    cr_expect_eq(sniff_tls(hex("17 0303 0001 00"), &site), SNIFFED_NOTHING);
    cr_expect_eq(sniff_tls(hex("16 0303 0001 02"), &site), SNIFFED_NOTHING);
}

Test(sniff, http_gives_its_host_and_path)
{
    static const char *const cases[][2] = {
        {"GET /a?b HTTP/1.1\r\nX-Host: no\r\nhOsT:\tWWW.Example.com.:8080 \r\n", "www.example.com /a?b"},
        {"POST / HTTP/1.0\nHost: [2001:db8::1]:80\n", "2001:db8::1 /"},
        {"GET http://a.example/x HTTP/1.1\r\nHost: b.example\r\n", "a.example /x"},
        {"GET /?to=http://a.example/ HTTP/1.1\r\nHost: b.example\r\n", "b.example /?to=http://a.example/"},
        {"GET / HTTP/1.1\r\nHost: a.exam", "part"},
        {"GE", "part"},
        {"GET / HTTP/1.0\r\n\r\nHost: a.example\r\n", "nothing"},
        {"GET / HTTP/1.1\r\nHost: a.example/b\r\n", "nothing"},
        {"SSH-2.0-OpenSSH\r\n", "nothing"},
        {"EHLO a.example\r\n", "nothing"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct site site;
        enum sniffed found = sniff_http(bytes_of_text(cases[i][0]), &site);
        const char *text = found == SNIFFED_PART ? "part" : "nothing";
        if (found == SNIFFED_SITE)
            text = formatted("%s %.*s", site.host, (int)site.path.length, site.path.data);
        cr_expect_str_eq(text, cases[i][1]);
    }
}

Test(sniff, a_dns_answer_gives_its_names_and_addresses)
{
    struct dns_answer answer;

    cr_assert(sniff_dns(hex(ANSWER), &answer));
    cr_assert(answer.name_count == 2 && answer.address_count == 2 && answer.ttl == 60);
    cr_expect_str_eq(answer.names[0].host, "www.example.com");
    cr_expect_str_eq(answer.names[1].host, "cdn.example.com");
    EXPECT_ADDRESS(answer.addresses[0], "192.0.2.7");
    EXPECT_ADDRESS(answer.addresses[1], "2001:db8::7");
}

Test(sniff, a_query_a_failure_a_loop_or_a_dot_in_a_label_teaches_nothing)
{
    static const char *const starts[] = {"0100 0001 0001 0000 0000 0161 00",
                                         "8183 0001 0001 0000 0000 0161 00", "8180 0001 0001 0000 0000 c00c",
                                         "8180 0001 0001 0000 0000 03612e62 00"};
    const char *rest = "0001 0001 c00c 0001 0001 0000003c 0004 c0000207";
    struct dns_answer answer;

    cr_expect(sniff_dns(hex(formatted("1234 8180 0001 0001 0000 0000 0161 00 %s", rest)), &answer));
    for (size_t i = 0; i < COUNT_OF(starts); i++)
        cr_expect_not(sniff_dns(hex(formatted("1234 %s %s", starts[i], rest)), &answer), "%s", starts[i]);
}

Test(sniff, damaged_bytes_give_no_name_or_a_printable_one)
{
    const struct bytes samples[] = {
        hex(HELLO_START HELLO_REST), hex(ANSWER),
        bytes_of_text("GET http://[::1]:8/ HTTP/1.1\r\nHost: a.example:80\r\n\r\n")};
    struct dns_answer answer;
    struct site site;

    for (int i = 0; i < 60000; i++) {
        struct bytes damaged = mutated(samples[i % 3]);
        if (sniff_dns(damaged, &answer))
            site = answer.names[answer.name_count - 1];
        else if (sniff_tls(damaged, &site) != SNIFFED_SITE && sniff_http(damaged, &site) != SNIFFED_SITE)
            continue;
        REQUIRE(site.host[0] && !site.host[strspn(site.host, "abcdefghijklmnopqrstuvwxyz0123456789-_.:")]);
    }
}

struct match_case {
    const char *pattern, *matched, *unmatched; /* URLs, parted by spaces */
};

static void check_urls(const struct pattern_set *set, const char *pattern, const char *urls, bool expected)
{
    for (char *rest = formatted("%s", urls), *url; (url = strsep(&rest, " "));) {
        struct site site;
        REQUIRE(sniff_url(bytes_of_text(url), &site));
        site.seen_in = site.seen_in ? site.seen_in : SEEN_IN_DNS;
        cr_expect_eq(pattern_set_matches(set, &site), expected, "%s against %s", url, pattern);
    }
}

static void check_cases(const struct match_case *cases, size_t count, bool are_urls)
{
    for (const struct match_case *one = cases; one < cases + count; one++) {
        struct pattern_set set = {0};
        struct error why;
        struct bytes text = bytes_of_text(one->pattern);
        REQUIRE(pattern_add_domain(&set, bytes_of_text("zz.test"), SEEN_ANYWHERE, &why));
        REQUIRE(are_urls ? pattern_add_url(&set, text, &why)
                         : pattern_add_domain(&set, text, SEEN_ANYWHERE, &why),
                "%s", why.text);
        pattern_set_seal(&set);
        check_urls(&set, one->pattern, one->matched, true);
        check_urls(&set, one->pattern, one->unmatched, false);
        pattern_set_free(&set);
    }
}

Test(pattern, a_domain_matches_whole_labels)
{
    static const struct match_case cases[] = {
        {"Example.COM.", "example.com https://a.b.example.com http://example.com/x",
         "badexample.com example.com.test com"},
        {"*.example.com", "a.example.com a.b.example.com", "example.com aexample.com"},
        {".example.com", "a.example.com", "example.com"},
        {"cdn*.example.com", "cdn.example.com cdn12.example.com",
         "cdn1.example.com.test acdn.example.com cdn1-example.com"},
        {"(?i)(?:www|m)\\d{1,2}\\.example\\.com", "www1.example.com m22.example.com",
         "www.example.com m1.example.com.test"},
        {"\\.example\\.com$", "a.example.com", "example.com"},
        {"^[\\w\\d-]+\\.test$", "a-1_.test", "a.b.test"},
    };

    check_cases(cases, COUNT_OF(cases), false);
}

Test(pattern, a_url_matches_by_its_start_and_never_in_dns)
{
    static const struct match_case cases[] = {
        {"http://a.example/video", "http://A.example/video http://a.example:81/video/1",
         "http://a.example/ http://b.a.example/video https://a.example http://a.example/Video a.example"},
        {"a.example", "http://a.example/x https://a.example", "a.example http://a.example.test/"},
        {"https://a.example/", "https://a.example", "http://a.example/"},
        {"http://*.example/v/*.mp4", "http://a.example/v/1/2.mp4",
         "http://a.test/a.example/v/1.mp4 http://a.example/v/1.mp3"},
        {"*.example", "http://a.example/x https://a.example", "http://a.example.test/"},
        {"^http://a\\.example(/\\S*)?$", "http://a.example http://a.example/x", "http://a.example.test/"},
    };

    check_cases(cases, COUNT_OF(cases), true);
}

Test(pattern, one_that_is_broken_or_too_large_is_refused)
{
    static const char *const bad[] = {
        "", "a b", "b\xc3\xbc.example", "(a", "((a{99}){99}){99}", "a{99999999999999999999}", "."};
    struct pattern_set set = {0};
    struct error why;

    for (size_t i = 0; i < COUNT_OF(bad); i++)
        cr_expect_not(pattern_add_domain(&set, bytes_of_text(bad[i]), SEEN_ANYWHERE, &why), "%s", bad[i]);
    cr_expect(pattern_set_is_empty(&set));
}

Test(pattern, an_expression_that_would_backtrack_for_ever_gives_up)
{
    const struct match_case slow = {
        "(a|aa|a?a)+$", "aaaa",
        formatted("%s%s.b", "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa", "aaaaaaaaaaaaaaaaaaaa")};

    check_cases(&slow, 1, false);
}
