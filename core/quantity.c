#include "core/quantity.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#include "core/text.h"

/* In a table the units rise, so the last that divides a value suits it best. NULL ends the table. */
struct unit {
    const char *name;
    uint64_t factor;
};

static const struct unit duration_units[] = {
    {"ms", MILLISECOND}, {"s", SECOND}, {"min", MINUTE}, {"m", MINUTE}, {"h", HOUR}, {"d", 24 * HOUR}, {0},
};

static const struct unit size_units[] = {
    {"", 1},
    {"B", 1},
    {"kB", 1000},
    {"KiB", 1 << 10},
    {"MB", 1000000},
    {"MiB", 1 << 20},
    {"GB", 1000000000},
    {"GiB", 1 << 30},
    {0},
};

/* "1.5" times `factor`. */
static bool scale_decimal(struct bytes text, uint64_t factor, uint64_t *value)
{
    struct bytes whole = text_cut(&text, '.');
    uint64_t fraction = 0;

    if (!text_to_number(whole, UINT64_MAX / factor - 1, value))
        return false;
    for (size_t i = text.length; i-- > 0;) {
        if (!isdigit(text.data[i]))
            return false;
        fraction = (fraction + (uint64_t)(text.data[i] - '0') * factor) / 10;
    }
    *value = *value * factor + fraction;
    return true;
}

static bool parse_with_unit(struct bytes text, const struct unit *units, uint64_t *value)
{
    struct reader reader = reader_of(text);
    size_t length = 0;

    while (length < text.length && (isdigit(text.data[length]) || text.data[length] == '.'))
        length++;
    struct bytes number = read_bytes(&reader, length);
    struct bytes rest = read_rest(&reader);
    struct bytes name = text_word(&rest);
    while (units->name && !text_is(name, units->name))
        units++;
    return units->name && rest.length == 0 && scale_decimal(number, units->factor, value);
}

static struct quantity_text text_with_unit(uint64_t value, const struct unit *units)
{
    const struct unit *best = units;
    struct quantity_text out;

    for (; value > 0 && units->name; units++)
        best = value % units->factor == 0 ? units : best;
    snprintf(out.text, sizeof out.text, "%" PRIu64 "%s", value / best->factor, best->name);
    return out;
}

bool duration_parse(struct bytes text, nanos *duration)
{
    return parse_with_unit(text, duration_units, duration);
}

bool size_parse(struct bytes text, uint64_t *size)
{
    return parse_with_unit(text, size_units, size);
}

struct quantity_text duration_text(nanos duration)
{
    return text_with_unit(duration, duration_units);
}

struct quantity_text size_text(uint64_t size)
{
    return text_with_unit(size, size_units);
}

struct quantity_text wall_text(nanos wall)
{
    time_t seconds = (time_t)(wall / SECOND);
    struct quantity_text out;
    struct tm parts;
    size_t length = strftime(out.text, sizeof out.text, "%FT%T", gmtime_r(&seconds, &parts));

    snprintf(out.text + length, sizeof out.text - length, ".%03uZ", (unsigned)(wall % SECOND / MILLISECOND));
    return out;
}
