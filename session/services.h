/* Which GTP-U service a tunnel uses: by 3GPP Interface Type, else Network Instance, else its interface. */
#pragma once

#include "core/config.h"
#include "session/rules.h"

/* What a rule says of its tunnel. Each member may be UNSET. */
struct service_wish {
    uint8_t type;      /* enum pfcp_interface_type */
    uint8_t named;     /* the service that its Network Instance names */
    uint8_t familiar;  /* the one that the session has on that interface already */
    uint8_t interface; /* enum pfcp_interface */
};

/* The value of a 3GPP Interface Type IE, or PFCP_TYPE_NONE. */
uint8_t services_type_of(pfcp_number type);
/* The address to send to, of a peer that may have one of each family. */
struct address services_peer_among(const struct config *config, const struct address_pair *addresses);
/* Of those with an address of that family. UNSET if there is none. */
uint8_t services_choose(const struct config *config, struct service_wish wish, bool v4);
/* The same for a FAR. A control plane that is behind an IPsec tunnel is reached through that. */
uint8_t services_choose_towards(const struct config *config, struct service_wish wish, struct address peer);
/*
 * For a local F-TEID, by family. A family is left out if only a service that suits less has it, so that a
 * private tunnel never opens on a public address.
 */
void services_choose_pair(const struct config *config, struct service_wish wish, bool v4, bool v6,
                          uint8_t services[2]);
/* For a PDI, or a Traffic Endpoint of `request`. */
struct service_wish services_wish_of(const struct config *config, const struct pfcp_message *request,
                                     const struct pfcp_pdi *pdi);
