/*
 * Session establishment and modification (TS 29.244 6.3.2 and 6.3.3), whole or not at all.
 *
 * change_prepare() applies a request to a copy of the rules, and checks and compiles that. The owner then
 * claims what the new rules need (session/claims.h), and commits or abandons. Until then the session is
 * untouched.
 */
#pragma once

#include "pfcp/codec.h"
#include "session/session.h"

/* A tunnel that a FAR has left. */
struct old_tunnel {
    struct tunnel_exit exit;
    uint32_t teid;
};

/* All but `rules` lives in the context's arena. */
struct change {
    struct session_context *context;
    struct session *session; /* with no rules yet, for an establishment */
    const struct pfcp_message *request;

    struct rules *draft;
    struct pfcp_refusal refusal;
    struct rules *rules; /* the draft, packed */
    ARRAY(struct old_tunnel) end_markers;
    struct volume retired;
    struct {
        uint32_t fars, qers, urrs, applications;
    } room; /* see DRAFT_RESERVE_ONE() */
    uint32_t counters[RULE_COUNTER_LIMIT];
};

/* Set the first three members. Usage for the response goes to the context's records, which must be empty. */
bool change_prepare(struct change *change);
/* Adds what Ringway chose: F-TEIDs and UE addresses. False refuses the change. */
bool change_describe(struct change *change, struct pfcp_message *response);
/* Returns the rules that were replaced, if any, for the owner to free. */
struct rules *change_commit(struct change *change);
/* Also after change_prepare() has failed. */
void change_abandon(struct change *change);
