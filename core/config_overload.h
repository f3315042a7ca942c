/* The `overload` keys. docs/configuration.md describes them. */
#pragma once

#include "core/clock.h"
#include "core/schema.h"

struct config_overload {
    unsigned start, stop; /* percent of load */
    nanos validity;
    nanos max_delay;
    unsigned max_rate; /* 0: off */
    unsigned default_priority;
};

extern const struct schema config_overload_schema;
