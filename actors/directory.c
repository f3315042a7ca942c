#include "actors/directory.h"

#include <pthread.h>

#include "core/config.h"
#include "core/hash.h"
#include "core/memory.h"

enum {
    /* Enough that growing one of them is a short pause, also with millions of sessions. */
    SHARD_BITS = 8,
    LENGTH_WORDS = ADDRESS_BITS / 64,
    EXTENT_BLOCK_BITS = 12,
};

/* What was ever claimed of one kind, data network and family. It spares most searches that would fail. */
struct extent {
    _Atomic uint64_t lengths[LENGTH_WORDS]; /* bit n: a prefix of n + 1 bits */
    _Atomic uint64_t highest, not_lowest;   /* by rank_of(). Zeroed, it takes in nothing. */
};

struct directory {
    struct shared_set sets[1 << SHARD_BITS];
    struct extent extents[2][CONFIG_MAX_NETWORKS][2];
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

void directory_begin_search(struct directory *directory, struct directory_search *search)
{
    struct place place = place_of(directory, &search->key);

    search->set = place.set;
    search->hash = place.hash;
    shared_set_prefetch(place.set, place.hash);
}

static struct extent *extent_of(struct directory *directory, unsigned kind, unsigned network,
                                struct address address)
{
    return &directory->extents[kind == CLAIM_SOURCE][network][address_is_v4(address)];
}

static uint64_t load(const _Atomic uint64_t *value)
{
    return atomic_load_explicit(value, memory_order_relaxed);
}

/* The half that tells UEs apart. */
static uint64_t rank_of(struct address address)
{
    return be64toh(address_is_v4(address) ? address.halves[1] : address.halves[0]);
}

static struct claim_key ue_key(unsigned kind, unsigned network, struct address address, unsigned bits)
{
    return (struct claim_key){prefix_of(address, bits).address, .kind = (uint8_t)kind,
                              .scope = (uint8_t)network, .bits = (uint16_t)bits};
}

void directory_begin_ue_search(struct directory *directory, struct directory_search *search, unsigned network,
                               struct address address)
{
    const struct extent *extent = extent_of(directory, CLAIM_DESTINATION, network, address);
    uint64_t long_ones = load(&extent->lengths[1]);
    int longest =
        long_ones ? 128 - __builtin_clzll(long_ones) : 64 - __builtin_clzll(load(&extent->lengths[0]) | 1);

    search->key = ue_key(CLAIM_DESTINATION, network, address, (unsigned)longest);
    directory_begin_search(directory, search);
}

const struct directory_entry *directory_find_ue(struct directory *directory, enum claim_kind kind,
                                                unsigned network, struct address address)
{
    const struct extent *extent = extent_of(directory, kind, network, address);

    if (rank_of(address) > load(&extent->highest) || ~rank_of(address) > load(&extent->not_lowest))
        return NULL;
    for (unsigned word = LENGTH_WORDS; word-- > 0;) {
        for (uint64_t left = load(&extent->lengths[word]); left;) {
            unsigned bit = 63 - (unsigned)__builtin_clzll(left);
            struct claim_key key = ue_key(kind, network, address, 64 * word + bit + 1);
            const struct directory_entry *entry = directory_find(directory, &key);
            if (entry)
                return entry;
            left ^= UINT64_C(1) << bit;
        }
    }
    return NULL;
}

static void raise_to(_Atomic uint64_t *value, uint64_t least)
{
    for (uint64_t old = load(value); old < least && !atomic_compare_exchange_weak(value, &old, least);)
        continue;
}

/* It grows by whole blocks, so that the line that all managers read is seldom written. */
static void extend(struct directory *directory, const struct claim_key *key)
{
    struct extent *extent = extent_of(directory, key->kind, key->scope, key->address);
    _Atomic uint64_t *word = &extent->lengths[(key->bits - 1) / 64];
    uint64_t bit = UINT64_C(1) << (key->bits - 1) % 64;
    unsigned known = address_is_v4(key->address) ? key->bits - 64U : key->bits;
    uint64_t block = UINT64_MAX >> MIN(known, 64 - EXTENT_BLOCK_BITS);

    raise_to(&extent->highest, rank_of(key->address) | block);
    raise_to(&extent->not_lowest, ~rank_of(key->address) | block);
    if (!(load(word) & bit))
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
        extend(directory, &entry->key);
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
