/*
 * Application detection (TS 29.244 5.2.1A.4), and its start and stop reports (5.4.11).
 *
 * PFDs are matched once a flow, and again only if its name comes later or the rules or the policy change. Any
 * other packet costs one look-up. Nothing here is called for a session whose rules lack `inspects`.
 */
#pragma once

#include "session/flows.h"
#include "session/packet.h"

/*
 * Before classification. Learns what the packet has to tell, and returns its flow, or NULL if none is kept.
 */
const struct flow *detect_inspect(struct session_context *context, struct session *session,
                                  const struct packet *packet);
/* For a packet that has matched a PDR with an application. */
void detect_note_traffic(struct session_context *context, struct session *session, const struct pdr *pdr,
                         const struct ip_packet *packet);
/* Reports the applications that have fallen silent, or that a new policy can no longer detect. */
void detect_tick(struct session_context *context, struct session *session);

/* `application` is a PDR's. */
static inline bool detect_is_of(const struct flow *flow, uint16_t application)
{
    for (unsigned i = 0; flow && application && i < FLOW_MAX_MATCHES; i++)
        if (flow->applications[i] == application)
            return true;
    return application == 0;
}

/*
 * For detect_report.c: looks the session's applications up in the policy, and tells whether one has a flow.
 */
void detect_resolve(const struct session_context *context, struct session *session);
bool detect_has_flow(const struct session *session, const struct application_use *use);
