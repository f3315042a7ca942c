/*
 * A hash table for one thread, whose links and keys live in its items.
 *
 * It grows by two buckets an insertion (linear hashing), so it never pauses, and an insertion cannot fail.
 * Its owner states how many items it expects. Beyond that, the array of buckets is moved now and then.
 */
#pragma once

#include "core/base.h"

struct table_link {
    struct table_link *next;
    uint64_t hash;
};

struct table {
    struct table_link **buckets;
    size_t bucket_count, bucket_limit;
    size_t count;
    size_t link_offset, key_offset, key_size;
};

/* Keys are compared as bytes, so a key type must have no padding. */
#define TABLE_INIT(table, limit, type, link, key) \
    table_init(table, limit, offsetof(type, link), offsetof(type, key), sizeof(((type *)0)->key))

bool table_init(struct table *table, size_t limit, size_t link_offset, size_t key_offset, size_t key_size);
/* Passes each item that is left to `release`, unless that is NULL. */
void table_destroy(struct table *table, void (*release)(void *item));

void *table_find(const struct table *table, const void *key);
void table_insert(struct table *table, void *item);
void table_remove(struct table *table, void *item);
