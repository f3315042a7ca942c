/*
 * Brings the tunnels into line with a configuration, in two steps, of which only the first can fail. For one
 * thread at a time, which is not an actor.
 */
#pragma once

#include "actors/node.h"
#include "core/secret.h"

/* Set `config`, and zero the rest. */
struct ipsec_reload {
    const struct config *config;
    struct secret_key *keys[CONFIG_MAX_TUNNELS]; /* by place in `config` */
};

/* Reads the keys, opens the sockets and makes the slots. No tunnel changes. */
bool ipsec_prepare_reload(struct node *node, struct ipsec_reload *reload, struct error *error);
/*
 * It follows in any case. A tunnel is known by its two ends. One whose key, subnets or settings differ is
 * negotiated anew, and the others keep their SAs, also under a new name.
 */
void ipsec_finish_reload(struct node *node, struct ipsec_reload *reload, bool commits);
