/*
 * How far the process is from its limits on memory, so that it refuses work before an allocation fails or the
 * kernel kills it. docs/limits.md has the levels. Any thread may call.
 *
 * The kernel's figures do not fall when sessions end, since the allocator keeps the memory. So each actor
 * says what it holds, and what they hold less than at their peak counts as free.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "core/footprint.h"
#include "core/memory.h"

struct headroom_status {
    uint64_t limit;   /* the one that is nearest */
    uint64_t room;    /* until new sessions are refused */
    unsigned percent; /* what is held, of that and the room together */
};

struct headroom {
    _Atomic enum memory_level level;
    _Atomic uint64_t step; /* by which a share may change before the kernel is asked again */

    _Alignas(CACHE_LINE) pthread_mutex_t lock;
    struct footprint limits, used, used_at_peak;
    uint64_t peak; /* of all shares together */
    struct headroom_status status;

    unsigned count;
    struct headroom_share {
        _Alignas(CACHE_LINE) _Atomic uint64_t held;
        uint64_t held_at_look;
    } shares[];
};

/* Release it with free(). */
struct headroom *headroom_new(unsigned shares);
/* The owner of a share says how many bytes it holds for peers now. It is cheap enough for each request. */
enum memory_level headroom_tell(struct headroom *headroom, unsigned share, uint64_t held);
/* From time to time: limits may have changed, and memory that no share has. */
struct headroom_status headroom_review(struct headroom *headroom);

/* What the reserve has just freed is for what is owed. */
static inline enum memory_level headroom_level(const struct headroom *headroom)
{
    return memory_has_run_out() ? MEMORY_SPENT : atomic_load_explicit(&headroom->level, memory_order_relaxed);
}
