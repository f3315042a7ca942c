#include "core/config_overload.h"

enum {
    USUAL_HYSTERESIS = 10
};

static bool check_overload(void *value, struct schema_place place)
{
    struct config_overload *overload = value;

    if (overload->stop == 0)
        overload->stop = overload->start - USUAL_HYSTERESIS;
    return overload->stop < overload->start ||
           schema_fail(schema_at(place, "stop"), "%u must be below overload.start, which is %u",
                       overload->stop, overload->start);
}

static const struct schema_key overload_keys[] = {
    {SCHEMA_KEY(struct config_overload, start), SCHEMA_NUMBER(20, 100), .fallback = "90"},
    {SCHEMA_KEY(struct config_overload, stop), SCHEMA_NUMBER(10, 99)},
    {SCHEMA_KEY(struct config_overload, validity), SCHEMA_DURATION(2 * SECOND, HOUR), .fallback = "10s"},
    {SCHEMA_KEY(struct config_overload, max_delay), SCHEMA_DURATION(10 * MILLISECOND, MINUTE),
     .fallback = "500ms"},
    {SCHEMA_KEY(struct config_overload, max_rate), SCHEMA_NUMBER(1, 10000000, .may_be_off = true),
     .fallback = "off"},
    {SCHEMA_KEY(struct config_overload, default_priority), SCHEMA_NUMBER(0, 15), .fallback = "12"},
    {0},
};

const struct schema config_overload_schema = {.keys = overload_keys, .check = check_overload};
