#include "bench/options.h"

#include "bench/report.h"
#include "core/clock.h"
#include "tests/support/check.h"

struct settings {
    const char *file;
    unsigned count, way;
    struct option_numbers sizes;
    nanos duration;
    struct address_pair addresses;
    bool flag;
};

#define FIELD(name) offsetof(struct settings, name)
static const struct option_row rows[] = {
    {"FILE", NULL, OPTION_OPERAND, FIELD(file), .help = "a file"},
    {"count", "N", OPTION_NUMBER, FIELD(count), "7", "", 1, 10},
    {"way", "up|down", OPTION_CHOICE, FIELD(way), "up", .help = ""},
    {"sizes", "N,...", OPTION_NUMBERS, FIELD(sizes), "1,2", "", 1, 99},
    {"seconds", "S", OPTION_DURATION, FIELD(duration), "1", .help = ""},
    {"ue", "A", OPTION_ADDRESSES, FIELD(addresses), .help = ""},
    {"flag", NULL, OPTION_FLAG, FIELD(flag), .help = ""},
    {0},
};

/* The error, or "" for none. */
static const char *parse(const char *line, struct settings *settings)
{
    char *words[16] = {0}, *rest = formatted("test %s", line);
    struct error error = {""};
    int count = 0;

    while ((words[count] = strsep(&rest, " ")))
        count++;
    *settings = (struct settings){0};
    bool parsed = options_parse(count, words, "", (struct option_group[]){{rows, settings}, {0}}, &error);
    REQUIRE(parsed == (error.text[0] == '\0'));
    return formatted("%s", error.text);
}

Test(bench_options, what_is_left_out_has_its_default)
{
    struct settings settings;

    cr_assert_str_empty(parse("a.pcap", &settings));
    cr_expect_str_eq(settings.file, "a.pcap");
    cr_expect(settings.count == 7 && settings.sizes.count == 2 && settings.duration == SECOND &&
              !settings.flag);
}

Test(bench_options, values_follow_a_space_or_an_equals_sign)
{
    struct settings settings;

    cr_assert_str_empty(
        parse("--count=3 --way down a --sizes 9 --seconds 0.25 --flag --ue ::2,10.0.0.2", &settings));
    cr_expect(settings.count == 3 && settings.way == 1 && settings.flag && settings.duration == SECOND / 4);
    cr_expect(settings.sizes.count == 1 && settings.sizes.items[0] == 9);
    EXPECT_ADDRESS(settings.addresses.v4, "10.0.0.2");
    EXPECT_ADDRESS(settings.addresses.v6, "::2");
}

Test(bench_options, a_mistake_is_named_with_what_would_be_right)
{
    static const char *const cases[][2] = {
        {"--flag", "FILE is missing"},
        {"a b", "unexpected word \"b\""},
        {"a --cuont 1", "unknown option \"--cuont\""},
        {"a -x", "unknown option \"-x\""},
        {"a --", "unknown option \"--\""},
        {"a --count", "--count needs a value"},
        {"a --count 11", "a number from 1 to 10"},
        {"a --count -1", "a number from 1 to 10"},
        {"a --flag=1", "takes no value"},
        {"a --way left", "one of up|down"},
        {"a --sizes 1,,2", "with commas"},
        {"a --sizes 1,2,3,4,5,6,7,8,9", "up to 8 numbers"},
        {"a --seconds nan", "a number of seconds"},
        {"a --ue 10.0.0.1,10.0.0.2", "one of each"},
    };
    struct settings settings;

    for (size_t i = 0; i < COUNT_OF(cases); i++)
        EXPECT_CONTAINS(parse(cases[i][0], &settings), cases[i][1]);
}

Test(bench_report, the_median_ignores_an_outlier)
{
    cr_expect_eq(report_median((double[]){900, 1, 3}, 3), 3);
    cr_expect_eq(report_median((double[]){900, 1, 3, 5}, 4), 4);
}
