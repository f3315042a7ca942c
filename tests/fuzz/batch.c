/* A commit as it comes from Redis: the framing of its entries, and their checksums. */
#include <stdlib.h>

#include "core/store_batch.h"
#include "tests/fuzz/fuzz.h"

/* What is left of the batch once it has been applied to an empty store. Free its `data`. */
static struct writer applied(struct bytes batch)
{
    struct store_map map;

    store_map_init(&map);
    store_batch_apply(&map, batch);
    struct list_link *next = map.entries.first;
    struct writer left = store_batch_of(&next, SIZE_MAX);
    store_map_destroy(&map);
    CHECK(!left.failed && left.length <= batch.length);
    return left;
}

static void run(struct bytes input)
{
    if (!store_batch_is_whole(input))
        return;
    struct writer once = applied(input);
    struct writer twice = applied(writer_bytes(&once));
    CHECK(once.length == 0 || store_batch_is_whole(writer_bytes(&once)));
    CHECK(bytes_equal(writer_bytes(&once), writer_bytes(&twice)));
    free(once.data);
    free(twice.data);
}

/* With few keys, so that entries replace and remove one another. */
static void add_entry(struct writer *batch)
{
    static const uint8_t value[40];
    uint64_t key = fuzz_below(6);
    struct store_entry *entry = fuzz_below(3)
                                    ? store_entry_new(key, (struct bytes){value, fuzz_below(sizeof value)})
                                    : store_removal_new(key);
    struct list entries = {0};

    list_append(&entries, &entry->link);
    struct writer one = store_batch_of(&(struct list_link *){entries.first}, 1);
    fuzz_replace(batch, batch->length, 0, writer_bytes(&one));
    free(one.data);
    store_entries_free(&entries);
}

static void mutate(struct writer *batch, UNUSED unsigned kind)
{
    if (fuzz_below(2))
        fuzz_mutate_bytes(batch);
    else
        add_entry(batch);
}

static void seed(void)
{
    uint8_t buffer[1024];
    struct writer batch = writer_of(buffer, sizeof buffer);

    for (unsigned entries = 0; entries < 8; entries++) {
        add_entry(&batch);
        CHECK(store_batch_is_whole(writer_bytes(&batch)));
        fuzz_keep(writer_bytes(&batch));
    }
}

const struct fuzz_target fuzz_batch = {
    .name = "batch",
    .max_length = 2048,
    .brief_runs = 3000,
    .seed = seed,
    .run = run,
    .mutate = mutate,
};
