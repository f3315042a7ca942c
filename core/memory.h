/*
 * Memory for the small blocks whose number is bounded by a stated limit. If even one of those cannot be had,
 * no answer or report could be made either, so the process ends.
 */
#pragma once

#include <stdlib.h>
#include <string.h>

#include "core/log.h"

static inline void *memory_or_abort(void *block)
{
    if (!block) {
        log_error("out of memory");
        abort();
    }
    return block;
}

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

/* For an ARRAY() whose items are from malloc. */
#define ARRAY_APPEND(array, value)                                                              \
    do {                                                                                        \
        (array).items = reallocate((array).items, ((array).count + 1) * sizeof *(array).items); \
        (array).items[(array).count++] = value;                                                 \
    } while (0)

/* From now on. They spare page faults and TLB misses, but would triple the size of a small process. */
void memory_use_huge_pages(void);
