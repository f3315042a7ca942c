#include "core/arena.h"

#include <stdlib.h>
#include <string.h>

enum {
    ALIGNMENT = 8
};

bool arena_init(struct arena *arena, size_t capacity)
{
    *arena = (struct arena){.memory = malloc(capacity), .capacity = capacity};
    return arena->memory != NULL;
}

void arena_destroy(struct arena *arena)
{
    free(arena->memory);
    *arena = (struct arena){0};
}

void arena_reset(struct arena *arena)
{
    arena->used = 0;
}

void *arena_reserve(struct arena *arena, size_t count, size_t size)
{
    size_t start = (arena->used + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    size_t length;

    if (__builtin_mul_overflow(count, size, &length) || start > arena->capacity ||
        length > arena->capacity - start)
        return NULL;
    arena->used = start + length;
    return arena->memory + start;
}

void *arena_take(struct arena *arena, size_t count, size_t size)
{
    void *room = arena_reserve(arena, count, size);

    return room ? memset(room, 0, count * size) : NULL;
}
