/* Which sessions an operator means. All that is given must hold. Plain data: any thread may read one. */
#pragma once

#include "actors/messages.h"

struct owned_session;

enum selector_term {
    SELECT_IMSI = 1 << 0,
    SELECT_UE = 1 << 1,
    SELECT_SEID = 1 << 2,   /* ours, or the control plane's */
    SELECT_NUMBER = 1 << 3, /* `imsi` or `seid`: digits alone may be either */
    SELECT_TEID = 1 << 4,   /* ours, or a GTP-U peer's */
    SELECT_PEER = 1 << 5,
    SELECT_NETWORK = 1 << 6,
    SELECT_DNN = 1 << 7,
    SELECT_ROAMING = 1 << 8,
    SELECT_MONITORED = 1 << 9,
};

struct session_selector {
    unsigned terms;
    char imsi[PFCP_IMSI_SIZE];
    struct prefix ue;
    uint64_t seid;
    uint32_t teid;
    struct address peer;                 /* a control plane, or a GTP-U peer */
    struct association_set associations; /* those that had that address or name when it was asked */
    uint8_t network, roaming;
    char dnn[CONFIG_NAME_SIZE];
};

/* On the session's manager. */
bool selector_matches(const struct session_selector *selector, const struct owned_session *owned);
/* Whether the session that this establishment asks for would match, as far as the request alone tells. */
bool selector_foresees(const struct session_selector *selector, const struct pfcp_message *request,
                       struct address from);
/* For a packet that no session took. It matches a UE address or a TEID, if nothing else is asked. */
bool selector_matches_stray(const struct session_selector *selector, const struct packet *packet);
