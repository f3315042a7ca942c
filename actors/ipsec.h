/*
 * IPsec's actors, of which there is none unless a tunnel is configured.
 *
 * The gateway owns the sockets and every tunnel's ESP. Each peer has an SA actor, which runs IKE and sends
 * through the gateway. So a key exchange delays no packet, and keys are in place before the message that
 * announces them leaves.
 *
 *   ipsec.c          makes and removes tunnels, and is the way in for the other actors
 *   ipsec_gateway.c  ESP, and where each packet goes
 *   ipsec_sockets.c  the gateway's sockets
 *   ipsec_reload.c   new keys and settings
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

/* If a selector covers this UDP datagram, the gateway takes it. `header` goes before its payload. */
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
    unsigned tunnel;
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
    struct gateway_address *local;
    unsigned index;
    struct rate_limit openings[2]; /* IKE_SA_INIT, without and with a cookie */
    struct esp_tunnel esp;
    struct config_tunnel reloaded; /* what `esp` points to after a reload */
};

struct gateway {
    struct actor actor;
    struct gateway_address addresses[CONFIG_MAX_TUNNELS];
    unsigned address_count;
    struct tunnel_end *tunnels[CONFIG_MAX_TUNNELS];
};

struct sa_actor {
    struct actor actor;
    unsigned index;
    const struct config_tunnel *config;
    struct config_tunnel reloaded; /* what that points to after a reload */
    struct secret_key *psk;
    struct ike *ike; /* NULL once it has left */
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

/* ipsec.c */
struct message *datagram_message_new(unsigned tunnel, const struct datagram *datagram, struct bytes header);
struct message *ike_wire_message_new(unsigned tunnel, struct ike_path path, struct bytes wire);

/* ipsec_gateway.c */
struct gateway *gateway_make(struct node *node, struct error *error);
struct tunnel_end *gateway_add_tunnel(struct gateway *gateway, unsigned index, struct error *error);
void gateway_remove_tunnel(struct gateway *gateway, unsigned index);
/* `packet` starts behind the UDP or IP header. */
void gateway_take(struct gateway_address *local, enum gateway_port port, struct bytes packet,
                  struct endpoint from);

/* ipsec_sockets.c. They stay open for as long as the gateway lives. */
struct gateway_address *gateway_listen(struct gateway *gateway, struct address address, struct error *error);
void gateway_close_sockets(struct gateway *gateway);

/* ipsec_sa.c */
bool sa_actor_make(struct node *node, unsigned index, bool encapsulates, struct error *error);
void sa_actor_begin(struct sa_actor *self, bool encapsulates);
/* For actor_call(). */
void sa_actor_leave(struct actor *actor, void *unused);
