/*
 * A hash set of pointers that one thread at a time changes, and any number read meanwhile with no lock.
 *
 * A bucket is one cache line, and has each item's hash beside it. So a search misses the cache once, and only
 * touches an item that is all but certain to be the one. ck_hs looks at every item on its way, and at all of
 * them as it grows.
 */
#pragma once

#include <ck_epoch.h>
#include <stdatomic.h>
#include <string.h>

#include "core/base.h"

enum {
    SHARED_SET_WAYS = 5
};

struct shared_bucket {
    _Atomic uint32_t passed; /* items that belong here or before, and are further on */
    _Atomic uint32_t hashes[SHARED_SET_WAYS];
    void *_Atomic items[SHARED_SET_WAYS];
};

struct shared_buckets {
    ck_epoch_entry_t retired;
    uint32_t mask;
    _Alignas(CACHE_LINE) struct shared_bucket at[];
};

/* Zeroed, it is empty. An item starts with its key, which is compared as bytes. */
struct shared_set {
    struct shared_buckets *_Atomic buckets;
};

static inline void shared_set_prefetch(const struct shared_set *set, uint32_t hash)
{
    const struct shared_buckets *buckets = atomic_load_explicit(&set->buckets, memory_order_acquire);

    if (buckets)
        __builtin_prefetch(&buckets->at[hash & buckets->mask]);
}

/* Within an epoch section, or by the writer. */
static inline void *shared_set_find(const struct shared_set *set, uint32_t hash, const void *key,
                                    size_t key_size)
{
    const struct shared_buckets *buckets = atomic_load_explicit(&set->buckets, memory_order_acquire);

    for (uint32_t step = 0; buckets && step <= buckets->mask; step++) {
        const struct shared_bucket *bucket = &buckets->at[(hash + step) & buckets->mask];
        for (unsigned way = 0; way < SHARED_SET_WAYS; way++) {
            if (atomic_load_explicit(&bucket->hashes[way], memory_order_relaxed) != hash)
                continue;
            void *item = atomic_load_explicit(&bucket->items[way], memory_order_acquire);
            if (item && memcmp(item, key, key_size) == 0)
                return item;
        }
        if (atomic_load_explicit(&bucket->passed, memory_order_relaxed) == 0)
            break;
    }
    return NULL;
}

/* The writer's. `count` is how many items it has before the call. Buckets that it outgrows are freed through
 * `epoch`. */
void shared_set_add(struct shared_set *set, size_t count, uint32_t hash, void *item,
                    ck_epoch_record_t *epoch);
/* `old` is in the set. With no `new`, it is removed. */
void shared_set_replace(struct shared_set *set, uint32_t hash, const void *old, void *new);
void shared_set_destroy(struct shared_set *set);
