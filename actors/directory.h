/*
 * Which session has a TEID or a UE address, and which manager has that session.
 *
 * Managers read it with no lock, between directory_enter() and directory_leave(). They write it only when a
 * session changes, under the lock of one of many shards, and what they take out is freed once no reader can
 * see it.
 */
#pragma once

#include <ck_epoch.h>

#include "core/shared_set.h"
#include "session/claims.h"

struct directory_entry {
    struct claim_key key;
    struct owned_session *session; /* only its manager may follow this */
    uint8_t worker, association, service;
    bool exclusive, routed;

    struct directory_entry *next_of_session; /* its manager's */
    union {
        /*
         * A UE that attaches anew may get its address before its old session is deleted. The newest has it.
         */
        struct {
            struct directory_entry *newer, *older;
        };
        ck_epoch_entry_t retired;
    };
    uint64_t seid[]; /* one with `converged`, where other managers name the session */
};

struct directory;

/* One search in steps, so that those of a burst can wait for memory together. */
struct directory_search {
    struct claim_key key;
    const struct shared_set *set;
    uint32_t hash;
};

struct directory *directory_new(unsigned workers);
/* It must be empty, and no thread may use it. */
void directory_free(struct directory *directory);

/* All of these are for a manager's thread, and between the first two. */
void directory_enter(struct directory *directory, unsigned worker);
void directory_leave(void);
const struct directory_entry *directory_find(struct directory *directory, const struct claim_key *key);
/* The first step, for a search whose key is set. */
void directory_begin_search(struct directory *directory, struct directory_search *search);
/* The same for the longest prefix that a UE at `address` can have. */
void directory_begin_ue_search(struct directory *directory, struct directory_search *search, unsigned network,
                               struct address address);
/* By the longest prefix. `kind` is CLAIM_DESTINATION or CLAIM_SOURCE. */
const struct directory_entry *directory_find_ue(struct directory *directory, enum claim_kind kind,
                                                unsigned network, struct address address);
/* Takes a block from malloc, unless the key is another's. */
bool directory_add(struct directory *directory, struct directory_entry *entry);
/* Frees it. Returns the entry that has its key now, if any. */
const struct directory_entry *directory_remove(struct directory *directory, struct directory_entry *entry);

static inline void directory_continue_search(const struct directory_search *search)
{
    shared_set_prefetch_item(search->set, search->hash);
}

static inline const struct directory_entry *directory_end_search(const struct directory_search *search)
{
    return shared_set_find(search->set, search->hash, &search->key, sizeof search->key);
}

/* For any thread. */
bool directory_has(struct directory *directory, const struct claim_key *key);
bool directory_find_worker(struct directory *directory, const struct claim_key *key, unsigned *worker);
