#include "core/shared_set.h"

#include "core/memory.h"

enum {
    MAX_LOAD = 4 /* items for each bucket */
};

struct block {
    ck_epoch_entry_t retired;
    _Alignas(CACHE_LINE) struct shared_bucket buckets[];
};

static struct block *block_of(struct shared_buckets buckets)
{
    return buckets.at ? CONTAINER_OF(buckets.at, struct block, buckets) : NULL;
}

static void count_passing(struct shared_bucket *bucket, int change)
{
    atomic_store_explicit(&bucket->passed,
                          atomic_load_explicit(&bucket->passed, memory_order_relaxed) + change,
                          memory_order_relaxed);
}

/* The way of `bucket` that has `item`, or SHARED_SET_WAYS. */
static unsigned way_of(const struct shared_bucket *bucket, const void *item)
{
    unsigned way = 0;

    while (way < SHARED_SET_WAYS && atomic_load_explicit(&bucket->items[way], memory_order_relaxed) != item)
        way++;
    return way;
}

/* Puts `new` where the search for `hash` first meets `old`, and adds `change` to the buckets on the way. */
static void put(struct shared_buckets buckets, uint32_t hash, const void *old, void *new, int change)
{
    for (uint32_t index = hash;; index++) {
        struct shared_bucket *bucket = &buckets.at[index & buckets.mask];
        unsigned way = way_of(bucket, old);
        if (way < SHARED_SET_WAYS) {
            atomic_store_explicit(&bucket->hashes[way], hash, memory_order_relaxed);
            atomic_store_explicit(&bucket->items[way], new, memory_order_release);
            return;
        }
        count_passing(bucket, change);
    }
}

static void free_block(ck_epoch_entry_t *retired)
{
    free(CONTAINER_OF(retired, struct block, retired));
}

static void grow(struct shared_set *set, ck_epoch_record_t *epoch)
{
    struct shared_buckets old = shared_set_buckets(set);
    size_t old_count = old.at ? (size_t)old.mask + 1 : 0, count = MAX(2 * old_count, 1);
    struct block *block = allocate_aligned(sizeof *block + count * sizeof *block->buckets);
    struct shared_buckets new = {block->buckets, (uint32_t)(count - 1)};

    for (size_t index = 0; index < old_count; index++)
        for (unsigned way = 0; way < SHARED_SET_WAYS; way++)
            if (old.at[index].items[way])
                put(new, old.at[index].hashes[way], NULL, old.at[index].items[way], 1);
    set->buckets = (char *)new.at + __builtin_ctzll(count);
    if (old.at)
        ck_epoch_call(epoch, &block_of(old)->retired, free_block);
}

void shared_set_add(struct shared_set *set, size_t count, uint32_t hash, void *item, ck_epoch_record_t *epoch)
{
    struct shared_buckets buckets = shared_set_buckets(set);

    if (!buckets.at || count >= ((size_t)buckets.mask + 1) * MAX_LOAD)
        grow(set, epoch);
    put(shared_set_buckets(set), hash, NULL, item, 1);
}

void shared_set_replace(struct shared_set *set, uint32_t hash, const void *old, void *new)
{
    put(shared_set_buckets(set), hash, old, new, new ? 0 : -1);
}

void shared_set_destroy(struct shared_set *set)
{
    free(block_of(shared_set_buckets(set)));
}
