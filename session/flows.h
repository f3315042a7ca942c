/*
 * What a session remembers of its connections, and of the addresses that DNS gave it. Only a session that
 * detects applications or redirects has any. At a limit it forgets its own oldest, and never another
 * session's.
 */
#pragma once

#include "core/table.h"
#include "session/redirect.h"
#include "session/session.h"
#include "session/sniff.h"

enum {
    FLOW_MAX_MATCHES = 4,    /* PFDs that name one site, and applications of one flow */
    FLOWS_GUARANTEED = 16,   /* to a session, even when its worker's table is full */
    FLOWS_MAX_OPENINGS = 32, /* of a session */
    WORKER_MAX_OPENINGS = 4096,
};

/* The `mark` of some PFDs, or of a portal. The latest comes first, and 0 ends them. */
struct marks {
    uint32_t of[FLOW_MAX_MATCHES];
};

/* It has no padding. That of an address from DNS has only `remote`. */
struct flow_key {
    const struct session *session;
    struct address ue, remote;
    uint16_t ue_port, remote_port;
    uint32_t protocol;
};

/* The start of a connection whose name did not come in its first segment. */
struct opening {
    uint32_t sequence, length;
    uint32_t ahead_start, ahead_end; /* what came before its turn */
    uint8_t data[SNIFF_MAX_BYTES];
};

struct flow {
    struct flow_key key;
    struct table_link entry;
    struct list_link link;
    nanos expiry, queued_at;
    uint32_t epoch;                          /* of the session's, when `applications` was worked out */
    uint16_t applications[FLOW_MAX_MATCHES]; /* as a PDR numbers them; 0 ends them */
    struct marks by_dns, by_name;
    bool has_name, is_read, is_closing, has_start;
    uint32_t start; /* the sequence number after the UE's SYN */
    struct opening *opening;
};

/* One session's. */
struct flows {
    struct list connections, addresses; /* the longest unused first */
    uint32_t epoch;                     /* it moves on with the session's rules, and with the policy */
    unsigned openings;
    nanos sweep_due;
    struct rate_limit answers;
};

/* What the sessions of one manager share. */
struct inspector {
    struct table flows;
    unsigned openings;
    struct redirect_answer answer;
};

/* NULL if there is no memory for it. */
struct inspector *inspector_new(const struct config *config);
/* After all its sessions have ended. */
void inspector_free(struct inspector *inspector);

/* Makes the session's own if it has none yet. */
struct flows *flows_of(struct session_context *context, struct session *session);
/* The packet's flow, kept alive, and new if it had none or `opens` it. It starts with the marks of its
 * address. */
struct flow *flows_follow(struct session_context *context, struct session *session,
                          const struct ip_packet *packet, enum direction direction, bool opens);
void flows_remember(struct session_context *context, struct session *session, struct address address,
                    uint32_t mark, nanos lifetime);
/* NULL for an address that the session has not remembered. */
const struct marks *flows_recall(struct session_context *context, const struct session *session,
                                 struct address address);

/* False if there is no room for another. */
bool flows_begin_opening(struct session_context *context, struct flows *flows, struct flow *flow);
void flows_end_opening(struct session_context *context, struct flows *flows, struct flow *flow);

/* Forgets what has expired. */
void flows_tick(struct session_context *context, struct session *session);
void flows_free(struct session_context *context, struct session *session);

static inline bool marks_have(const struct marks *marks, uint32_t mark)
{
    for (unsigned i = 0; i < FLOW_MAX_MATCHES; i++)
        if (marks->of[i] == mark)
            return true;
    return false;
}

static inline void marks_add(struct marks *marks, uint32_t mark)
{
    if (marks_have(marks, mark))
        return;
    memmove(marks->of + 1, marks->of, sizeof marks->of - sizeof mark);
    marks->of[0] = mark;
}
