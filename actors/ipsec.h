/*
 * IPsec's actors, of which none runs unless a tunnel is configured.
 *
 * The gateway owns the sockets and every tunnel's ESP. Each peer has an SA actor, which runs IKE and sends
 * through the gateway. So a key exchange delays no packet, and keys are in place before the message that
 * announces them leaves.
 *
 * A tunnel has a slot: an SA actor, and an end in the gateway. When a reload removes the tunnel, both stay,
 * vacant, for the next one. So no message and no command ever finds its receiver gone.
 *
 *   ipsec.c          the way in for the other actors
 *   ipsec_gateway.c  ESP, and where each packet goes
 *   ipsec_sockets.c  the gateway's sockets
 *   ipsec_reload.c   makes, changes and removes tunnels
 *   ipsec_sa.c       the SA actor
 */
#pragma once

#include "actors/messages.h"
#include "actors/node.h"
#include "core/secret.h"
#include "ipsec/ike.h"

/* For any actor. */

enum ipsec_outcome {
    IPSEC_NOT_COVERED,
    IPSEC_TAKEN,
    IPSEC_CONGESTED, /* covered, and dropped */
    IPSEC_REFUSED,   /* not covered, but it may not leave in the clear either */
};

/* For a UDP datagram that must not leave in the clear. `header` goes before its payload. False: congested. */
bool ipsec_offer(struct actor *from, const struct datagram *datagram, struct bytes header);
/* If a selector covers the datagram, it is offered. */
enum ipsec_outcome ipsec_send(struct actor *from, const struct datagram *datagram, struct bytes header);

/* Whether GTP-U between this service and `peer` may pass in the clear. */
bool ipsec_allows_clear_gtpu(const struct config *config, unsigned service, struct address peer);
/* As ipsec_send(). What an inner service can send through no tunnel is refused. */
enum ipsec_outcome ipsec_send_gtpu(struct actor *from, unsigned service, struct endpoint to, uint8_t tos,
                                   struct bytes header, struct bytes payload);

/* For the node. */

bool ipsec_make(struct node *node, struct error *error);
/* Deletes the SAs, and tells the peers. */
void ipsec_wind_down(struct node *node);

/* Between the actors. */

/* In the clear: to the gateway, or from it. */
struct datagram_message {
    struct message header;
    struct datagram datagram; /* it points into `data` */
    uint8_t data[];
};

/* To an SA actor, or from it. */
struct ike_wire_message {
    struct message header;
    unsigned tunnel;
    struct ike_path path;
    size_t length;
    uint8_t wire[];
};

struct esp_order_message {
    struct message header;
    unsigned tunnel;
    struct esp_order order;
};

struct esp_report_message {
    struct message header;
    struct esp_report report;
};

/* An actor's own copy of a tunnel's settings, which outlives the configuration that they came from. */
struct tunnel_settings {
    struct config_tunnel config;
    struct prefix local_subnet[CONFIG_MAX_TUNNEL_SUBNETS], peer_subnet[CONFIG_MAX_TUNNEL_SUBNETS];
};

enum gateway_port {
    GATEWAY_IKE,
    GATEWAY_NAT, /* IKE and ESP in UDP 4500 */
    GATEWAY_RAW, /* plain ESP, if the process may open that */
    GATEWAY_PORTS,
};

struct gateway_socket {
    struct loop_source source;
    struct gateway_address *owner;
    struct udp_batch *output; /* NULL if it is not open */
};

/* The tunnels with one local address share its sockets. */
struct gateway_address {
    struct gateway *gateway;
    struct address address;
    struct gateway_socket sockets[GATEWAY_PORTS];
    struct rate_limit calm;
    nanos storm_until;
};

struct tunnel_end {
    struct gateway *gateway;
    struct gateway_address *local; /* NULL while it is vacant */
    unsigned index;
    struct rate_limit openings[2]; /* IKE_SA_INIT, without and with a cookie */
    struct esp_tunnel esp;
    struct tunnel_settings settings;
};

struct socket_losses {
    uint64_t unsent, overruns;
};

struct gateway {
    struct actor actor;
    struct gateway_address addresses[2 * CONFIG_MAX_TUNNELS]; /* during a reload, the old and the new */
    unsigned address_count;                                   /* some may be closed */
    struct tunnel_end *tunnels[CONFIG_MAX_TUNNELS];
    unsigned tunnel_count;
    uint64_t uncovered;          /* datagrams whose tunnel had gone, or not yet come */
    uint64_t former_drops;       /* of tunnels that were removed */
    struct socket_losses closed; /* of the addresses that it no longer has */
    /* For overload control, on the control thread. */
    atomic_bool has_thread;
    pthread_t thread;
    _Atomic size_t queued_bytes; /* in its ESP sockets */
};

struct sa_actor {
    struct actor actor;
    unsigned index;
    struct tunnel_settings settings;
    struct secret_key *psk;
    struct ike *ike;       /* NULL while it is vacant */
    uint64_t former_drops; /* of those that it had before */
    struct timer timer;
    struct rate_limit log_limits[IKE_NEWS_DETAIL + 1];
};

static inline struct gateway *gateway_of(struct actor *actor)
{
    return CONTAINER_OF(actor, struct gateway, actor);
}

static inline struct sa_actor *sa_actor_of(struct actor *actor)
{
    return CONTAINER_OF(actor, struct sa_actor, actor);
}

static inline uint64_t ipsec_drops_sum(const uint64_t drops[IPSEC_DROP_COUNT])
{
    uint64_t sum = 0;

    for (size_t reason = 0; reason < IPSEC_DROP_COUNT; reason++)
        sum += drops[reason];
    return sum;
}

/* ipsec.c */
struct message *datagram_message_new(const struct datagram *datagram, struct bytes header);
struct message *ike_wire_message_new(unsigned tunnel, struct ike_path path, struct bytes wire);
void tunnel_settings_copy(struct tunnel_settings *settings, const struct config_tunnel *config);

/* ipsec_gateway.c */
bool gateway_make(struct node *node, struct error *error);
void gateway_add_slot(struct gateway *gateway);
/* The gateway must listen on its local address already. */
void gateway_fill(struct tunnel_end *end, const struct config_tunnel *config);
void gateway_vacate(struct tunnel_end *end);
/* `packet` starts behind the UDP or IP header. */
void gateway_take(struct gateway_address *local, enum gateway_port port, struct bytes packet,
                  struct endpoint from);

/* ipsec_sockets.c */
bool gateway_listen(struct gateway *gateway, struct address address, struct error *error);
struct gateway_address *gateway_find_address(struct gateway *gateway, struct address address);
void gateway_flush(struct gateway *gateway);
struct socket_losses gateway_losses(const struct gateway *gateway);
void gateway_close_unused(struct gateway *gateway);

/* ipsec_sa.c. It is made vacant, and starts at once if the gateway runs. */
bool sa_actor_make(struct node *node, unsigned index, struct error *error);
/* Takes over `psk`. */
void sa_actor_begin(struct sa_actor *self, const struct config_tunnel *config, struct secret_key *psk,
                    bool encapsulates);
/* For actor_call(). Its last words delete the SAs at the peer, and have the gateway wipe their keys. */
void sa_actor_leave(struct actor *actor, void *unused);
