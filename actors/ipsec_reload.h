/*
 * New settings and keys for the tunnels that there are. Their addresses and subnets decide which sockets are
 * protected, so those stay. For a thread that is not an actor.
 */
#pragma once

#include "actors/node.h"
#include "core/secret.h"

struct ipsec_reload {
    const struct config_tunnel *tunnels; /* one for each of the node's */
    struct secret_key *keys[CONFIG_MAX_TUNNELS];
};

/* Reads the keys, which is all that can fail. */
bool ipsec_prepare_reload(const struct node *node, struct ipsec_reload *reload, struct error *error);
/* It follows in any case. A tunnel whose key or settings differ is negotiated anew, and no other is touched.
 */
void ipsec_finish_reload(struct node *node, struct ipsec_reload *reload, bool commits);
