/*
 * The associations, one for each Node ID, and the ending of many of their sessions at once.
 *
 * Managers sweep their sessions between packets. Meanwhile the peer's requests are parked, so that no new
 * session meets the TEID or the address of an old one. Its heartbeats, and other peers, are served as ever.
 */
#pragma once

#include "actors/datagram_queue.h"
#include "actors/reconciler.h"
#include "actors/requests.h"

struct transaction;

enum peer_state {
    PEER_FREE,
    PEER_UP,
    PEER_DOWN, /* it answers no heartbeat, and its sessions are kept */
    PEER_GONE, /* the association has ended, and its sessions are being cleared */
};

struct peer {
    enum peer_state state;
    uint8_t slot;
    uint32_t epoch;           /* changes whenever what was answered to it no longer holds */
    struct endpoint endpoint; /* that it associated from */
    uint32_t recovery_time, features;
    nanos associated_at;
    bool stamps_may_run; /* the stamp in its Heartbeat Requests has moved on since it associated */
    uint32_t sessions;   /* with those that are being established */

    unsigned sweeps;      /* that managers have yet to finish */
    bool is_clearing;     /* it has lost its sessions, and must hear no more of them */
    struct list deferred; /* struct transaction: answers that wait for the sweeps */

    struct outbox outbox;
    struct timer heartbeat_timer;
    struct request *heartbeat;
    nanos down_since;
    bool is_unlisted; /* a reload has taken it out of pfcp.peers, so it gets no more sessions */
    struct peer_usage usage;
    struct pfcp_node_id node_id;
};

struct peers {
    unsigned count;               /* of the slots that were ever used */
    struct peer nobody;           /* whose answers are those to released peers */
    struct datagram_queue parked; /* the demux's */
    bool may_resume;              /* a sweep has ended since the parked requests were last tried */
    struct peer slots[MAX_ASSOCIATIONS];
};

#define FOR_EACH_PEER(peer, peers)                                                           \
    for (struct peer *peer = (peers)->slots; peer < (peers)->slots + (peers)->count; peer++) \
        if (peer->state != PEER_FREE)

static inline bool peer_is_associated(const struct peer *peer)
{
    return peer->state == PEER_UP || peer->state == PEER_DOWN;
}

/* Where requests about the session go. */
static inline struct address peer_address_for(const struct peer *peer, const struct session_address *session)
{
    return address_is_set(session->cp_address) ? session->cp_address : peer->endpoint.address;
}

/* Who may be behind a message that has no Node ID. */
struct senders {
    struct association_set likely; /* the associations from its port, or if there is none, from its address */
    struct association_set at_address; /* whatever their port */
    unsigned count;                    /* of `likely` */
    bool is_sweeping;
};

struct senders peers_behind(struct peers *peers, struct endpoint from);
/* One of the likely ones, or NULL. */
struct peer *peers_first_behind(struct peers *peers, struct endpoint from);
struct peer *peers_find(struct peers *peers, const struct pfcp_node_id *node_id);
/* NULL if there is no room. */
struct peer *peers_add(struct peers *peers, const struct pfcp_node_id *node_id);
void peers_destroy(struct peers *peers);

/* Ends the sessions that `terms` name. Its `reason` must be set. */
void peers_sweep(struct control *control, struct peer *peer, const struct sweep_message *terms);
/* The same, for a peer that has lost them. */
void peers_clear(struct control *control, struct peer *peer, const struct sweep_message *terms);
/* Ends the association and all its sessions. */
void peers_remove(struct control *control, struct peer *peer, enum counter reason);
/* Sends the answer, which is set, once the peer's sweeps are over. */
void peers_answer_when_swept(struct control *control, struct peer *peer, struct transaction *transaction);
void peers_take_swept(struct control *control, const struct sweep_message *sweep);

/* Both take a literal. */
void peers_raise_alarm(struct control *control, const struct peer *peer, const char *reason);
void peers_clear_alarm(struct control *control, const struct peer *peer, const char *reason);

struct peer_name {
    char text[sizeof(struct pfcp_text) + sizeof(struct address_text) + 8];
};

/* For the log. */
struct peer_name peer_name(const struct peer *peer);
