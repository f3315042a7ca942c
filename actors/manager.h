/*
 * A session manager: one worker thread, which owns its sessions whole and takes their packets from receive to
 * send.
 *
 *   manager.c          its sessions, their timers, and sweeps
 *   manager_pfcp.c     session requests
 *   manager_reports.c  the reports that carry no usage
 *   manager_claims.c   its sessions' entries in the directory
 *   manager_receive.c  users' packets, until they have their session
 *   manager_packets.c  and from there on
 *   manager_xdp.c      AF_XDP, as one more way in and out
 *   manager_policy.c   a new policy's way to its sessions
 *   manager_ipsec.c    GTP-U that IPsec protects
 *   manager_gtpu.c     GTP-U's own messages
 *   manager_legs.c     tunnels from one of our sessions to another
 *   manager_copies.c   duplication
 */
#pragma once

#include "actors/directory.h"
#include "actors/manager_legs.h"
#include "actors/manager_state.h"
#include "actors/messages.h"
#include "actors/node.h"
#include "actors/policies.h"
#include "actors/trace_orders.h"
#include "core/table.h"
#include "session/change.h"

enum {
    MANAGER_PEER_LIMITS = 64 /* GTP-U peers are hashed into this many rate limits */
};

/* The packet path reads it up to the session's `rare`. */
struct owned_session {
    struct timer timer;
    uint32_t slot;
    bool is_monitored; /* its control plane has asked for a trace */
    bool is_as_stored; /* so its next packet is to be followed up */
    struct trace_order trace_order;
    struct session session;
    struct session_address address;
    struct table_link link;
    struct directory_entry *claims;
    struct session_saving saving[0]; /* one with `state` */
};

/* A GTP-U socket or a TUN queue. */
struct port {
    struct loop_source source;
    struct manager *manager;
    uint8_t via;
    struct udp_batch *output; /* of a socket */
    struct tun_batch *writes; /* of a queue */
};

struct manager {
    struct actor actor;
    struct session_context context;
    struct port services[CONFIG_MAX_SERVICES][FAMILIES];
    struct port networks[CONFIG_MAX_NETWORKS];
    unsigned protected_services; /* a bit for each whose address is in a tunnel's local_subnet */
    struct xdp_port *xdp;        /* NULL for none */
    struct timer xdp_timer;

    struct table sessions; /* by SEID */
    /* A session keeps its slot, so that a walk can pause and resume. Free slots are NULL. */
    struct owned_session **slots;
    uint32_t slot_count;
    ARRAY(uint32_t) free_slots;
    struct list sweeps;
    struct timer sweep_timer;
    struct manager_saving saving;
    struct policy_walk policy_walk;
    struct volume reported; /* the part of the context's `counted` that went to the reconciler */
    uint64_t records_sent;
    uint64_t session_bytes;

    struct rate_limit complaints, complaints_by_peer[MANAGER_PEER_LIMITS], error_reports;
    uint64_t skipped_ies[PFCP_IE_TYPE_LIMIT + 1];
    int next_hop_fds[FAMILIES]; /* opened when first needed */
    struct crossings crossings;
    uint8_t scratch[2][UINT16_MAX + 64];
};

static inline struct manager *manager_of(struct actor *actor)
{
    return CONTAINER_OF(actor, struct manager, actor);
}

/* manager.c */
bool manager_make(struct node *node, unsigned worker, struct error *error);
/* A new session has a SEID and no rules. It is found once it is kept. */
struct owned_session *manager_new_session(struct manager *manager);
void manager_keep_session(struct manager *manager, struct owned_session *owned);
/* Frees it, and adds its last usage and its end to `news`. */
void manager_end_session(struct manager *manager, struct owned_session *owned, enum counter reason,
                         struct session_news_message *news);
/* After anything that touched the session: passes on its usage, and sets its timer. */
void manager_follow_up(struct manager *manager, struct owned_session *owned);
/* Does what is due, and follows that up. */
void manager_attend(struct manager *manager, struct owned_session *owned);
/* Takes the context's records, if any, and then stores the session too. `owned` may be NULL. */
struct session_news_message *manager_news(struct manager *manager, struct owned_session *owned,
                                          size_t response_length);
void manager_send_news(struct manager *manager, struct session_news_message *news);
/* Sends what waits for the sockets and TUN queues. */
void manager_flush_sockets(struct manager *manager);

/* manager_pfcp.c */
void manager_take_request(struct manager *manager, const struct session_request_message *request);
/* A change that asks for nothing, so that the session takes on the current policy. */
bool manager_recompile(struct manager *manager, struct owned_session *owned);
void manager_take_fseid(const struct manager *manager, struct session_address *address,
                        const struct pfcp_fseid *fseid, struct address from);

/* manager_reports.c */
void manager_take_report_answer(struct manager *manager, const struct report_answer_message *answer);
void manager_report_downlink_data(struct manager *manager, const struct owned_session *owned,
                                  const struct notice *notice);
void manager_report_to_staros(struct manager *manager, const struct owned_session *owned, uint16_t ie,
                              struct bytes value);
void manager_report_inactivity(struct manager *manager, const struct owned_session *owned);
void manager_report_error(struct manager *manager, const struct owned_session *owned,
                          const struct claim_key *tunnel);

/* manager_claims.c. Makes the session's entries those of the changed rules, or refuses the change. */
bool manager_claim(struct manager *manager, struct owned_session *owned, struct change *change);
void manager_release_claims(struct manager *manager, struct owned_session *owned);

/* manager_receive.c */
void manager_take_datagrams(struct manager *manager, uint8_t service, const struct loop_burst *datagrams);
/* From a TUN queue, each with its virtio header. */
void manager_take_frames(struct manager *manager, uint8_t network, const struct loop_burst *frames);
void manager_take_packet(struct manager *manager, struct entry entry, struct bytes wire,
                         const struct endpoint *from, uint8_t hops);

/* manager_packets.c. For a G-PDU or an End Marker that is parsed. */
void manager_take_in_session(struct manager *manager, struct owned_session *owned, struct packet *packet,
                             const struct endpoint *from);
/* For a verdict with a FAR. */
void manager_send_on(struct manager *manager, const struct packet *packet, struct verdict verdict,
                     const struct endpoint *from);
/* The packet as its data network is to get it: itself, or `edited`. */
const struct ip_packet *manager_edit_for_network(struct manager *manager, const struct packet *packet,
                                                 const struct far *far, struct ip_packet *edited);
/* Puts the buffered packets through the session again. */
void manager_release_buffer(struct manager *manager, struct owned_session *owned);
void manager_send_gtpu(struct manager *manager, unsigned service, struct endpoint to, uint8_t tos,
                       struct bytes header, struct bytes payload);
/* The session of `entry` if it is this manager's. If not, the packet goes to its manager. */
struct owned_session *manager_own_or_hand_off(struct manager *manager, const struct directory_entry *entry,
                                              const struct packet *packet, const struct endpoint *from);

/* manager_xdp.c */
bool manager_open_xdp(struct manager *manager, struct error *error);
void manager_flush_xdp(struct manager *manager);
/* For a manager that has `xdp`. False if the packet is for the socket or the TUN queue after all. */
bool manager_send_gtpu_by_xdp(struct manager *manager, unsigned service, struct endpoint to, uint8_t tos,
                              struct bytes header, struct bytes payload);
bool manager_send_packet_by_xdp(struct manager *manager, unsigned network, const struct ip_packet *packet);
void manager_add_xdp_drops(const struct manager *manager, uint64_t drops[DROP_REASON_LIMIT]);

/* manager_ipsec.c. Has the packets of each service that IPsec protects checked in both directions. */
void manager_protect_ports(struct manager *manager);
/* In place of manager_take_datagrams(), for what comes in the clear to such a service. */
void manager_take_clear(struct manager *manager, uint8_t service, const struct loop_burst *burst);

/* manager_gtpu.c. For a message that is neither a G-PDU nor an End Marker. */
void manager_take_signalling(struct manager *manager, const struct packet *packet,
                             const struct endpoint *from);
void manager_indicate_error(struct manager *manager, const struct packet *packet,
                            const struct endpoint *from);
void manager_notify_extensions(struct manager *manager, const struct packet *packet,
                               const struct endpoint *from);
void manager_send_end_marker(struct manager *manager, const struct old_tunnel *tunnel);
void manager_relay_end_marker(struct manager *manager, struct owned_session *owned,
                              const struct packet *packet, const struct endpoint *from);

/* manager_copies.c */
void manager_send_copies(struct manager *manager, const struct far *far, const struct packet *packet);
