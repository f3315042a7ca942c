/* The few macros that every folder uses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

#define UNUSED __attribute__((unused))
#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))
#define CACHE_LINE 64

/* Starts to fetch memory that is about to be used. It need not all exist. */
static inline void prefetch(const void *start, size_t size)
{
    for (size_t offset = 0; offset < size; offset += CACHE_LINE)
        __builtin_prefetch((const char *)start + offset);
    /* Or gcc takes a function that only prefetches for one with no effect, and drops the calls to it. */
    __asm__ volatile("");
}

/* An array that knows its length, and the loop over one. */
#define ARRAY(type)     \
    struct {            \
        type *items;    \
        uint32_t count; \
    }
/* The same with no padding, for what there are millions of. */
#define SNUG_ARRAY(type) ARRAY(type) __attribute__((packed, aligned(4)))
#define FOR_EACH(item, array)                                                                            \
    for (__typeof__(*(array).items) *item = (array).items; item && item < (array).items + (array).count; \
         item++)
