/* Lets events through at a steady rate, after a first burst. Zeroed, it starts with the whole burst. */
#pragma once

#include "core/base.h"
#include "core/clock.h"

struct rate_limit {
    nanos refilled_at;
};

static inline bool rate_limit_allows(struct rate_limit *limit, nanos now, unsigned per_second, unsigned burst)
{
    nanos cost = SECOND / per_second;
    nanos refilled_at = MAX(limit->refilled_at, now) + cost;

    if (refilled_at > now + burst * cost)
        return false;
    limit->refilled_at = refilled_at;
    return true;
}
