/* The `ipsec` part of the configuration, and the security policy that follows from it. */
#pragma once

#include "core/address.h"
#include "core/clock.h"
#include "core/proposal.h"
#include "core/schema.h"

enum {
    CONFIG_MAX_TUNNELS = 32,
    CONFIG_MAX_TUNNEL_SUBNETS = 8, /* of one side */
};

/* RFC 7296 3.5 */
enum identity_type {
    IDENTITY_IPV4 = 1,
    IDENTITY_DOMAIN = 2,
    IDENTITY_EMAIL = 3,
    IDENTITY_IPV6 = 5,
    IDENTITY_KEY_ID = 11,
};

struct config_identity {
    uint8_t type, length;
    uint8_t data[UINT8_MAX];
};

typedef ARRAY(struct prefix) config_subnets;

struct config_rekey {
    nanos ike, esp; /* 0: left to the peer */
    uint32_t packets;
};

struct config_ike_retransmit {
    nanos timeout;
    unsigned retries;
};

struct config_tunnel {
    char name[64];
    struct address local, peer;
    config_subnets local_subnet, peer_subnet;
    struct config_identity local_id, peer_id;
    char psk_file[1024];
    struct proposals ike, esp;
    bool initiate, udp_encapsulation;
    unsigned mtu;
    struct config_rekey rekey;
    struct config_ike_retransmit retransmit;
    nanos dpd_interval, nat_keepalive; /* 0: off */
    nanos max_backoff;
};

struct config;
struct config_service;

extern const struct schema config_tunnel_schema;
/* Once the rest is read. `place` is that of the list. */
bool config_settle_ipsec(struct config *config, struct schema_place place);
/* If the tunnels call for one, and there is none yet. Only the count of services changes. */
bool config_add_inner_service(struct config *config, struct error *error);

/* Whether `local` is in a tunnel's local_subnet. */
bool config_is_protected(const struct config *config, struct address local);
bool config_service_is_protected(const struct config *config, const struct config_service *service);
/* The tunnel whose selectors cover what passes between these two, or NULL. */
const struct config_tunnel *config_tunnel_between(const struct config *config, struct address local,
                                                  struct address peer);
bool config_tunnel_covers(const struct config_tunnel *tunnel, struct address local, struct address peer);
/* Whether the service works on this one of its addresses. The inner one does only while a tunnel has it. */
bool config_service_serves(const struct config *config, const struct config_service *service,
                           struct address own);
