/*
 * The control thread's side of saved state. docs/state.md says what it promises.
 *
 * Every change passes through here, so one commit has a session, its usage and its answer, or none of them.
 * While the keeper stores one commit, the next gathers. Whatever would tell the outside of a change waits for
 * the commit that has it. With no `state`, each of these functions does nothing, or sends at once.
 *
 *   keeping.c          commits, and what waits for them
 *   keeping_entries.c  the entries of associations, usage and answers
 *   keeper.c           the thread that waits for the store
 *   manager_state.c    the entries of sessions
 *   stored.c           their forms
 *   restore*.c         the way back
 *   redundancy.c       the roles of active node and standby
 */
#pragma once

#include "actors/datagram_queue.h"
#include "actors/messages.h"
#include "core/store.h"
#include "core/timer.h"
#include "session/policy.h"

struct account;
struct control;
struct filing;
struct node;
struct peer;
struct request;

struct commit_message {
    struct message header;
    uint64_t number;
    uint64_t answers; /* the number of the first entry of answers that comes after it */
    struct list entries;
    enum store_outcome outcome;
    struct error error;
};

struct keeping {
    bool is_on;
    struct store_map changes;
    struct list changed_accounts;
    struct writer scratch;
    uint64_t node_digest, peer_digests[MAX_ASSOCIATIONS]; /* of what was last stored */
    struct writer answers;                                /* the entry that is being filled */
    uint64_t first_answers, next_answers, stored_answers; /* numbers of such entries */

    uint64_t gathering, stored;    /* numbers of commits */
    bool is_busy, wants_probe;     /* a probe is a commit that may be empty */
    struct commit_message *failed; /* to be tried again */
    struct timer timer;
    struct datagram_queue held, parked; /* on their way out, and in */
    struct message *filings;            /* for the recorder, once the commit `filings_after` is stored */
    uint64_t filings_after;
    bool is_unparking;

    enum store_outcome health;
    bool is_closing, is_closed;
    unsigned finished_managers;
};

/* keeping.c */
void keeping_init(struct control *control);
/* Also frees the usage that a node with saved state still has when it stops. */
void keeping_destroy(struct control *control);
void keeping_end_round(struct control *control);
void keeping_take_entries(struct control *control, struct list *entries);
void keeping_take_commit(struct control *control, struct commit_message *commit);

/* False if the request is to wait until a shared store has shown that it works. It then comes again. */
bool keeping_admits(struct control *control, const struct pfcp_frame *request, struct endpoint from);
/* The cause with which to refuse a request of that type, or 0. */
uint8_t keeping_refusal(const struct control *control, unsigned type);
void keeping_send_answer(struct control *control, struct transaction *transaction);
void keeping_send_request(struct control *control, struct request *request);
void keeping_send_filings(struct control *control, struct message *filings);

/* For a thread that is not an actor. Stops the managers, and stores all as it is. */
void keeping_stop(struct node *node);

/* keeping_entries.c */
void keeping_note_account(struct control *control, struct account *account);
void keeping_drop_account(struct control *control, struct account *account);
void keeping_note_filing(struct control *control, struct filing *filing);
void keeping_drop_filing(struct control *control, const struct filing *filing);
/* For a PFD Management Request that has taken the place of `old`. */
void keeping_note_pfds(struct control *control, const struct policy *old, provision_list provisions);
void keeping_note_primed(struct control *control, const struct policy_file *file);
/* `*number` is 0 at first. */
void keeping_note_priming_part(struct control *control, uint64_t *number, const struct peer *peer,
                               struct bytes request);
void keeping_drop_priming_part(struct control *control, uint64_t number);
/* For keeping.c. The second is for a commit that is about to leave. */
void keeping_note_answer(struct control *control, struct transaction *transaction);
void keeping_complete_changes(struct control *control);
void keeping_free_usage(struct control *control);

/* keeper.c. It answers each MESSAGE_COMMIT with the same message. */
bool keeper_make(struct node *node, struct error *error);
