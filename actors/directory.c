#include "actors/directory.h"

#include <pthread.h>

#include "core/config.h"
#include "core/hash.h"
#include "core/memory.h"
#include "core/shared_set.h"

enum {
    /* Enough that growing one of them is a short pause, also with millions of sessions. */
    SHARD_BITS = 8,
    LENGTH_WORDS = ADDRESS_BITS / 64,
};

struct directory {
    struct shared_set sets[1 << SHARD_BITS];
    /* Bit n: a prefix of n + 1 bits was claimed at some time. By kind, data network and family. */
    _Atomic uint64_t lengths[2][CONFIG_MAX_NETWORKS][2][LENGTH_WORDS];
    /* Apart from what readers look at. */
    _Alignas(CACHE_LINE) struct shard {
        pthread_mutex_t lock;
        size_t count;
    } shards[1 << SHARD_BITS];
    ck_epoch_t epoch;
    unsigned workers;
    ck_epoch_record_t records[];
};

/* NULL outside a manager's round. */
static _Thread_local ck_epoch_record_t *own_record;

/* Where a key is, or would be. */
struct place {
    struct shared_set *set;
    struct shard *shard;
    uint32_t hash;
};

static struct place place_of(struct directory *directory, const struct claim_key *key)
{
    uint64_t hash = hash_words(key, sizeof *key / sizeof(uint32_t));
    size_t shard = hash >> (64 - SHARD_BITS);

    return (struct place){&directory->sets[shard], &directory->shards[shard], (uint32_t)hash};
}

static struct directory_entry *entry_at(struct place place, const struct claim_key *key)
{
    return shared_set_find(place.set, place.hash, key, sizeof *key);
}

struct directory *directory_new(unsigned workers)
{
    struct directory *directory = allocate_aligned(sizeof *directory + workers * sizeof(ck_epoch_record_t));

    directory->workers = workers;
    ck_epoch_init(&directory->epoch);
    for (unsigned worker = 0; worker < workers; worker++)
        ck_epoch_register(&directory->epoch, &directory->records[worker], NULL);
    for (size_t i = 0; i < COUNT_OF(directory->shards); i++)
        pthread_mutex_init(&directory->shards[i].lock, NULL);
    return directory;
}

void directory_free(struct directory *directory)
{
    if (!directory)
        return;
    for (unsigned worker = 0; worker < directory->workers; worker++)
        ck_epoch_reclaim(&directory->records[worker]);
    for (size_t i = 0; i < COUNT_OF(directory->sets); i++)
        shared_set_destroy(&directory->sets[i]);
    free(directory);
}

void directory_enter(struct directory *directory, unsigned worker)
{
    own_record = &directory->records[worker];
    ck_epoch_begin(own_record, NULL);
}

void directory_leave(void)
{
    ck_epoch_end(own_record, NULL);
    if (own_record->n_pending > 0)
        ck_epoch_poll(own_record);
    own_record = NULL;
}

const struct directory_entry *directory_find(struct directory *directory, const struct claim_key *key)
{
    return entry_at(place_of(directory, key), key);
}

void directory_prefetch(struct directory *directory, const struct claim_key *key)
{
    struct place place = place_of(directory, key);

    shared_set_prefetch(place.set, place.hash);
}

static _Atomic uint64_t *lengths_of(struct directory *directory, unsigned kind, unsigned network,
                                    struct address address)
{
    return directory->lengths[kind == CLAIM_SOURCE][network][address_is_v4(address)];
}

const struct directory_entry *directory_find_ue(struct directory *directory, enum claim_kind kind,
                                                unsigned network, struct address address)
{
    const _Atomic uint64_t *lengths = lengths_of(directory, kind, network, address);

    for (unsigned word = LENGTH_WORDS; word-- > 0;) {
        for (uint64_t left = atomic_load_explicit(&lengths[word], memory_order_relaxed); left;) {
            unsigned bit = 63 - (unsigned)__builtin_clzll(left), bits = 64 * word + bit + 1;
            struct claim_key key = {prefix_of(address, bits).address, .kind = kind, .scope = (uint8_t)network,
                                    .bits = (uint16_t)bits};
            const struct directory_entry *entry = directory_find(directory, &key);
            if (entry)
                return entry;
            left ^= UINT64_C(1) << bit;
        }
    }
    return NULL;
}

static void note_length(struct directory *directory, const struct claim_key *key)
{
    _Atomic uint64_t *word =
        &lengths_of(directory, key->kind, key->scope, key->address)[(key->bits - 1) / 64];
    uint64_t bit = UINT64_C(1) << (key->bits - 1) % 64;

    if (!(atomic_load_explicit(word, memory_order_relaxed) & bit))
        atomic_fetch_or(word, bit);
}

static bool may_shadow(const struct directory_entry *new, const struct directory_entry *old)
{
    return new->key.kind == CLAIM_REMOTE_TUNNEL ||
           (!new->exclusive && !old->exclusive &&new->association == old->association);
}

bool directory_add(struct directory *directory, struct directory_entry *entry)
{
    struct place place = place_of(directory, &entry->key);

    if (entry->key.bits > 0)
        note_length(directory, &entry->key);
    pthread_mutex_lock(&place.shard->lock);
    struct directory_entry *old = entry_at(place, &entry->key);
    bool added = !old || may_shadow(entry, old);
    if (!old) {
        shared_set_add(place.set, place.shard->count++, place.hash, entry, own_record);
    } else if (added) {
        entry->older = old;
        old->newer = entry;
        shared_set_replace(place.set, place.hash, old, entry);
    }
    pthread_mutex_unlock(&place.shard->lock);
    return added;
}

static void free_entry(ck_epoch_entry_t *retired)
{
    free(CONTAINER_OF(retired, struct directory_entry, retired));
}

const struct directory_entry *directory_remove(struct directory *directory, struct directory_entry *entry)
{
    struct place place = place_of(directory, &entry->key);

    pthread_mutex_lock(&place.shard->lock);
    if (entry->older)
        entry->older->newer = entry->newer;
    if (entry->newer)
        entry->newer->older = entry->older;
    else
        shared_set_replace(place.set, place.hash, entry, entry->older);
    const struct directory_entry *heir = entry->newer ? entry_at(place, &entry->key) : entry->older;
    place.shard->count -= !heir;
    pthread_mutex_unlock(&place.shard->lock);
    ck_epoch_call(own_record, &entry->retired, free_entry);
    return heir;
}

bool directory_find_worker(struct directory *directory, const struct claim_key *key, unsigned *worker)
{
    struct place place = place_of(directory, key);

    pthread_mutex_lock(&place.shard->lock);
    const struct directory_entry *entry = entry_at(place, key);
    if (entry)
        *worker = entry->worker;
    pthread_mutex_unlock(&place.shard->lock);
    return entry != NULL;
}

bool directory_has(struct directory *directory, const struct claim_key *key)
{
    unsigned worker;

    return directory_find_worker(directory, key, &worker);
}
