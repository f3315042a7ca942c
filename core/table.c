#include "core/table.h"

#include <stdlib.h>
#include <string.h>

#include "core/hash.h"

enum {
    SPLIT_LOOKAHEAD = 3
};

bool table_init(struct table *table, size_t limit, size_t link_offset, size_t key_offset, size_t key_size)
{
    /* Address space for every bucket at once; only those in use are ever touched. */
    *table = (struct table){
        .buckets = malloc(limit * sizeof(struct table_link *)),
        .bucket_limit = limit,
        .link_offset = link_offset,
        .key_offset = key_offset,
        .key_size = key_size,
    };
    if (!table->buckets)
        return false;
    table->buckets[table->bucket_count++] = NULL;
    return true;
}

static char *item_of(const struct table *table, struct table_link *link)
{
    return (char *)link - table->link_offset;
}

void table_destroy(struct table *table, void (*release)(void *item))
{
    for (size_t i = 0; release && i < table->bucket_count; i++) {
        for (struct table_link *link = table->buckets[i], *next; link; link = next) {
            next = link->next;
            release(item_of(table, link));
        }
    }
    free(table->buckets);
    *table = (struct table){0};
}

/* The largest power of two in the bucket count. Buckets beyond it were split off the ones that far below. */
static size_t base_count(const struct table *table)
{
    return (size_t)1 << (63 - __builtin_clzll(table->bucket_count));
}

static struct table_link **bucket_of(const struct table *table, uint64_t hash)
{
    size_t base = base_count(table);
    size_t index = hash & (2 * base - 1);

    return &table->buckets[index < table->bucket_count ? index : index - base];
}

static void push(struct table *table, struct table_link *link)
{
    struct table_link **bucket = bucket_of(table, link->hash);

    link->next = *bucket;
    *bucket = link;
}

static void split_bucket(struct table *table)
{
    struct table_link **old = &table->buckets[table->bucket_count - base_count(table)];
    struct table_link *link = *old;

    /* Buckets are split in turn, so it is known which items come next. */
    if (old + SPLIT_LOOKAHEAD < table->buckets + table->bucket_count)
        __builtin_prefetch(old[SPLIT_LOOKAHEAD]);
    if (old + 1 < table->buckets + table->bucket_count && old[1])
        __builtin_prefetch(old[1]->next);
    *old = NULL;
    table->buckets[table->bucket_count++] = NULL;
    for (struct table_link *next; link; link = next) {
        next = link->next;
        push(table, link);
    }
}

void *table_find(const struct table *table, const void *key)
{
    uint64_t hash = hash_bytes(key, table->key_size);

    for (struct table_link *link = *bucket_of(table, hash); link; link = link->next)
        if (link->hash == hash && memcmp(item_of(table, link) + table->key_offset, key, table->key_size) == 0)
            return item_of(table, link);
    return NULL;
}

/* Without the memory for it, chains get longer. */
static bool has_room_for_bucket(struct table *table)
{
    if (table->bucket_count < table->bucket_limit)
        return true;
    struct table_link **more =
        table->count > table->bucket_limit
            ? reallocarray(table->buckets, 2 * table->bucket_limit, sizeof(struct table_link *))
            : NULL;
    if (more) {
        table->buckets = more;
        table->bucket_limit *= 2;
    }
    return more != NULL;
}

void table_insert(struct table *table, void *item)
{
    struct table_link *link = (struct table_link *)((char *)item + table->link_offset);

    link->hash = hash_bytes((char *)item + table->key_offset, table->key_size);
    push(table, link);
    table->count++;
    /* Two buckets an item, where the limit allows: each further item on a chain is a cache miss. */
    for (int splits = 0; splits < 2 && 2 * table->count > table->bucket_count && has_room_for_bucket(table);
         splits++)
        split_bucket(table);
}

void table_remove(struct table *table, void *item)
{
    struct table_link *link = (struct table_link *)((char *)item + table->link_offset);
    struct table_link **place = bucket_of(table, link->hash);

    while (*place != link)
        place = &(*place)->next;
    *place = link->next;
    table->count--;
}
