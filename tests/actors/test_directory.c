/* Workers that change the directory and read each other's entries, all at once. */
#include "actors/directory.h"

#include <pthread.h>
#include <stdatomic.h>

#include "core/memory.h"
#include "tests/support/check.h"

enum {
    WORKERS = 3,
    ROUNDS = 20000,
    OWN_KEYS = 2000, /* of each worker, which is enough to make the shards grow */
    STEADY_KEYS = 64,
    /* Their TEIDs. Steady ones come first. */
    CONTESTED = STEADY_KEYS,
    SHADOWED,
    FIRST_OWN,
};

static struct directory *directory;
static atomic_uint holders;

static struct worker {
    pthread_t thread;
    unsigned short chance[3];
    struct directory_entry *own[OWN_KEYS], *contested, *shadow;
    unsigned lost, wrong, shared, wins;
} workers[WORKERS];

static struct claim_key key_of(uint32_t teid)
{
    return (struct claim_key){.teid = teid, .kind = CLAIM_TUNNEL};
}

/* NULL if the key is another's. */
static struct directory_entry *add(uint32_t teid, unsigned worker)
{
    struct directory_entry *entry = allocate(sizeof *entry);

    entry->key = key_of(teid);
    entry->worker = (uint8_t)worker;
    entry->exclusive = teid != SHADOWED;
    if (directory_add(directory, entry))
        return entry;
    free(entry);
    return NULL;
}

static const struct directory_entry *find(uint32_t teid)
{
    const struct claim_key key = key_of(teid);

    return directory_find(directory, &key);
}

static uint32_t below(struct worker *worker, uint32_t limit)
{
    return (uint32_t)nrand48(worker->chance) % limit;
}

static void toggle(struct worker *worker, struct directory_entry **entry, uint32_t teid)
{
    if (*entry)
        directory_remove(directory, *entry);
    *entry = *entry ? NULL : add(teid, (unsigned)(worker - workers));
}

static void change_own(struct worker *worker)
{
    uint32_t index = below(worker, OWN_KEYS),
             teid = FIRST_OWN + index * WORKERS + (uint32_t)(worker - workers);
    bool was_there = worker->own[index];

    worker->lost += find(teid) != worker->own[index];
    toggle(worker, &worker->own[index], teid);
    worker->lost += !was_there && !worker->own[index];
}

static void contest(struct worker *worker)
{
    holders -= worker->contested != NULL;
    toggle(worker, &worker->contested, CONTESTED);
    worker->wins += worker->contested != NULL;
    worker->shared += worker->contested && holders++ > 0;
}

/* What it finds at the start must be whole at the end, though its owner may remove it meanwhile. */
static void take_round(struct worker *worker)
{
    uint32_t teid = FIRST_OWN + below(worker, OWN_KEYS * WORKERS);
    const struct directory_entry *anyones = find(teid), *newest = find(SHADOWED);

    change_own(worker);
    contest(worker);
    toggle(worker, &worker->shadow, SHADOWED);
    worker->lost += !newest + !find(below(worker, STEADY_KEYS));
    worker->wrong +=
        anyones && (anyones->key.teid != teid || anyones->worker != (teid - FIRST_OWN) % WORKERS);
    worker->wrong += newest && newest->key.teid != SHADOWED;
}

static void *work(void *argument)
{
    struct worker *worker = argument;

    for (unsigned round = 0; round < ROUNDS; round++) {
        directory_enter(directory, (unsigned)(worker - workers));
        take_round(worker);
        directory_leave();
    }
    return NULL;
}

static void remove_all(struct directory_entry **entries, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (entries[i])
            directory_remove(directory, entries[i]);
}

Test(directory, no_entry_is_missed_torn_or_given_twice_while_workers_change_it)
{
    struct directory_entry *steady[STEADY_KEYS + 1];

    directory = directory_new(WORKERS);
    directory_enter(directory, 0);
    for (uint32_t teid = 0; teid < STEADY_KEYS; teid++)
        steady[teid] = add(teid, 0);
    steady[STEADY_KEYS] = add(SHADOWED, 0);
    directory_leave();
    for (struct worker *worker = workers; worker < workers + WORKERS; worker++) {
        worker->chance[1] = (unsigned short)draw();
        REQUIRE(pthread_create(&worker->thread, NULL, work, worker) == 0);
    }
    for (struct worker *worker = workers; worker < workers + WORKERS; worker++)
        pthread_join(worker->thread, NULL);

    unsigned wins = 0;
    directory_enter(directory, 0);
    for (struct worker *worker = workers; worker < workers + WORKERS; worker++) {
        cr_expect(!worker->lost && !worker->wrong && !worker->shared, "%u lost, %u wrong, %u given twice",
                  worker->lost, worker->wrong, worker->shared);
        wins += worker->wins;
        remove_all(worker->own, OWN_KEYS);
        remove_all((struct directory_entry *[]){worker->contested, worker->shadow}, 2);
    }
    cr_expect(wins > 0 && find(SHADOWED) == steady[STEADY_KEYS]);
    remove_all(steady, COUNT_OF(steady));
    for (uint32_t teid = 0; teid < FIRST_OWN + OWN_KEYS * WORKERS; teid++)
        REQUIRE(!find(teid));
    directory_leave();
    directory_free(directory);
}
