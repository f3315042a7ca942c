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

/* Zeroed, it is empty. An item starts with its key, which is compared as bytes. */
struct shared_set {
    /* Its first bucket's address, plus the binary logarithm of their number, so that one load has both. */
    char *_Atomic buckets;
};

struct shared_buckets {
    struct shared_bucket *at; /* NULL for none */
    uint32_t mask;
};

static inline struct shared_buckets shared_set_buckets(const struct shared_set *set)
{
    char *both = atomic_load_explicit(&set->buckets, memory_order_acquire);
    unsigned bits = (uintptr_t)both % CACHE_LINE;

    return (struct shared_buckets){both ? (struct shared_bucket *)(both - bits) : NULL, (1U << bits) - 1};
}

/* A bit for each way that has `hash`. It takes no branch, since none could be predicted. */
static inline unsigned shared_bucket_ways(const struct shared_bucket *bucket, uint32_t hash)
{
    unsigned ways = 0;

#pragma GCC unroll 8
    for (unsigned way = 0; way < SHARED_SET_WAYS; way++)
        ways |= (unsigned)(atomic_load_explicit(&bucket->hashes[way], memory_order_relaxed) == hash) << way;
    return ways;
}

/* The three steps of a search, all within an epoch section or by the writer. The first two only prefetch. */

static inline void shared_set_prefetch(const struct shared_set *set, uint32_t hash)
{
    struct shared_buckets buckets = shared_set_buckets(set);

    if (buckets.at)
        prefetch(&buckets.at[hash & buckets.mask], 1);
}

static inline void shared_set_prefetch_item(const struct shared_set *set, uint32_t hash)
{
    struct shared_buckets buckets = shared_set_buckets(set);

    if (!buckets.at)
        return;
    const struct shared_bucket *bucket = &buckets.at[hash & buckets.mask];
    unsigned ways = shared_bucket_ways(bucket, hash);
    const void *item =
        ways ? atomic_load_explicit(&bucket->items[__builtin_ctz(ways)], memory_order_relaxed) : NULL;
    prefetch(item ? item : &buckets.at[(hash + 1) & buckets.mask], 1);
}

static inline void *shared_set_find(const struct shared_set *set, uint32_t hash, const void *key,
                                    size_t key_size)
{
    struct shared_buckets buckets = shared_set_buckets(set);

    for (uint32_t step = 0; buckets.at && step <= buckets.mask; step++) {
        const struct shared_bucket *bucket = &buckets.at[(hash + step) & buckets.mask];
        for (unsigned ways = shared_bucket_ways(bucket, hash); ways; ways &= ways - 1) {
            void *item = atomic_load_explicit(&bucket->items[__builtin_ctz(ways)], memory_order_acquire);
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
