#include "core/store.h"

#include "core/hash.h"
#include "core/memory.h"
#include "core/text.h"

enum {
    MAP_BUCKETS = 1 << 21 /* at first */
};

struct store_entry *store_entry_new(uint64_t key, struct bytes value)
{
    struct store_entry *entry = memory_or_abort(malloc(sizeof *entry + value.length + STORE_CHECKSUM_SIZE));

    *entry = (struct store_entry){.key = key, .length = (uint32_t)value.length};
    if (value.length > 0)
        memcpy(entry->value, value.data, value.length);
    return entry;
}

struct store_entry *store_removal_new(uint64_t key)
{
    struct store_entry *entry = store_entry_new(key, (struct bytes){0});

    entry->is_removal = true;
    return entry;
}

void store_entries_free(struct list *entries)
{
    LIST_FOR_EACH (entry, *entries, struct store_entry, link)
        free(entry);
    *entries = (struct list){0};
}

void store_map_init(struct store_map *map)
{
    map->entries = (struct list){0};
    for (unsigned tries = 0; !TABLE_INIT(&map->by_key, MAP_BUCKETS, struct store_entry, by_key, key);)
        memory_make_room(tries++);
}

void store_map_destroy(struct store_map *map)
{
    table_destroy(&map->by_key, NULL);
    store_entries_free(&map->entries);
}

void store_map_put(struct store_map *map, struct store_entry *entry)
{
    struct store_entry *old = table_find(&map->by_key, &entry->key);

    if (old) {
        entry->is_first = old->is_first;
        table_remove(&map->by_key, old);
        list_remove(&map->entries, &old->link);
        free(old);
    }
    if (entry->is_removal && entry->is_first) {
        free(entry);
        return;
    }
    table_insert(&map->by_key, entry);
    list_append(&map->entries, &entry->link);
}

struct list store_map_take(struct store_map *map)
{
    LIST_FOR_EACH (entry, map->entries, struct store_entry, link)
        table_remove(&map->by_key, entry);
    return list_take(&map->entries);
}

static uint64_t checksum(uint64_t key, struct bytes value)
{
    return hash_stable(key, value.data, value.length);
}

struct bytes store_seal(struct store_entry *entry)
{
    struct writer tail = writer_of(entry->value + entry->length, STORE_CHECKSUM_SIZE);

    write_u64(&tail, checksum(entry->key, (struct bytes){entry->value, entry->length}));
    return (struct bytes){entry->value, entry->length + STORE_CHECKSUM_SIZE};
}

bool store_is_intact(uint64_t key, struct bytes sealed)
{
    struct reader reader = reader_of(sealed);
    struct bytes value = read_bytes(&reader, sealed.length - STORE_CHECKSUM_SIZE);

    return read_u64(&reader) == checksum(key, value) && !reader.failed;
}

bool store_refuse(const struct store *store, const char *why, struct error *error)
{
    struct error refusal;

    error_set(&refusal, "cannot use %s: %s. It is left as it is; " STORE_START_AFRESH, store->name, why);
    *error = refusal;
    return false;
}

bool store_check_format(const struct store *store, struct bytes format, struct error *error)
{
    uint64_t number;

    if (!text_to_number(format, UINT32_MAX, &number) || number == 0)
        return store_refuse(store, "it is damaged, or is not Ringway's (it names no format)", error);
    if (number <= STORE_FORMAT)
        return true;
    error_set(error,
              "a newer release of Ringway wrote it (its format is %u, and this release reads up to %d)",
              (unsigned)number, STORE_FORMAT);
    return store_refuse(store, error->text, error);
}
