#include "core/json.h"

#include <inttypes.h>

#include "core/memory.h"
#include "core/quantity.h"
#include "core/text.h"

static void *allocate_for_json(size_t size)
{
    return memory_or_abort(malloc(size));
}

/* Jansson would leave out the member that it has no memory for, and a usage record must be whole. */
__attribute__((constructor)) static void never_fail(void)
{
    json_set_alloc_funcs(allocate_for_json, free);
}

json_t *json_fields(const struct json_field *fields, size_t count)
{
    json_t *object = json_object();

    for (size_t i = 0; i < count; i++)
        json_object_set_new_nocheck(object, fields[i].name, fields[i].value);
    return object;
}

json_t *json_count(uint64_t count)
{
    return json_integer((json_int_t)MIN(count, INT64_MAX));
}

json_t *json_seid(uint64_t seid)
{
    return json_sprintf("0x%016" PRIx64, seid);
}

json_t *json_teid(uint32_t teid)
{
    return json_sprintf("0x%08" PRIx32, teid);
}

json_t *json_text(const char *text)
{
    char escaped[1024];
    json_t *string = text[0] ? json_string(text) : json_null();

    return string ? string : json_string(text_escape(bytes_of_text(text), escaped, sizeof escaped));
}

json_t *json_address(struct address address)
{
    return address_is_set(address) ? json_string(address_text(address).text) : json_null();
}

json_t *json_time(nanos wall)
{
    return wall ? json_string(wall_text(wall).text) : json_null();
}
