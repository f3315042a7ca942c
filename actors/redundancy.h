/*
 * Whether this process is the active node or its standby. The active one has a struct node, and the standby
 * only follows the store. It is not for Ringway to elect one: it takes over when it is told to, or finds
 * that it has been given the PFCP address, and the store's token fences the other.
 *
 * The main thread makes every change of role, and is woken for one by REDUNDANCY_SIGNAL.
 */
#pragma once

#include <signal.h>

#include "actors/node.h"
#include "core/store.h"

#define REDUNDANCY_SIGNAL SIGRTMIN

struct policy_file;

struct redundancy_status {
    bool is_active, wants_active;
    const char *reason;     /* for its role */
    nanos since, stored_at; /* wall. The latter is of the last good exchange with the store. */
    uint64_t token, serial, entries;
    char holder[sizeof((struct store *)0)->holder];
    struct error alarm;
};

struct redundancy {
    const struct config *config;
    struct policy_file *policy; /* as it was at the start */
    struct store *store;        /* NULL with no `state` */
    bool has_started;
    nanos next_try;

    pthread_mutex_t lock; /* of the rest */
    pthread_cond_t changed;
    struct redundancy_status status;
    const char *next_reason;
};

/* For the main thread. Open it before any other starts. */
struct redundancy *redundancy_open(const struct config *config, struct policy_file *policy, bool afresh,
                                   struct error *error);
void redundancy_close(struct redundancy *redundancy);
/*
 * One step of a process that has no node. Sets `*node` to one that is restored and not yet started, if it is
 * to be active. `config` must outlive that node. False if the process cannot go on.
 */
bool redundancy_step(struct redundancy *redundancy, const struct config *config, struct node **node,
                     struct error *error);
/* How long a standby may wait before its next step. */
#define REDUNDANCY_STEP (50 * MILLISECOND)
/* The node has started, or has stopped to make this the standby. */
void redundancy_note_role(struct redundancy *redundancy, bool is_active);

/* For any thread. */
struct redundancy_status redundancy_status(struct redundancy *redundancy);
/* Asks for a role, and waits a few seconds for it. After a failure, it goes on trying. */
bool redundancy_ask(struct redundancy *redundancy, bool active, struct error *error);
void redundancy_set_alarm(struct redundancy *redundancy, const char *text);
/* For the thread that has the store. */
void redundancy_note_commit(struct redundancy *redundancy, enum store_outcome outcome);
