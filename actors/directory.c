#include "actors/directory.h"

#include <ck_hs.h>
#include <pthread.h>

#include "core/config.h"
#include "core/hash.h"
#include "core/memory.h"

enum {
    /* Enough that growing one of them is a short pause, also with millions of sessions. */
    SHARD_BITS = 8,
    FIRST_CAPACITY = 8,
    LENGTH_WORDS = ADDRESS_BITS / 64,
};

struct directory {
    ck_hs_t sets[1 << SHARD_BITS];
    /* Bit n: a prefix of n + 1 bits was claimed at some time. By kind, data network and family. */
    _Atomic uint64_t lengths[2][CONFIG_MAX_NETWORKS][2][LENGTH_WORDS];
    pthread_mutex_t locks[1 << SHARD_BITS];
    ck_epoch_t epoch;
    unsigned workers;
    ck_epoch_record_t records[];
};

/* Concurrency Kit gives its allocator no context. NULL outside a manager's round. */
static _Thread_local ck_epoch_record_t *own_record;

struct set_memory {
    ck_epoch_entry_t retired;
    uint8_t memory[];
};

static void free_set_memory(ck_epoch_entry_t *retired)
{
    free(retired);
}

static void *set_allocate(size_t size)
{
    return ((struct set_memory *)allocate(sizeof(struct set_memory) + size))->memory;
}

static void set_release(void *memory, UNUSED size_t size, bool defer)
{
    struct set_memory *block = CONTAINER_OF(memory, struct set_memory, memory);

    if (defer)
        ck_epoch_call(own_record, &block->retired, free_set_memory);
    else
        free(block);
}

static unsigned long hash_key(const void *key, UNUSED unsigned long seed)
{
    return hash_words(key, sizeof(struct claim_key) / sizeof(uint32_t));
}

static bool keys_equal(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct claim_key)) == 0;
}

static unsigned shard_of(unsigned long hash)
{
    return hash >> (8 * sizeof hash - SHARD_BITS);
}

struct directory *directory_new(unsigned workers)
{
    static struct ck_malloc allocator = {.malloc = set_allocate, .free = set_release};
    struct directory *directory = allocate_aligned(sizeof *directory + workers * sizeof(ck_epoch_record_t));

    directory->workers = workers;
    ck_epoch_init(&directory->epoch);
    for (unsigned worker = 0; worker < workers; worker++)
        ck_epoch_register(&directory->epoch, &directory->records[worker], NULL);
    for (size_t i = 0; i < COUNT_OF(directory->sets); i++) {
        pthread_mutex_init(&directory->locks[i], NULL);
        ck_hs_init(&directory->sets[i], CK_HS_MODE_SPMC | CK_HS_MODE_OBJECT | CK_HS_MODE_DELETE, hash_key,
                   keys_equal, &allocator, FIRST_CAPACITY, 0);
    }
    return directory;
}

void directory_free(struct directory *directory)
{
    if (!directory)
        return;
    for (unsigned worker = 0; worker < directory->workers; worker++)
        ck_epoch_reclaim(&directory->records[worker]);
    for (size_t i = 0; i < COUNT_OF(directory->sets); i++)
        ck_hs_destroy(&directory->sets[i]);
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
    unsigned long hash = hash_key(key, 0);

    return ck_hs_get(&directory->sets[shard_of(hash)], hash, key);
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
    unsigned long hash = hash_key(&entry->key, 0);
    unsigned shard = shard_of(hash);
    void *replaced;

    if (entry->key.bits > 0)
        note_length(directory, &entry->key);
    pthread_mutex_lock(&directory->locks[shard]);
    struct directory_entry *old = ck_hs_get(&directory->sets[shard], hash, entry);
    bool added =
        (!old || may_shadow(entry, old)) && ck_hs_set(&directory->sets[shard], hash, entry, &replaced);
    if (added && old) {
        entry->older = old;
        old->newer = entry;
    }
    pthread_mutex_unlock(&directory->locks[shard]);
    return added;
}

static void free_entry(ck_epoch_entry_t *retired)
{
    free(CONTAINER_OF(retired, struct directory_entry, retired));
}

const struct directory_entry *directory_remove(struct directory *directory, struct directory_entry *entry)
{
    unsigned long hash = hash_key(&entry->key, 0);
    ck_hs_t *set = &directory->sets[shard_of(hash)];
    void *replaced;

    pthread_mutex_lock(&directory->locks[shard_of(hash)]);
    if (entry->older)
        entry->older->newer = entry->newer;
    if (entry->newer)
        entry->newer->older = entry->older;
    else if (entry->older)
        ck_hs_fas(set, hash, entry->older, &replaced);
    else
        ck_hs_remove(set, hash, entry);
    const struct directory_entry *heir = entry->newer ? ck_hs_get(set, hash, entry) : entry->older;
    pthread_mutex_unlock(&directory->locks[shard_of(hash)]);
    ck_epoch_call(own_record, &entry->retired, free_entry);
    return heir;
}

bool directory_find_worker(struct directory *directory, const struct claim_key *key, unsigned *worker)
{
    unsigned shard = shard_of(hash_key(key, 0));

    pthread_mutex_lock(&directory->locks[shard]);
    const struct directory_entry *entry = directory_find(directory, key);
    if (entry)
        *worker = entry->worker;
    pthread_mutex_unlock(&directory->locks[shard]);
    return entry != NULL;
}

bool directory_has(struct directory *directory, const struct claim_key *key)
{
    unsigned worker;

    return directory_find_worker(directory, key, &worker);
}
