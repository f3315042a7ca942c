/* Idle mode (TS 29.244 5.2.3 and 5.2.4): a session's buffer, and when its control plane is told. */
#pragma once

#include "session/packet.h"

/* One block from malloc. */
struct held_packet {
    struct list_link link;
    nanos since;
    struct entry entry;
    uint16_t pdr_id;
    bool was_copied;
    uint32_t length, data_length;
    uint8_t wire[];
};

static inline bool idle_holds(const struct far *far, const struct packet *packet)
{
    unsigned action = far->settings.action;

    /* What was buffered waits on for a FAR that forwards, but has no tunnel yet. */
    if (action & PFCP_FORW)
        return far->exit == EXIT_NOWHERE && (packet->held_since || action & PFCP_NOCP);
    return action & (PFCP_BUFF | PFCP_NOCP) && !(action & PFCP_DROP);
}

enum drop_reason idle_hold(struct session_context *context, struct session *session,
                           const struct packet *packet, struct verdict verdict);
/*
 * For a packet whose FAR has NOCP. Only the first of an idle period is reported, or the first of each flow.
 */
void idle_notify(struct session_context *context, struct session *session, const struct packet *packet,
                 struct verdict verdict);
/* A bit for each of the notices that is to be sent now. */
uint16_t idle_tick(struct session_context *context, struct session *session);

/* Empties the buffer, for the caller to put each packet through the session again, and free it. */
struct list idle_release(struct session_context *context, struct session *session);
/* Discards the buffer, and starts a new idle period. It leaves nothing to free. */
void idle_reset(struct session_context *context, struct session *session);

/* After the session's rules have replaced `old`. */
void idle_follow_change(struct session_context *context, struct session *session, const struct rules *old,
                        bool drop_buffered);
/* Takes the control plane's answer to a Downlink Data Report, or NULL if it never came. */
void idle_take_answer(struct session_context *context, struct session *session,
                      const struct pfcp_message *answer);
