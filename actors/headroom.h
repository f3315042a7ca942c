/*
 * How far the process is from its limits on memory, so that it refuses work before an allocation fails or the
 * kernel kills it. docs/limits.md has the levels. Any thread may call.
 *
 * The kernel's figures need not fall when sessions end, since the allocator keeps the memory, and mostly for
 * the thread that had it. So each actor says what it holds, and may always grow back to its own peak.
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
    /* By the kernel's figures alone. */
    _Atomic enum memory_level level;
    atomic_bool
        is_critical;       /* freed memory may be in pieces that fit nothing, and there is no second chance */
    _Atomic uint64_t step; /* by which a share may change before the kernel is asked again */

    _Alignas(CACHE_LINE) pthread_mutex_t lock;
    struct footprint limits, used;
    struct headroom_status status;

    unsigned workers;
    struct headroom_share {
        _Alignas(CACHE_LINE) _Atomic uint64_t held, peak;
        uint64_t held_at_look;
    } shares[]; /* by lane: the managers', and the control thread's */
};

/* Release it with free(). */
struct headroom *headroom_new(unsigned workers);
/* An actor says how many bytes it holds for peers now. It is cheap enough for each request. */
enum memory_level headroom_tell(struct headroom *headroom, unsigned lane, uint64_t held);
/* For that actor. */
enum memory_level headroom_level(const struct headroom *headroom, unsigned lane);
/* From time to time: limits may have changed, and memory that no actor tells of. */
struct headroom_status headroom_review(struct headroom *headroom);
