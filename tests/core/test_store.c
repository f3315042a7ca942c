#include "core/store.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/config.h"
#include "core/files.h"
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

/* LMDB has a descriptor of its own for the meta pages. This makes writes to it fail. */
static void break_meta_pages(void)
{
    int fd = 0;

    while (fcntl(fd, F_GETFL) < 0 || !(fcntl(fd, F_GETFL) & O_DSYNC))
        REQUIRE(++fd < 1000);
    int unwritable = open("/dev/null", O_RDONLY);
    REQUIRE(dup2(unwritable, fd) == fd);
    close(unwritable);
}

Test(store, a_directory_recovers_from_an_error_that_lmdb_holds_to_be_fatal)
{
    struct list lost = {0};

    state.sync = true;
    struct store *store = store_open_lmdb(&state, false, &error);
    commit_changes(store, 40);
    break_meta_pages();
    list_append(&lost, &store_entry_new(KEYS + 1, hex("01"))->link);
    cr_expect_eq(store->type->commit(store, &lost, &error), STORE_FAILED);
    store_entries_free(&lost);
    commit_changes(store, 40);
    store->type->close(store);
    cr_expect(has_what_was_committed(store_open_lmdb(&state, false, &error)));
}

Test(store, a_directory_is_private_also_if_its_name_ends_in_a_slash)
{
    struct stat status;
    const char *path = formatted("%s/inner/", state.directory);

    cr_assert(make_directories(path, 0700) && stat(path, &status) == 0);
    cr_expect_eq(status.st_mode & 0777, 0700);
    rmdir(path);
}

/* It ends with the test. */
static void start_redis(void)
{
    snprintf(state.redis.host, sizeof state.redis.host, "%s/redis.sock", state.directory);
    state.timeout = 20 * SECOND;
    if (fork() == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        execlp("redis-server", "redis-server", "--port", "0", "--unixsocket", state.redis.host, "--save", "",
               "--logfile", "/dev/null", "--proto-max-bulk-len", "33mb", NULL);
        _exit(1);
    }
    for (unsigned tries = 0; access(state.redis.host, F_OK) != 0; usleep(10000))
        REQUIRE(++tries < 2000, "redis-server does not start");
}

static size_t take_over_redis(struct store **store)
{
    store_contents contents;

    *store = store_open_redis(&state, false, &error);
    REQUIRE((*store)->type->take_over(*store, &contents, &error) == STORE_DONE, "%s", error.text);
    free(contents.items);
    return contents.count;
}

Test(store, redis_takes_a_commit_above_its_longest_string)
{
    struct bytes value = {scratch(4000), 4000};
    struct list entries = {0};
    struct store *store, *next;

    log_set_level(LOG_ERROR);
    start_redis();
    take_over_redis(&store);
    for (uint64_t key = 1; key <= 9000; key++)
        list_append(&entries, &store_entry_new(key, value)->link);
    cr_expect_eq(store->type->commit(store, &entries, &error), STORE_DONE, "%s", error.text);
    cr_expect_eq(take_over_redis(&next), 9000);
    cr_expect_eq(store->type->commit(store, &entries, &error), STORE_DEPOSED);
    store_entries_free(&entries);
    store->type->close(store);
    next->type->close(next);
    unlink(state.redis.host);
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
