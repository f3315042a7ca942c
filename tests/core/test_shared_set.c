#include <pthread.h>

#include "core/shared_set.h"
#include "tests/support/check.h"

enum {
    KEYS = 2000
};

static ck_epoch_t epoch;
static ck_epoch_record_t writer, reader;
static struct shared_set set;
static uint32_t items[2][KEYS];

static void set_up(void)
{
    ck_epoch_init(&epoch);
    ck_epoch_register(&epoch, &writer, NULL);
    ck_epoch_register(&epoch, &reader, NULL);
    for (uint32_t key = 0; key < KEYS; key++)
        items[0][key] = items[1][key] = key;
}

static void tear_down(void)
{
    ck_epoch_barrier(&writer);
    shared_set_destroy(&set);
}

TestSuite(shared_set, .init = set_up, .fini = tear_down);

/* Poor on purpose, so that buckets overflow and hashes repeat. */
static uint32_t hash_of(uint32_t key)
{
    return key % 300 * 7;
}

static void *find(uint32_t key)
{
    return shared_set_find(&set, hash_of(key), &key, sizeof key);
}

/* Adds, replaces or removes keys from `first` on, and checks each against a plain array. */
static void churn(uint32_t first, unsigned steps)
{
    void *expected[KEYS] = {0};

    for (size_t count = first; steps-- > 0; ck_epoch_poll(&writer)) {
        uint32_t key = first + draw_below(KEYS - first);
        void *old = expected[key], *new = old &&draw_below(2) ? NULL : &items[draw_below(2)][key];
        REQUIRE(find(key) == old);
        if (old)
            shared_set_replace(&set, hash_of(key), old, new);
        else
            shared_set_add(&set, count, hash_of(key), new, &writer);
        count = count + !old - !new;
        expected[key] = new;
    }
    for (uint32_t key = first; key < KEYS; key++)
        REQUIRE(find(key) == expected[key]);
}

Test(shared_set, it_agrees_with_an_array)
{
    churn(0, 100000);
}

enum {
    STEADY_KEYS = 20
};

static atomic_bool is_done;

static void *count_misses(void *misses)
{
    for (uint32_t key = 0; !is_done; key = (key + 1) % STEADY_KEYS) {
        ck_epoch_begin(&reader, NULL);
        *(unsigned *)misses += find(key) != &items[0][key];
        ck_epoch_end(&reader, NULL);
    }
    return NULL;
}

Test(shared_set, a_reader_never_misses_an_item_while_others_come_and_go)
{
    pthread_t thread;
    unsigned misses = 0;

    for (uint32_t key = 0; key < STEADY_KEYS; key++)
        shared_set_add(&set, key, hash_of(key), &items[0][key], &writer);
    pthread_create(&thread, NULL, count_misses, &misses);
    churn(STEADY_KEYS, 100000);
    is_done = true;
    pthread_join(thread, NULL);
    cr_expect_eq(misses, 0);
}
