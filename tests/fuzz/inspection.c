/* A user's DNS, TLS and HTTP, and the URLs and domain names that a control plane gives to match them. */
#include "session/pattern.h"
#include "session/redirect.h"
#include "tests/fuzz/traffic.h"

static struct pattern_set usual;

static void start(void)
{
    struct error why;

    CHECK(pattern_add_domain(&usual, bytes_of_text("*.example.com"), SEEN_ANYWHERE, &why) &&
          pattern_add_domain(&usual, bytes_of_text("^v[a-z]+\\.example\\.org$"), SEEN_ANYWHERE, &why) &&
          pattern_add_url(&usual, bytes_of_text("http://video.example.com/clips/*a"), &why));
    pattern_set_seal(&usual);
}

static void check_site(const struct site *site, struct bytes input)
{
    CHECK(site->host[0] && !site->host[strspn(site->host, "abcdefghijklmnopqrstuvwxyz0123456789-_.:")]);
    check_within(site->path, input);
    pattern_set_matches(&usual, site);
}

/* However a stream is cut into segments, it names the same site. */
static void check_stream(enum sniffed (*sniff)(struct bytes stream, struct site *site), struct bytes stream)
{
    struct site site, early;

    if (sniff(stream, &site) != SNIFFED_SITE)
        return;
    check_site(&site, stream);
    for (size_t length = 1; length < stream.length; length += 1 + stream.length / 8) {
        struct bytes start = fuzz_copy((struct bytes){stream.data, length});
        enum sniffed found = sniff(start, &early);
        CHECK(found == SNIFFED_PART || (found == SNIFFED_SITE && strcmp(early.host, site.host) == 0));
        fuzz_free(start);
    }
}

static void check_dns(struct bytes message)
{
    struct dns_answer answer;

    if (!sniff_dns(message, &answer))
        return;
    CHECK(answer.name_count <= SNIFF_MAX_NAMES && answer.address_count <= SNIFF_MAX_ADDRESSES);
    for (unsigned i = 0; i < answer.name_count; i++)
        check_site(&answer.names[i], message);
}

static void check_patterns(struct bytes text)
{
    struct pattern_set set = {0};
    struct error why;
    struct site site;

    if (!pattern_add_domain(&set, text, SEEN_ANYWHERE, &why))
        check_line(why.text);
    if (!pattern_add_url(&set, text, &why))
        check_line(why.text);
    pattern_set_seal(&set);
    if (sniff_url(text, &site)) {
        check_site(&site, text);
        pattern_set_matches(&set, &site);
    }
    sniff_url(bytes_of_text("http://aaaaaaaaaaaaaaaaaaaaaaaa.example.com/aaaaaaaaaaaaaaaaaaaaaaaa?b"), &site);
    pattern_set_matches(&set, &site);
    pattern_set_free(&set);
}

/* No URL can add a field to the answer. */
static void check_location(struct bytes url)
{
    uint8_t buffer[REDIRECT_MAX_URL];
    struct writer location = writer_of(buffer, sizeof buffer);

    if (redirect_write_url(&location, url))
        for (size_t i = 0; i < location.length; i++)
            CHECK(buffer[i] > ' ' && buffer[i] <= '~');
}

static void run(struct bytes input)
{
    check_stream(sniff_http, input);
    check_stream(sniff_tls, input);
    check_dns(input);
    check_patterns(input);
    check_location(input);
}

static void seed(void)
{
    fuzz_keep(noted("%s", dns_response));
    fuzz_keep(noted("%s", client_hello));
    fuzz_keep(noted("%s", http_request));
    fuzz_keep(bytes_of_text("GET http://[2001:db8::1]:8080/ HTTP/1.0\n\n"));
    fuzz_keep(bytes_of_text("https://*.example.com/a*b"));
    fuzz_keep(bytes_of_text("^(a|b)+\\.example\\.com$"));
}

const struct fuzz_target fuzz_inspection = {
    .name = "inspection",
    .max_length = SNIFF_MAX_BYTES + 64,
    .brief_runs = 10000,
    .seed = seed,
    .run = run,
    .start = start,
    .words = WORDS("http://", "https://", "Host:", "HTTP/1.1", "\r\n", "*.", ".*", "[::1]", "\xc0\x0c"),
};
