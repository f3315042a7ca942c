/* What trace.c and trace_taps.c share. */
#pragma once

#include "actors/node.h"
#include "actors/trace.h"

/* A session whose PFCP is wanted. The control thread knows a session only by the SEIDs in its messages. */
struct followed {
    uint64_t seid, cp_seid;           /* no `seid` until it is established */
    struct address asker, cp_address; /* either may be unknown */
    uint32_t sequence;                /* of its last request, whose refusal may carry no SEID */
};

struct trace {
    struct node *node;
    struct trace_terms terms;
    struct mailbox *mailbox;
    _Atomic uint64_t missed;
    struct rate_limit rates[NODE_MAX_ACTORS];

    pthread_mutex_t lock; /* for what follows, which only signalling touches */
    uint64_t followed_count;
    struct followed followed[TRACE_MAX_SESSIONS];
};
