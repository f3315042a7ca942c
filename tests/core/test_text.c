#include "core/text.h"

#include "core/quantity.h"
#include "tests/support/check.h"

Test(text, is_cut_at_a_separator)
{
    struct bytes text = bytes_of_text("a,,bc");

    cr_expect(text_is(text_cut(&text, ','), "A"));
    cr_expect(text_is(text_cut(&text, ','), ""));
    cr_expect(text_is(text_cut(&text, ','), "bc"));
    cr_expect(text.length == 0 && text_cut(&text, ',').length == 0);
}

Test(text, words_are_parted_by_any_blank)
{
    struct bytes text = {(const uint8_t *)"  permit\tout\0", 13};

    cr_expect(text_is(text_word(&text), "permit"));
    cr_expect(text_is(text_word(&text), "out"));
    cr_expect_eq(text_word(&text).length, 0);
    cr_expect_not(text_is(bytes_of_text("out"), "outer"));
}

Test(text, a_number_is_digits_up_to_a_limit)
{
    static const char *const refused[] = {"", "-1", "+1", " 1", "1 ", "0x1", "1.0", "18446744073709551616"};
    uint64_t number;

    cr_expect(text_to_number(bytes_of_text("18446744073709551615"), UINT64_MAX, &number) &&
              number == UINT64_MAX);
    cr_expect(text_to_number(bytes_of_text("010"), 10, &number) && number == 10);
    cr_expect_not(text_to_number(bytes_of_text("11"), 10, &number));
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        cr_expect_not(text_to_number(bytes_of_text(refused[i]), UINT64_MAX, &number), "%s", refused[i]);
}

Test(text, escaping_leaves_printable_ascii_and_never_half_an_escape)
{
    struct bytes text = hex("61 1b 5c 00 ff");

    cr_expect_str_eq(text_escape(text, scratch(18), 18), "a\\x1b\\x5c\\x00\\xff");
    cr_expect_str_eq(text_escape(text, scratch(9), 9), "a\\x1b");
    cr_expect_str_eq(text_escape(text, scratch(1), 1), "");
}

Test(text, the_nearest_word_is_suggested_if_it_is_near)
{
    static const char *const words[] = {"advertise", "address", "io", "peers", NULL};

    cr_expect_str_eq(text_nearest(bytes_of_text("adress"), words), "address");
    cr_expect_str_eq(text_nearest(bytes_of_text("Advertize"), words), "advertise");
    cr_expect_str_eq(text_nearest(bytes_of_text("oi"), words), "io");
    cr_expect_null(text_nearest(bytes_of_text("colour"), words));
    cr_expect_null(text_nearest(bytes_of_text(formatted("peers%0100d", 0)), words));
}

static nanos duration(const char *text)
{
    nanos parsed;

    return duration_parse(bytes_of_text(text), &parsed) ? parsed : NEVER;
}

Test(quantity, a_duration_needs_its_unit)
{
    static const char *const refused[] = {"",      "5",    "s",      "-5s", "5s5",
                                          "5 s s", "1,5s", "1.2.3s", "5x",  "5124096h"};

    cr_expect_eq(duration("200ms"), 200000000);
    cr_expect_eq(duration("1.5 S"), 1500000000);
    cr_expect_eq(duration("0.25m"), 15000000000);
    cr_expect_eq(duration("2min"), 120000000000);
    cr_expect_eq(duration("8h"), 28800000000000);
    cr_expect_eq(duration("1d"), 86400000000000);
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        cr_expect_eq(duration(refused[i]), NEVER, "%s", refused[i]);
}

Test(quantity, sizes_are_decimal_or_binary)
{
    uint64_t size;

    cr_expect(size_parse(bytes_of_text("1500"), &size) && size == 1500);
    cr_expect(size_parse(bytes_of_text("2MB"), &size) && size == 2000000);
    cr_expect(size_parse(bytes_of_text("1.5kib"), &size) && size == 1536);
    cr_expect_not(size_parse(bytes_of_text("64M"), &size));
}

Test(quantity, text_has_the_largest_whole_unit_and_reads_back)
{
    cr_expect_str_eq(duration_text(90 * SECOND).text, "90s");
    cr_expect_str_eq(duration_text(2 * HOUR).text, "2h");
    cr_expect_str_eq(size_text(64 << 20).text, "64MiB");
    for (int round = 0; round < 1000; round++) {
        nanos original = draw_below(1000) * MILLISECOND * (1 + draw_below(600) * 100);
        REQUIRE(duration(duration_text(original).text) == original);
    }
}
