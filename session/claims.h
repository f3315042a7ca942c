/* What a session's rules need to be found by: the keys under which its owner enters it in the directory. */
#pragma once

#include "session/rules.h"

enum claim_kind {
    CLAIM_TUNNEL,        /* scope: a service */
    CLAIM_DESTINATION,   /* scope: a data network */
    CLAIM_SOURCE,        /* scope: a data network */
    CLAIM_REMOTE_TUNNEL, /* for Error Indications */
};

/* It has no padding. */
struct claim_key {
    struct address address;
    uint32_t teid;
    uint8_t kind, scope;
    uint16_t bits;
};

struct claim {
    struct claim_key key;
    uint32_t pdr_id; /* the one to blame if it is taken */
    bool exclusive;  /* no other session may have it, not even of the same control plane */
    bool routed;     /* it may lie outside its data network's subnets */
    bool held;       /* for the owner to note that the session has it already */
    uint8_t service; /* that sends to a remote tunnel */
};

typedef ARRAY(struct claim) claim_list;

/* Sorted, and each key once. False if the arena is full. */
bool claims_of(const struct rules *rules, struct arena *arena, claim_list *claims);
struct claim *claims_find(claim_list claims, const struct claim_key *key);
