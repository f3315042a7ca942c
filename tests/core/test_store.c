#include "core/store.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/config.h"
#include "tests/support/check.h"

enum {
    KEYS = 300
};

static struct config_state state;
static struct error error;

static void make_directory(void)
{
    snprintf(state.directory, sizeof state.directory, "/tmp/ringway-store-XXXXXX");
    cr_assert(mkdtemp(state.directory));
}

static void remove_directory(void)
{
    unlink(formatted("%s/data.mdb", state.directory));
    unlink(formatted("%s/unsynced", state.directory));
    rmdir(state.directory);
}

/* A key's value is so many octets of its own number, or is absent for 0. */
static unsigned lengths[KEYS + 1];

static void commit_changes(struct store *store, unsigned count)
{
    static uint8_t octets[6000];
    struct store_map map;

    store_map_init(&map);
    for (; count > 0; count--) {
        unsigned key = 1 + draw_below(KEYS);
        lengths[key] = draw_below(4) ? 1 + draw_below(draw_below(20) ? 300 : sizeof octets) : 0;
        store_map_put(&map, lengths[key]
                                ? store_entry_new(key, (struct bytes){memset(octets, (int)key, lengths[key]),
                                                                      lengths[key]})
                                : store_removal_new(key));
    }
    REQUIRE(store->type->commit(store, &map.entries, &error) == STORE_DONE, "%s", error.text);
    store_map_destroy(&map);
}

/* Closes it. */
static bool has_what_was_committed(struct store *store)
{
    store_contents contents;
    unsigned found[KEYS + 1] = {0};

    REQUIRE(store->type->take_over(store, &contents, &error) == STORE_DONE);
    FOR_EACH (item, contents) {
        REQUIRE(item->key <= KEYS && item->value.data[item->value.length - 1] == (uint8_t)item->key);
        found[item->key] = (unsigned)item->value.length;
    }
    free(contents.items);
    commit_changes(store, 0);
    store->type->close(store);
    return memcmp(found, lengths, sizeof found) == 0;
}

static void fill_store(void)
{
    struct store *store = store_open_lmdb(&state, false, &error);
    store_contents contents;

    cr_assert(store && store->type->take_over(store, &contents, &error) == STORE_DONE, "%s", error.text);
    free(contents.items);
    for (unsigned i = 0; i < 200; i++)
        commit_changes(store, 1 + draw_below(40));
    store->type->close(store);
}

TestSuite(store, .init = make_directory, .fini = remove_directory);

Test(store, a_directory_has_the_latest_of_each_key_when_it_is_opened_again)
{
    for (unsigned round = 0; round < 3; round++) {
        fill_store();
        struct store *store = store_open_lmdb(&state, false, &error);
        cr_assert(store && !store->may_lag, "%s", error.text);
        cr_expect(has_what_was_committed(store));
    }
}

Test(store, damage_to_any_page_is_refused_or_harmless)
{
    unsigned refused = 0;

    fill_store();
    int fd = open(formatted("%s/data.mdb", state.directory), O_RDWR);
    off_t pages = lseek(fd, 0, SEEK_END) / getpagesize();
    for (off_t page = 0; page < pages; page++) {
        off_t place =
            page * getpagesize() + (draw_below(2) ? draw_below(160) : draw_below((uint32_t)getpagesize()));
        uint8_t good, bad;
        REQUIRE(pread(fd, &good, 1, place) == 1);
        bad = good ^ (uint8_t)(1 + draw_below(UINT8_MAX));
        REQUIRE(pwrite(fd, &bad, 1, place) == 1);
        struct store *store = store_open_lmdb(&state, false, &error);
        REQUIRE(store ? has_what_was_committed(store) : strstr(error.text, "data.mdb") != NULL, "At %jd.",
                (intmax_t)place);
        refused += !store;
        REQUIRE(pwrite(fd, &good, 1, place) == 1);
    }
    close(fd);
    cr_expect(refused > 10);
}

Test(store, the_removal_of_what_was_never_stored_leaves_nothing)
{
    struct store_entry *first = store_entry_new(1, hex("01"));
    struct store_map map;

    store_map_init(&map);
    first->is_first = true;
    store_map_put(&map, first);
    for (uint64_t key = 1; key <= 2; key++) {
        store_map_put(&map, store_entry_new(key, hex("02")));
        store_map_put(&map, store_removal_new(key));
    }
    const struct store_entry *left = LIST_ITEM(map.entries.first, struct store_entry, link);
    cr_expect(map.entries.count == 1 && left->key == 2 && left->is_removal);
    store_map_destroy(&map);
}
