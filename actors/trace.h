/*
 * Traces: copies of PFCP messages and packets, on their way from the actors to one reader.
 *
 * An actor that has no trace pays one test of `traces.count`. One that has never waits for the reader: what
 * does not fit the trace's mailbox, or is above its rate, is counted as missed.
 */
#pragma once

#include "actors/actor.h"
#include "actors/selector.h"

struct control;
struct manager;

enum {
    TRACE_PACKET_SIZE = 2048, /* the rest of a longer one is cut off */
    TRACE_PACKET_RATE = 5000, /* a second, of each worker */
    TRACE_MAX_SESSIONS = 256, /* whose PFCP is followed. A further one takes the place of the oldest. */
};

/* Bits of what a trace wants, and the kind of an event. */
enum trace_kind {
    TRACE_PFCP = 1 << 0,
    TRACE_SIGNALLING = 1 << 1, /* GTP-U's own messages */
    TRACE_TUNNELLED = 1 << 2,
    TRACE_PLAIN = 1 << 3, /* from a data network */
};

struct trace_terms {
    unsigned kinds;
    bool only_drops;
    struct session_selector subscriber; /* with no terms, anybody */
    struct address peer;                /* if set, the other end */
};

/* What became of a user's packet. */
struct trace_fate {
    uint64_t seid; /* 0 if no session took it */
    char imsi[PFCP_IMSI_SIZE];
    bool has_pdr, has_far, was_held;
    uint32_t pdr_id, far_id; /* of a derived PDR, the control plane knows the low 16 bits */
    uint8_t direction, dropped;
    uint8_t exit, via; /* with neither a drop nor a FAR, it was buffered */
    struct address peer;
    uint32_t teid;
};

struct trace_event {
    struct message header; /* its type is an enum trace_kind */
    nanos wall;
    bool is_sent;
    uint8_t via;            /* its service or data network */
    struct endpoint remote; /* none from a data network, or out of a buffer */
    struct trace_fate fate;
    size_t whole_length, length;
    uint8_t wire[];
};

/* For the reader, which is not an actor. */

struct trace;

/* It is on in every actor when this returns. */
struct trace *trace_start(struct node *node, const struct trace_terms *terms, struct error *error);
/* Turns it off, and returns what was not yet taken. */
struct list trace_stop(struct trace *trace, uint64_t *missed);
/* Readable when there may be events. */
int trace_wakeup_fd(const struct trace *trace);
/* For the caller to free, oldest first. If there are none, it may sleep. */
struct list trace_take(struct trace *trace);
uint64_t trace_missed(const struct trace *trace);
/* On its manager: from now on, the PFCP of this session is the subscriber's. */
void trace_follow(struct trace *trace, const struct owned_session *owned);

struct trace_fate trace_fate_of(const struct owned_session *owned, const struct packet *packet,
                                const struct verdict *verdict);

/* For an actor that has traces. */

static inline bool trace_is_on(const struct actor *actor)
{
    return __builtin_expect(actor->traces.count > 0, 0);
}

void trace_pfcp(struct control *control, struct bytes datagram, struct endpoint remote, bool is_sent);
/* After a request has changed the session, which may only now match. */
void trace_change(struct manager *manager, const struct owned_session *owned,
                  const struct session_request_message *request);
void trace_packet(struct manager *manager, const struct owned_session *owned, const struct packet *packet,
                  const struct verdict *verdict, const struct endpoint *from);
/* For one that no session takes. `fault` is DROP_NONE if it could be read. */
void trace_stray(struct manager *manager, const struct packet *packet, enum drop_reason fault,
                 const struct endpoint *from);
void trace_signalling(struct actor *actor, unsigned service, struct endpoint to, struct bytes message);
