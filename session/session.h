/* One PFCP session: plain data that one manager owns. It does no I/O, and takes the time from its context. */
#pragma once

#include "pfcp/name.h"
#include "session/context.h"
#include "session/rules.h"

/* One Downlink Data Report. */
struct notice {
    nanos due; /* 0 once it has been made */
    uint32_t far_id;
    uint16_t pdr_id;
    uint8_t qfi, dscp; /* or UNSET */
};

/* TS 29.244 5.2.3 and 5.2.4. */
struct idle {
    struct list held;  /* struct held_packet, oldest first */
    bool notified;     /* in this idle period */
    bool was_answered; /* that notification */
    uint8_t notice_count;
    uint16_t extended_count;
    struct notice *notices; /* of this idle period, from malloc. They are not stored. */
    nanos extended_until;   /* 0 for none */
};

struct session_rare {
    struct idle idle;
    struct volume retired; /* of the PDRs that are gone */
};

struct session {
    struct rules *rules;
    nanos due; /* when session_tick() has something to do, at the earliest */
    nanos last_packet;
    uint32_t inactivity_timer; /* seconds, 0 for none */
    bool inactivity_reported;
    struct session_rare *rare; /* NULL until it is needed, then from malloc */
    struct flows *flows;       /* NULL while it remembers none */
    char imsi[PFCP_IMSI_SIZE];
};

/* What its owner has to do for a session, apart from passing on usage. */
struct session_events {
    uint16_t downlink_data; /* a bit for each of its notices that is to be sent */
    bool inactive;
    bool quota_renewed; /* what was buffered for lack of it may go */
};

/* Does what is due. Usage goes to the context's records. */
struct session_events session_tick(struct session_context *context, struct session *session);
/* Reports all usage with `trigger`, discards the buffer, and frees the rules. */
void session_end(struct session_context *context, struct session *session, uint32_t trigger);

/* The first is for reading, and the second for writing. */
const struct session_rare *session_rare(const struct session *session);
struct session_rare *session_own_rare(struct session *session);

/* All that its PDRs ever matched. */
struct volume session_traffic(const struct session *session);
bool session_is_in_set(const struct session *session, const struct pfcp_fq_csid *set);

static inline void session_wake_by(struct session *session, nanos deadline)
{
    session->due = MIN(session->due, deadline);
}
