/*
 * Points a recorded request at us and at the UPF under test. It works on the octets, and not through the
 * codec, so that all else stays as it was sent: unknown IEs, their order, old lengths and spare bits.
 */
#pragma once

#include "bench/peers.h"
#include "pfcp/codec.h"

struct rewrite {
    const struct peers *peers;
    const struct pfcp_node_id *node_id; /* the association's */
    uint64_t seid;                      /* for the header of a request about an existing session */
};

/* False if the result does not fit. */
bool rewrite_request(struct writer *out, const struct pfcp_frame *request, const struct rewrite *rewrite);
