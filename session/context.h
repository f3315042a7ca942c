/* What the sessions of one manager share, and all that they know of the world. One thread. */
#pragma once

#include "core/arena.h"
#include "core/config.h"
#include "core/list.h"
#include "core/memory.h"
#include "session/counters.h"
#include "session/record.h"
#include "session/tally.h"

struct session_context {
    const struct config *config;
    nanos now, wall;    /* the same instant */
    struct arena arena; /* its owner resets it between requests */

    /* A TEID that no tunnel has, and a free prefix of a data network, of the length that `chosen` has. */
    uint32_t (*choose_teid)(struct session_context *context);
    bool (*choose_address)(struct session_context *context, unsigned network, bool v4, struct prefix *chosen);

    struct list records;   /* usage that was just reported, for the owner to take */
    struct volume counted; /* all that any URR ever measured */
    bool holds_reports;    /* while its owner cannot pass them on, URRs that are due go on measuring */
    enum memory_level memory;
    uint64_t buffered_bytes, buffered_packets;
    struct fragments *fragments;
    struct policy *policy;
    struct inspector *inspector;
    uint64_t drops[DROP_REASON_LIMIT];
    uint64_t counters[COUNTER_LIMIT];
    struct tallies tallies;
};
