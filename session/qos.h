/* QoS enforcement (TS 29.244 5.4.3 and 5.4.4): gates, bit rates and packet rates. */
#pragma once

#include "session/packet.h"

/* Works out what each PDR's QERs mean together. For rules whose references are resolved. */
void qos_compile(struct rules *rules);

static inline bool qos_gate_is_closed(const struct rules *rules, const struct pdr *pdr)
{
    FOR_EACH (ref, pdr->qers)
        if (rules->qers.items[ref->index].settings.closed[pdr->direction])
            return true;
    return false;
}

/* A packet passes all its QERs and is charged to all, or is charged to none. */
enum drop_reason qos_police(const struct session_context *context, struct rules *rules, const struct pdr *pdr,
                            const struct packet *packet);
/* The same with burst sizes, and actions for what conforms and what exceeds. It may mark the verdict. */
enum drop_reason qos_police_for_staros(const struct session_context *context, struct rules *rules,
                                       const struct packet *packet, struct verdict *verdict);
