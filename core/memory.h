/*
 * Memory for what is owed: answers, usage, and other small blocks whose number has a stated limit. These
 * calls do not fail. If the allocator does, they give it a reserve and try again, and only then end the
 * process.
 *
 * What can be refused instead, such as rules and packets, comes from malloc(), and only at the right level.
 */
#pragma once

#include <stdlib.h>
#include <string.h>

#include "core/log.h"

/* actors/headroom.h finds it. */
enum memory_level {
    MEMORY_AMPLE,
    MEMORY_SHORT, /* no new sessions, and caches do not grow */
    MEMORY_SPENT, /* nor do sessions */
};

/* `attempt` gives a pointer, and is evaluated again for as long as that is NULL. */
#define memory_or_abort(attempt)                          \
    ({                                                    \
        void *block_;                                     \
        for (unsigned tries_ = 0; !(block_ = (attempt));) \
            memory_make_room(tries_++);                   \
        block_;                                           \
    })
void memory_make_room(unsigned tries);

/* Sets the reserve aside, if it is not and can be. Until then memory_has_run_out() tells of a failure. */
void memory_keep_reserve(void);
bool memory_has_run_out(void);
/* The bytes that should be set aside, and are not now. They are addresses only, and never resident. */
size_t memory_reserve_lacking(void);

/* Zeroed. Release it with free(). */
static inline void *allocate(size_t size)
{
    return memory_or_abort(calloc(1, size));
}

/* The same, at the start of a cache line. */
static inline void *allocate_aligned(size_t size)
{
    size = (size + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
    return memset(memory_or_abort(aligned_alloc(CACHE_LINE, size)), 0, size);
}

/* What it adds is not zeroed. */
static inline void *reallocate(void *block, size_t size)
{
    return memory_or_abort(realloc(block, size));
}

/* Room for `count` items, as a power of two, so that growing one by one seldom moves them. */
static inline void *reallocate_items(void *items, size_t count, size_t size)
{
    return reallocate(items, size << (count > 1 ? 64 - __builtin_clzll(count - 1) : 0));
}

/* For an ARRAY() whose items are from malloc. */
#define ARRAY_APPEND(array, value)                                                                 \
    do {                                                                                           \
        (array).items = reallocate_items((array).items, (array).count + 1, sizeof *(array).items); \
        (array).items[(array).count++] = value;                                                    \
    } while (0)
