/* A session's roaming status, the placeholder PDRs of a visited UPF, and the counting by both. */
#pragma once

#include "session/packet.h"

/* Marks the placeholders. For rules that are otherwise compiled. */
void roaming_compile(struct rules *rules);
/*
 * The placeholder that holds the packet unclassified, or NULL. `matched` is the PDR that it matches, if any.
 */
struct pdr *roaming_placeholder(const struct rules *rules, const struct packet *packet, struct pdr *matched);

/* Sets the status of the session's new rules. `old` is NULL for a new session. */
void roaming_follow_change(struct session_context *context, struct session *session, const struct rules *old);

static inline struct tally_group *roaming_group(struct session_context *context, const struct rules *rules)
{
    return &context->tallies.groups[rules->tally_network][rules->roaming_status];
}

/* Once its fate is known. With no `far` it was discarded, and then there may be no `pdr`. */
static inline void roaming_count(struct session_context *context, const struct rules *rules,
                                 const struct packet *packet, const struct pdr *pdr, const struct far *far)
{
    unsigned kind = far ? pdr->direction : TALLY_DISCARDED, qos = pdr ? pdr->qos_class : 0;
    size_t length = packet->data.length;

    tally_count(&roaming_group(context, rules)->traffic, kind, length);
    if (packet->tunnel) {
        qos = qos ? qos : packet->tunnel->container.qfi;
        tally_count(&context->tallies.services[packet->entry.via][qos], kind, length);
    }
    const struct far *exit = far || !pdr || packet->tunnel ? far : &rules->fars.items[pdr->far.index];
    if (exit && exit->exit == EXIT_TUNNEL)
        tally_count(&context->tallies.services[exit->via][qos], kind, length);
}

/* The same for one that is thrown out of the buffer. */
void roaming_count_discarded(struct session_context *context, const struct rules *rules,
                             const struct pdr *pdr, struct entry entry, size_t length);

/* For one from a tunnel that no session has. */
static inline void roaming_count_stray(struct session_context *context, const struct packet *packet)
{
    tally_count(&context->tallies.services[packet->entry.via][0], TALLY_DISCARDED,
                packet->tunnel->payload.length);
}
