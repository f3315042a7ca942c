/* What a node stores: the kinds of entry, and their forms. docs/state.md describes them. */
#pragma once

#include "actors/messages.h"
#include "core/image.h"
#include "core/store.h"

/* A key is a kind, above a number. A node is restored in their order. These numbers are stored. */
enum stored_kind {
    STORED_NODE = 1,
    STORED_ASSOCIATION = 2, /* numbered by its slot */
    STORED_APPLICATION = 3, /* numbered by a hash of its ID */
    STORED_SESSION = 4,
    STORED_RUNNING = 5, /* what has changed in the session of that number since it was stored whole */
    STORED_ACCOUNT = 6,
    STORED_FILING = 7,
    STORED_ANSWERS = 8,
    STORED_PRIMED = 9,
    STORED_PRIMING_PART = 10, /* of a text that lacks others */
    STORED_KIND_LIMIT,
};

enum {
    STORED_NUMBER_BITS = 56,
    STORED_ANSWER_TAG = 1, /* of the items of STORED_ANSWERS */
};

static inline uint64_t stored_key(enum stored_kind kind, uint64_t number)
{
    return (uint64_t)kind << STORED_NUMBER_BITS | number;
}

static inline uint64_t stored_number(uint64_t key)
{
    return key & ((UINT64_C(1) << STORED_NUMBER_BITS) - 1);
}

struct stored_node {
    struct pfcp_node_id id;
    uint32_t recovery_time;
    uint32_t released_epoch; /* of the answers to peers that have gone */
};

struct stored_answer {
    struct transaction_key *key;
    uint32_t association; /* MAX_ASSOCIATIONS for a peer that has gone */
    uint32_t epoch;
    uint8_t cause;
    nanos answered_at;
    struct bytes answer;
};

struct stored_answers {
    ARRAY(struct stored_answer) all;
};

/* Its PFDs, as their PFD Contents IEs came. */
struct stored_application {
    struct bytes id;
    ARRAY(struct bytes) contents;
};

/* All the policy that was primed, as JSON. */
struct stored_primed {
    struct bytes text;
};

/* A request that was answered, and whose effect waits for others. */
struct stored_request {
    uint8_t association;
    uint32_t epoch;
    struct bytes wire;
};

extern const struct image_form stored_primed_form, stored_request_form;
extern const struct image_form stored_node_form, peer_form, owned_session_form, account_form, filing_form;
extern const struct image_form stored_answer_form, stored_answers_form, stored_application_form;

/* Appends the image to `scratch`, whose `data` is from malloc, and grows. With a `tag`, as an item. */
void stored_write(struct writer *scratch, uint8_t tag, const struct image_form *form, const void *value,
                  const struct image_context *context);
struct store_entry *stored_entry(struct writer *scratch, uint64_t key, const struct image_form *form,
                                 const void *value, const struct image_context *context);
