/* Scratch memory for the span of one request: allocated piece by piece, freed all at once. One thread. */
#pragma once

#include "core/base.h"

struct arena {
    uint8_t *memory;
    size_t used;
    size_t capacity;
};

/* Pages become resident only as they are used. */
bool arena_init(struct arena *arena, size_t capacity);
void arena_destroy(struct arena *arena);
void arena_reset(struct arena *arena);

/* Zeroed room for `count` items, or NULL when the arena is full. */
void *arena_take(struct arena *arena, size_t count, size_t size);
/* The same, left as it is: for room that may be used only in part. */
void *arena_reserve(struct arena *arena, size_t count, size_t size);
