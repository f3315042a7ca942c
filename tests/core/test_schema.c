/* The schema reader, and the YAML and text file readers under it. */
#include "core/schema.h"

#include <iconv.h>

#include "core/document.h"
#include "core/quantity.h"
#include "core/text_file.h"
#include "tests/support/check.h"

struct probe {
    uint8_t tries;
    nanos timeout;
};

struct file {
    char name[8];
    bool enabled;
    ARRAY(struct probe) probes;
};

static const struct schema_key probe_keys[] = {
    {SCHEMA_KEY(struct probe, tries), SCHEMA_NUMBER(1, 9), .required = true},
    {SCHEMA_KEY(struct probe, timeout), SCHEMA_DURATION(SECOND, HOUR, .may_be_off = true), .fallback = "5s"},
    {0},
};

static const struct schema_key file_keys[] = {
    {SCHEMA_KEY(struct file, name), SCHEMA_STRING, .fallback = "none"},
    {SCHEMA_KEY(struct file, enabled), SCHEMA_BOOL},
    {SCHEMA_KEY(struct file, probes), SCHEMA_LIST(struct probe, SCHEMA_MAP(probe_keys), 2)},
    {0},
};

static const struct schema file_schema = {.keys = file_keys};

/* What was read, or the error from its line on. */
static const char *outcome_of(struct bytes content)
{
    const char *path = file_with(content);
    struct error error;
    struct file file;

    if (!schema_load(&file_schema, &file, sizeof file, path, &error)) {
        REQUIRE(strncmp(error.text, formatted("%s:", path), strlen(path) + 1) == 0, "%s", error.text);
        return formatted("%s", error.text + strlen(path) + 1);
    }
    const char *text = formatted("%s %d", file.name, file.enabled);
    FOR_EACH (probe, file.probes)
        text = formatted("%s %u/%s", text, probe->tries, duration_text(probe->timeout).text);
    schema_free(&file_schema, &file);
    return text;
}

#define EXPECT_OUTCOME(yaml, expected) cr_expect_str_eq(outcome_of(bytes_of_text(yaml)), expected)

static void expect_error(const char *yaml, const char *start)
{
    const char *outcome = outcome_of(bytes_of_text(yaml));

    cr_expect(strncmp(outcome, start, strlen(start)) == 0, "%s", outcome);
}

Test(schema, what_is_absent_has_its_default)
{
    EXPECT_OUTCOME("", "none 0");
    EXPECT_OUTCOME("# nothing\nprobes:\n", "none 0");
    EXPECT_OUTCOME("probes: [{tries: 1}, {tries: 9, timeout: off}]", "none 0 1/5s 9/0ms");
}

Test(schema, one_meaning_may_be_written_in_many_ways)
{
    static const char *const ways[] = {
        "name: a\nenabled: true\nprobes:\n  - tries: 2\n",
        "Name: ' a '\nENABLED: Yes\nprobes: {tries: \"2\"}",
        "{\"name\": \"a\", \"enabled\": true, \"probes\": [{\"tries\": 2}]}",
        "\xef\xbb\xbfname: a\r\nenabled: on\r\nprobes:\r\n- tries: 2\r\n",
        "name: a\renabled: true\rprobes: [tries: 2]\r",
        "---\nname:\u00a0a\n\t\n\t# why\nenabled: true\t# yes\nprobes: [tries: 2]\n---\n",
    };

    for (size_t i = 0; i < COUNT_OF(ways); i++)
        EXPECT_OUTCOME(ways[i], "a 1 2/5s");
    EXPECT_OUTCOME("probes: [&same {tries: 3}, *same]", "none 0 3/5s 3/5s");
}

static struct bytes encoded_as(const char *encoding, const char *text)
{
    iconv_t converter = iconv_open(encoding, "UTF-8");
    size_t left = strlen(text), size = 4 * left, room = size;
    char *in = (char *)text, *start = scratch(size), *out = start;

    REQUIRE(iconv(converter, &in, &left, &out, &room) == 0);
    iconv_close(converter);
    return (struct bytes){(uint8_t *)start, size - room};
}

Test(schema, utf_16_and_utf_32_are_read_with_or_without_a_mark)
{
    static const char *const encodings[] = {"UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"};

    for (size_t i = 0; i < COUNT_OF(encodings); i++) {
        cr_expect_str_eq(outcome_of(encoded_as(encodings[i], "name: \u00e9\r\n")), "\u00e9 0");
        cr_expect_str_eq(outcome_of(encoded_as(encodings[i], "\ufeffname: \u00e9\r\n")), "\u00e9 0");
    }
}

Test(schema, a_fault_of_the_text_names_its_line_and_cause)
{
    expect_error("name: a\n# caf\xe9\n", "2: the text is not valid UTF-8");
    expect_error("name: a\r\n\r\n\33", "3: control character U+001B");
    expect_error("probes:\n\t- tries: 1\n", "2: a tab indents this line");
    expect_error("\nname: \u201ca\u201d\n", "2: typographic (smart) quotes");
    expect_error("name: a\nenabled true\nprobes:\n", "2: bad YAML");
    expect_error("name: 'a\n\n\n", "1: bad YAML");
    expect_error("name: a\n---\nname: b\n", "2: a second YAML document");
    expect_error("name: *other\n", "1: this alias names no anchor");
    expect_error("probes: &own [*own]\n", "1: this alias names no anchor");
    expect_error("[a]: b\n", "1: a key must be a word");
}

Test(schema, a_fault_of_a_value_names_its_line_and_key)
{
    EXPECT_OUTCOME("probes:\n- tries: 1\n- tries: 10\n",
                   "3: probes[1].tries: \"10\" must be a whole number from 1 to 9");
    EXPECT_OUTCOME("probes: {tries: 1, timeout: 2h}",
                   "1: probes.timeout: \"2h\" must be from 1s to 1h, or off");
    EXPECT_OUTCOME("probes:\n\n- timeout: 1s\n", "3: probes[0].tries: this key is required");
    EXPECT_OUTCOME("name: a\nNAME: b\n", "2: name: duplicate key, first given on line 1");
    EXPECT_OUTCOME("name: \"a\\e\"", "1: name: \"a\\x1b\" must not hold a control character");
    expect_error("name: 12345678", "1: name: \"12345678\" must have from 1 to 7 characters");
    expect_error("enabled: 1", "1: enabled: \"1\" must be true or false");
    expect_error("enabled:", "1: enabled: has no value");
    expect_error("name: [a]", "1: name: takes a single value, not a list");
    expect_error("name:a", "1: expected \"key: value\", not \"name:a\"");
    expect_error("- name: a", "1: expected keys (name, enabled, probes), not a list");
    expect_error("probes: [{}, {}, {}]", "1: probes: has 3 entries, and the limit is 2");
}

Test(schema, an_unknown_key_gets_a_suggestion_or_the_choice)
{
    EXPECT_OUTCOME("\nenabeld: true", "2: unknown key \"enabeld\" (did you mean \"enabled\"?)");
    EXPECT_OUTCOME("probes: [colour: red]", "1: unknown key \"colour\" (probes[0] takes: tries, timeout)");
}

static const char *repeated(const char *piece, size_t count)
{
    struct writer out = scratch_writer(count * strlen(piece) + 1);

    while (count-- > 0)
        write_bytes(&out, bytes_of_text(piece));
    return (const char *)out.data;
}

Test(schema, size_depth_and_aliases_are_bounded)
{
    const char *doubling = "a0: &a0 x\n";

    for (int i = 1; i < 60; i++)
        doubling = formatted("%sa%d: &a%d [*a%d, *a%d]\n", doubling, i, i, i - 1, i - 1);
    EXPECT_CONTAINS(outcome_of(bytes_of_text(doubling)),
                    "too many values, counting those that aliases repeat");
    expect_error(repeated("[", 10000), "1: lists and maps are nested too deeply");
    expect_error(repeated("- &a x\n", DOCUMENT_MAX_ANCHORS + 1), "257: the file has too many anchors");
    expect_error(repeated("#", TEXT_FILE_MAX_SIZE + 1), "1: the file is larger than 4 MiB");
}

Test(schema, a_file_that_cannot_be_read_says_why)
{
    struct error error;

    cr_expect_null(text_file_read("/nonexistent", &error));
    cr_expect_str_eq(error.text, "/nonexistent: cannot open the file: No such file or directory");
    cr_expect_null(text_file_read("/", &error));
    cr_expect_str_eq(error.text, "/: cannot read the file: Is a directory");
}
