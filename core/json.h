/* JSON values, as commands and record files write them. What is absent is null. Any thread may call. */
#pragma once

#include <jansson.h>

#include "core/address.h"
#include "core/clock.h"

struct json_field {
    const char *name;
    json_t *value;
};

/* JSON_FIELDS({"id", json_count(id)}, {"name", json_text(name)}) is an object. It takes the values. */
#define JSON_FIELDS(...)                                  \
    json_fields((const struct json_field[]){__VA_ARGS__}, \
                COUNT_OF(((const struct json_field[]){__VA_ARGS__})))
json_t *json_fields(const struct json_field *fields, size_t count);

json_t *json_count(uint64_t count);
/* In hexadecimal, as strings: a SEID does not fit the numbers of most JSON readers. */
json_t *json_seid(uint64_t seid);
json_t *json_teid(uint32_t teid);
json_t *json_address(struct address address);
/* What is not UTF-8 is escaped. */
json_t *json_text(const char *text);
/* RFC 3339 in UTC, with milliseconds. */
json_t *json_time(nanos wall);
