/*
 * What a session would do with a packet. The packet takes the real path through a copy of the session, so the
 * answer cannot drift from the truth, and nothing is counted, policed or reported.
 */
#pragma once

#include "actors/manager.h"
#include "actors/trace.h"
#include "admin/tuple.h"
#include "core/json.h"

struct rehearsal {
    struct tuple flow;
    enum direction direction;
    size_t size; /* of the IP packet, or 0 for a small one */
    bool has_qfi, has_teid;
    uint8_t qfi;
    uint32_t teid;

    /* What came of it. */
    struct trace_fate fate;
    struct entry entry; /* ARRIVES_NEVER if no PDR is for this direction */
    json_t *arrival;
    json_t *pdrs;    /* why each does or does not take it */
    json_t *effects; /* what the rules of the one that does would do */
};

/* On the session's manager. */
void rehearse(struct manager *manager, const struct owned_session *owned, struct rehearsal *rehearsal);
