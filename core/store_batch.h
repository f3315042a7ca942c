/*
 * Entries as one string, for store_redis.c. Each is its key in 8 octets, a length in 4, and its sealed value.
 * One with no value is a removal.
 */
#pragma once

#include "core/store.h"

/* Of `most` entries from `*next` on, which it moves past them. Free its `data`. */
struct writer store_batch_of(struct list_link **next, size_t most);
bool store_batch_is_whole(struct bytes batch);

/* These take only what is intact, into a map that holds all that is stored. */
void store_batch_apply(struct store_map *map, struct bytes batch);
void store_map_put_sealed(struct store_map *map, uint64_t key, struct bytes sealed);
