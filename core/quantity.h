/* Durations and sizes as people write them: a number, then a unit in any letter case. And dates. */
#pragma once

#include "core/bytes.h"
#include "core/clock.h"

struct quantity_text {
    char text[32];
};

/* "200ms", "1.5s", "10m", "8h" or "2d". The unit is required. */
bool duration_parse(struct bytes text, nanos *duration);
/* "1500", "64MiB" or "1GB". */
bool size_parse(struct bytes text, uint64_t *size);

/* In the largest unit that divides the value. A duration is rounded down to milliseconds. */
struct quantity_text duration_text(nanos duration);
struct quantity_text size_text(uint64_t size);
/* RFC 3339, in UTC and to the millisecond. */
struct quantity_text wall_text(nanos wall);
