/* The scalar types of schema.h. */
#include "core/schema.h"

#include <ctype.h>
#include <inttypes.h>

#include "core/address.h"
#include "core/quantity.h"
#include "core/text.h"

static bool store(const struct schema_scalar *scalar, uint64_t value)
{
    size_t skipped = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? sizeof value - scalar->size : 0;

    memcpy(scalar->out, (char *)&value + skipped, scalar->size);
    return true;
}

bool schema_parse_number(const struct schema_scalar *scalar, struct error *why)
{
    const struct schema *schema = scalar->schema;
    uint64_t number;

    if (text_to_number(scalar->text, schema->max, &number) && number >= schema->min)
        return store(scalar, number);
    return error_set(why, "must be a whole number from %" PRIu64 " to %" PRIu64, schema->min, schema->max);
}

static bool store_in_range(const struct schema_scalar *scalar, uint64_t value,
                           struct quantity_text (*show)(uint64_t), struct error *why)
{
    const struct schema *schema = scalar->schema;

    if (value < schema->min || value > schema->max)
        return error_set(why, "must be from %s to %s", show(schema->min).text, show(schema->max).text);
    return store(scalar, value);
}

bool schema_parse_duration(const struct schema_scalar *scalar, struct error *why)
{
    nanos duration;

    if (!duration_parse(scalar->text, &duration))
        return error_set(why, "must be a duration with its unit, such as 200ms, 1.5s, 10m or 8h");
    return store_in_range(scalar, duration, duration_text, why);
}

bool schema_parse_size(const struct schema_scalar *scalar, struct error *why)
{
    uint64_t size;

    if (!size_parse(scalar->text, &size))
        return error_set(why, "must be a size such as 512KiB, 64MiB or 1GiB");
    return store_in_range(scalar, size, size_text, why);
}

bool schema_parse_enum(const struct schema_scalar *scalar, struct error *why)
{
    const char *const *words = scalar->schema->words;
    struct error list = {""};

    for (size_t i = 0; words[i]; i++) {
        if (text_is(scalar->text, words[i]))
            return store(scalar, i);
        schema_list_word(&list, words[i]);
    }
    return error_set(why, "must be one of: %s", list.text);
}

bool schema_parse_bool(const struct schema_scalar *scalar, struct error *why)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on"};

    for (size_t i = 0; i < COUNT_OF(words); i++)
        if (text_is(scalar->text, words[i]))
            return store(scalar, i % 2);
    return error_set(why, "must be true or false");
}

bool schema_parse_string(const struct schema_scalar *scalar, struct error *why)
{
    struct bytes text = scalar->text;

    if (text.length == 0 || text.length >= scalar->size)
        return error_set(why, "must have from 1 to %zu characters", scalar->size - 1);
    for (size_t i = 0; i < text.length; i++)
        if (iscntrl(text.data[i]))
            return error_set(why, "must not hold a control character");
    memcpy(scalar->out, text.data, text.length);
    ((char *)scalar->out)[text.length] = '\0';
    return true;
}

bool schema_parse_address(const struct schema_scalar *scalar, struct error *why)
{
    return address_parse(scalar->text, scalar->out) ||
           error_set(why, "must be an IP address such as 192.0.2.1 or 2001:db8::1, with no port or length");
}

bool schema_parse_prefix(const struct schema_scalar *scalar, struct error *why)
{
    return prefix_parse(scalar->text, scalar->out) ||
           error_set(why, "must be a prefix such as 10.45.0.0/16 or 2001:db8:45::/48");
}
