/*
 * Peers' requests, from their arrival until no repetition can come any more (TS 29.244 6.4).
 *
 * A request is a repetition only if all its bytes are, and its sender has not restarted since: a control
 * plane that starts afresh uses the same sequence numbers again.
 */
#pragma once

#include "core/config.h"
#include "core/list.h"
#include "core/table.h"
#include "core/timer.h"
#include "pfcp/codec.h"

struct control;
struct peer;

/* It has no padding. */
struct transaction_key {
    struct address address;
    uint64_t digest;
    uint32_t sequence;
    uint16_t port, type;
};

struct transaction {
    struct transaction_key key;
    struct table_link by_key;
    struct list_link link; /* once answered, by age. Until then its owner's to use. */
    struct peer *peer;     /* NULL for none */
    uint32_t epoch;        /* the peer's, when it was answered */
    uint8_t cause;
    bool has_priority;
    uint8_t priority;
    nanos answered_at; /* 0 until then */
    size_t length;     /* of the answer, and until that is set, of the request */
    uint8_t *answer;
    uint64_t stored_as; /* the number of the entry that has it */
};

enum {
    ANSWERS_SEQUENCE_SLOTS = 1 << 22
};

struct answers {
    struct table transactions;
    struct list answered;
    size_t bytes;
    nanos life;
    struct timer expiry;
    /* How many transactions fall on each slot. It shows most requests to be new without hashing them. */
    uint8_t by_sequence[ANSWERS_SEQUENCE_SLOTS];
};

bool answers_init(struct answers *answers, const struct config *config);
/* For a new pfcp.retransmit. */
void answers_reconfigure(struct answers *answers, const struct config *config);
void answers_destroy(struct answers *answers);

static inline size_t answers_size(const struct answers *answers)
{
    return answers->bytes + answers->transactions.count * sizeof(struct transaction);
}

/* True for a repetition, which has then been dealt with. */
bool answers_repeat(struct control *control, const struct pfcp_frame *request, struct endpoint from);
/* For a request that is no repetition. The caller owes it an answer. */
struct transaction *answers_begin(struct control *control, const struct pfcp_frame *request,
                                  struct endpoint from);
void answers_set(struct transaction *transaction, struct bytes answer, uint8_t cause);
void answers_set_message(struct control *control, struct transaction *transaction,
                         const struct pfcp_message *response);
/* Sends what was set. With no `peer`, it is not kept. */
void answers_send(struct control *control, struct transaction *transaction);
/* Such a refusal is not kept, so a repetition gets a new chance. `peer`, if any, is told of the load. */
void answers_refuse(struct control *control, struct transaction *transaction,
                    const struct pfcp_frame *request, const struct peer *peer, struct pfcp_refusal refusal);

/* The two halves of answers_begin() and answers_send() that need no message, for what is restored. */
struct transaction *answers_add(struct answers *answers, const struct transaction_key *key);
void answers_keep(struct control *control, struct transaction *transaction, nanos answered_at);

/* For an answer that would come out the same again. With no `cause`, the message has none. */
void answers_send_once(struct control *control, struct endpoint to, const struct pfcp_message *response);
/* The response that refuses `request`. */
struct pfcp_message answers_refusal(const struct control *control, const struct pfcp_frame *request,
                                    struct pfcp_refusal refusal);
