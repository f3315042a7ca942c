/* docs/configuration.md has one row for each key: "| `key` | default | values | meaning |". */
#include <inttypes.h>

#include "core/config.h"
#include "core/quantity.h"
#include "tests/support/check.h"

static const char *manual;
static unsigned rows_found;

static const char *words_of(const struct schema *schema)
{
    const char *text = formatted("`%s`", schema->words[0]);

    for (const char *const *word = schema->words + 1; *word; word++)
        text = formatted("%s, `%s`", text, *word);
    return text;
}

/* What the table knows of the values. The row may say more after it. */
static const char *values_of(const struct schema *schema)
{
    const char *off = schema->may_be_off ? ", or `off`" : "";

    if (schema->words)
        return words_of(schema);
    if (schema->item)
        return formatted("up to %" PRIu64, schema->max);
    if (schema->parse == schema_parse_number)
        return formatted("%" PRIu64 " to %" PRIu64 "%s", schema->min, schema->max, off);
    if (schema->parse == schema_parse_duration)
        return formatted("%s to %s%s", duration_text(schema->min).text, duration_text(schema->max).text, off);
    if (schema->parse == schema_parse_size)
        return formatted("%s to %s%s", size_text(schema->min).text, size_text(schema->max).text, off);
    return schema->parse == schema_parse_bool ? "`true`, `false`" : "";
}

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static void check_row(const char *path, const struct schema_key *key)
{
    const char *head = formatted("\n| `%s` | ", path), *row = strstr(manual, head);

    REQUIRE(row, "The manual lacks %s.", path);
    rows_found++;
    const char *fallback = row + strlen(head), *values = strchr(fallback, '|') + 2;
    const char *expected = values_of(key->schema);
    cr_expect(!key->fallback || starts_with(fallback, formatted("`%s` |", key->fallback)),
              "The default of %s", path);
    cr_expect_eq(starts_with(fallback, "required |"), key->required, "%s", path);
    cr_expect(starts_with(values, expected) && (!*expected || values[strlen(expected)] == ' '), "%s takes %s",
              path, expected);
}

// NOLINTNEXTLINE(misc-no-recursion): as deep as the tables are
static void check_keys(const char *parent, const struct schema *map)
{
    for (const struct schema_key *key = map->keys; key && key->name; key++) {
        const char *path = formatted("%s%s", parent, key->name);
        if (key->schema->keys)
            check_keys(formatted("%s.", path), key->schema);
        else
            check_row(path, key);
        if (key->schema->item)
            check_keys(formatted("%s[].", path), key->schema->item);
    }
}

Test(config_manual, has_every_key_with_its_default_and_limits_and_no_other)
{
    unsigned rows = 0;

    manual = content_of(SOURCE_ROOT "/docs/configuration.md");
    check_keys("", &config_schema);
    for (const char *next = manual; (next = strstr(next, "\n| `")); next++)
        rows++;
    cr_expect_eq(rows, rows_found);
}
