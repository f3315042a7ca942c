#include "core/store_batch.h"

#include "core/memory.h"

enum {
    ENTRY_HEAD = 12
};

void store_map_put_sealed(struct store_map *map, uint64_t key, struct bytes sealed)
{
    struct store_entry *entry =
        sealed.length > 0
            ? store_entry_new(key, (struct bytes){sealed.data, sealed.length - STORE_CHECKSUM_SIZE})
            : store_removal_new(key);

    /* So that a removal leaves nothing. */
    entry->is_first = true;
    store_map_put(map, entry);
}

bool store_batch_is_whole(struct bytes batch)
{
    struct reader reader = reader_of(batch);

    while (reader.left > 0) {
        uint64_t key = read_u64(&reader);
        struct bytes sealed = read_bytes(&reader, read_u32(&reader));
        if (sealed.length > 0 && !store_is_intact(key, sealed))
            return false;
    }
    return batch.length > 0 && !reader.failed;
}

void store_batch_apply(struct store_map *map, struct bytes batch)
{
    for (struct reader reader = reader_of(batch); reader.left > 0;) {
        uint64_t key = read_u64(&reader);
        store_map_put_sealed(map, key, read_bytes(&reader, read_u32(&reader)));
    }
}

struct writer store_batch_of(struct list_link **next, size_t most)
{
    struct list_link *first = *next;
    size_t size = 1;

    for (; *next && most > 0; *next = (*next)->next, most--)
        size += ENTRY_HEAD + CONTAINER_OF(*next, struct store_entry, link)->length + STORE_CHECKSUM_SIZE;
    struct writer batch = writer_of(memory_or_abort(malloc(size)), size);
    for (struct list_link *link = first; link != *next; link = link->next) {
        struct store_entry *entry = CONTAINER_OF(link, struct store_entry, link);
        struct bytes sealed = entry->is_removal ? (struct bytes){0} : store_seal(entry);
        write_u64(&batch, entry->key);
        write_u32(&batch, (uint32_t)sealed.length);
        write_bytes(&batch, sealed);
    }
    return batch;
}
