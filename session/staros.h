/*
 * What a StarOS control plane's private IEs mean for a session.
 *
 * The rules keep the IEs as they came, each with its rule. All else is compiled from those at each change.
 */
#pragma once

#include "pfcp/staros.h"
#include "session/change.h"
#include "session/packet.h"

/* The values of Cisco's Rate-Limit-Action AVP. The guide gives none. */
enum staros_action {
    STAROS_FORWARD,
    STAROS_DROP,
    STAROS_MARK,
};

/* One for each QER. */
struct staros_qer {
    struct staros_policer {
        uint32_t burst; /* bytes, or 0 for the usual */
        struct staros_outcome {
            uint8_t action, dscp;
        } conform, exceed;
    } of[DIRECTIONS];
};

/* One for each FAR. */
struct staros_far {
    struct address_pair next_hop;
    uint8_t inner_tos, inner_mask;
    bool copies_inner_dscp;
};

/* Takes the next IE off a session's `staros_ies`. */
bool staros_next_kept(struct reader *kept, struct staros_ie *ie);

/* The number in one of the IEs of a Create BLI, or 0. */
uint64_t staros_bli_number(struct bytes bli, unsigned type);

/* Steps of a change. The first is for a draft whose PDRs are updated, and the second for one whose
 * references are resolved. */
bool staros_take_ies(struct change *change);
bool staros_compile(struct change *change);

/* Carries out the Recalculate Measurement IEs of a request that was accepted, or of a report's answer. */
void staros_recalculate(struct session_context *context, struct session *session,
                        const struct pfcp_message *message);
