/*
 * The node procedures (TS 29.244 6.2.6 to 6.2.8, and session set deletion), from either side. Control thread.
 */
#pragma once

#include "actors/peers.h"

/* For the peers with which Ringway starts the association, by their place in the configuration. */
struct callers {
    struct caller {
        struct timer timer;
        struct request *request;
    } of_peer[CONFIG_MAX_PEERS];
};

/* A Node ID is good only from the address that it associated from. */
struct peer *association_of(struct control *control, const struct pfcp_node_id *node_id, struct address from);
void association_take_request(struct control *control, const struct pfcp_frame *frame, struct endpoint from,
                              struct transaction *transaction);

/* For one that associated under another configuration. */
void association_check_listing(const struct control *control, struct peer *peer);
bool association_is_wanted(struct control *control, const struct config_peer *listed);
/* After `delay`, asks each peer that is wanted, until it agrees. */
void association_call_peers(struct control *control, nanos delay);

/* From now on the control thread reads `own`, which gets the values of `next`. No association ends. */
void association_reconfigure(struct control *control, struct config *own, const struct config *next);

/* Refuses new sessions, and asks every peer to release. Those that have not done so after `period` are
 * released. */
void association_drain(struct control *control, nanos period);
void association_resume(struct control *control);
