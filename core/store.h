/*
 * Where state outlives the process: entries of bytes under 64-bit keys, changed in atomic batches.
 * One thread at a time may use a store. Its calls block.
 *
 *   store.c        entries, their checksums, and maps of them
 *   store_lmdb.c   in a directory of this host
 *   store_redis.c  in Redis, which a standby shares
 *   store_batch.c  entries as one string, as Redis gets them
 */
#pragma once

#include "core/config_state.h"
#include "core/list.h"
#include "core/table.h"

enum {
    /*
     * Raised only when what is stored changes its meaning. A new field or kind of entry needs no new format.
     */
    STORE_FORMAT = 1,
    STORE_CHECKSUM_SIZE = 8,
};

#define STORE_START_AFRESH "ringwayd --fresh sets it aside and starts with no sessions"

/* One block from malloc. */
struct store_entry {
    struct list_link link;
    struct table_link by_key;
    uint64_t key; /* never 0 */
    uint32_t length;
    bool is_removal;
    bool is_first;   /* no store has had its key */
    uint8_t value[]; /* and then room for its checksum */
};

struct store_entry *store_entry_new(uint64_t key, struct bytes value);
struct store_entry *store_removal_new(uint64_t key);
void store_entries_free(struct list *entries);

/* The latest entry of each key, in the order in which they came. */
struct store_map {
    struct table by_key;
    struct list entries;
};

void store_map_init(struct store_map *map);
void store_map_destroy(struct store_map *map);
/* Takes the entry. A removal of what no store has had leaves nothing. */
void store_map_put(struct store_map *map, struct store_entry *entry);
/* Empties it. */
struct list store_map_take(struct store_map *map);

struct store_item {
    uint64_t key;
    struct bytes value;
};

/* By key. Free `items`. The values last until the store is next used. */
typedef ARRAY(struct store_item) store_contents;

enum store_outcome {
    STORE_DONE,
    STORE_TIGHT,    /* done, but there is room only for what is under way */
    STORE_FAILED,   /* for now, and perhaps after it was done: try the same again */
    STORE_DEPOSED,  /* another node has taken over */
    STORE_UNUSABLE, /* what it holds is damaged, or not for this release */
};

struct store {
    const struct store_type *type;
    char name[320]; /* for messages */
    bool is_shared; /* it has a standby */
    bool may_lag;   /* its host has failed, so it may lack what was acknowledged */
    size_t entries;
    /* Of a shared one, as last seen. */
    uint64_t token, serial;
    char holder[128]; /* the active node, or empty */
    bool is_vacant;   /* another node has given its place up */
};

/* Any outcome but STORE_DONE sets the error. */
struct store_type {
    /* Makes this node the one that writes, and gives all that is stored. It changes no entry. */
    enum store_outcome (*take_over)(struct store *store, store_contents *contents, struct error *error);
    /* All or nothing. With no entries, it tells whether a commit would work. */
    enum store_outcome (*commit)(struct store *store, struct list *entries, struct error *error);
    void (*close)(struct store *store);
    /* For a shared one: a standby's catching up, and the active node's leaving. */
    enum store_outcome (*follow)(struct store *store, struct error *error);
    void (*step_down)(struct store *store);
};

/* Call them before any thread starts. `afresh` sets aside what is there. `config` must outlive the store. */
struct store *store_open_lmdb(const struct config_state *config, bool afresh, struct error *error);
struct store *store_open_redis(const struct config_state *config, bool afresh, struct error *error);

/* For the stores. The value with its checksum, which covers the key too, and the way back. */
struct bytes store_seal(struct store_entry *entry);
bool store_is_intact(uint64_t key, struct bytes sealed);
/* Sets the error to "cannot use NAME: ", `why`, and what to do. Always false. */
bool store_refuse(const struct store *store, const char *why, struct error *error);
bool store_check_format(const struct store *store, struct bytes format, struct error *error);
