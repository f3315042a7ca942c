/* The two ways in which PFCP writes time. */
#include "pfcp/ie.h"

#define SECONDS_FROM_1900_TO_1970 UINT64_C(2208988800)

enum {
    TIMER_VALUE_BITS = 5,
    TIMER_VALUE_MAX = 31,
    TIMER_INFINITE = 7
};

static const nanos timer_units[] = {2 * SECOND, MINUTE, 10 * MINUTE, HOUR, 10 * HOUR};

uint32_t pfcp_time_stamp(nanos wall)
{
    return (uint32_t)(wall / SECOND + SECONDS_FROM_1900_TO_1970);
}

nanos pfcp_time_wall(uint32_t stamp)
{
    return (uint32_t)(stamp - pfcp_time_stamp(0)) * SECOND;
}

bool pfcp_time_is_later(uint32_t stamp, uint32_t than)
{
    return (int32_t)(stamp - than) > 0;
}

nanos pfcp_timer_duration(uint8_t octet)
{
    unsigned unit = octet >> TIMER_VALUE_BITS;

    if (unit == TIMER_INFINITE)
        return NEVER;
    return (octet & TIMER_VALUE_MAX) * (unit < COUNT_OF(timer_units) ? timer_units[unit] : MINUTE);
}

uint8_t pfcp_timer_octet(nanos duration)
{
    for (unsigned unit = 0; unit < COUNT_OF(timer_units); unit++)
        if (duration <= TIMER_VALUE_MAX * timer_units[unit])
            return (uint8_t)(unit << TIMER_VALUE_BITS |
                             (duration + timer_units[unit] - 1) / timer_units[unit]);
    return TIMER_INFINITE << TIMER_VALUE_BITS;
}
