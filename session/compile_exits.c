/* Where a session meets the world: the data network of each PDR, and the tunnel or network of each FAR. */
#include "session/draft.h"
#include "session/placement.h"
#include "session/services.h"

static bool place_pdr(struct change *change, struct pdr *pdr)
{
    bool from_network = pdr->arrival == ARRIVES_FOR_UE || pdr->arrival == ARRIVES_FROM_UE;

    pdr->network = from_network
                       ? placement_network(change->context->config, change->draft, pdr->traffic.named_network)
                       : UNSET;
    return pdr->network != NETWORK_UNKNOWN || draft_refuse_rule(change, PFCP_RULE_PDR, pdr->id);
}

/* What kind of node the session makes of us decides what a FAR with no tunnel means. */
struct role {
    bool is_relay; /* an S-GW or I-UPF: its Core side is a tunnel, perhaps not yet known */
    bool is_tdf;   /* it has no tunnels at all */
};

static struct role role_of(const struct rules *rules)
{
    bool tunnel_from_core = false, from_network = false, from_ue = false, any_tunnel = false;

    FOR_EACH (pdr, rules->pdrs) {
        any_tunnel |= pdr->arrival == ARRIVES_IN_TUNNEL;
        tunnel_from_core |=
            pdr->arrival == ARRIVES_IN_TUNNEL && pdr->source == PFCP_CORE && pdr->direction == DOWNLINK;
        from_network |= pdr->arrival == ARRIVES_FOR_UE;
        from_ue |= pdr->arrival == ARRIVES_FROM_UE;
    }
    return (struct role){tunnel_from_core && !from_network, from_ue && !any_tunnel};
}

static bool is_epc_type(uint8_t type)
{
    return type <= PFCP_TYPE_DL_FORWARDING || type == PFCP_TYPE_S8_U || type == PFCP_TYPE_GP_U ||
           type == PFCP_TYPE_IU_U || type == PFCP_TYPE_UL_FORWARDING;
}

static bool leads_to_network(const struct far_settings *settings, struct role role)
{
    uint8_t type = settings->interface_type;
    bool is_tunnel_type = is_epc_type(type) || type == PFCP_TYPE_N9 || type == PFCP_TYPE_N9_ROAMING;

    if (settings->destination == PFCP_CORE)
        return type == PFCP_TYPE_SGI || type == PFCP_TYPE_N6 || (!role.is_relay && !is_tunnel_type);
    return settings->destination == PFCP_N6_LAN || (settings->destination == PFCP_ACCESS && role.is_tdf);
}

/* Unless it says otherwise, a FAR sends from where the session's tunnel on the same interface receives. */
static uint8_t service_of(const struct config *config, const struct rules *rules,
                          const struct far_settings *settings)
{
    bool v4 = address_is_v4(settings->peer);
    struct service_wish wish = {settings->interface_type, settings->named_service, UNSET,
                                settings->destination};

    FOR_EACH (pdr, rules->pdrs)
        if (wish.familiar == UNSET && pdr->traffic.tunnel.present && pdr->source == settings->destination)
            wish.familiar = pdr->traffic.tunnel.services[v4 ? 0 : 1];
    return services_choose_towards(config, wish, settings->peer);
}

static bool place_far(struct change *change, struct far *far, struct role role)
{
    const struct config *config = change->context->config;
    const struct far_settings *settings = &far->settings;
    bool tunnels = address_is_set(settings->peer);

    if (tunnels)
        far->via = service_of(config, change->draft, settings);
    else if (leads_to_network(settings, role))
        far->via = placement_network(config, change->draft, settings->named_network);
    else
        far->via = UNSET;
    far->exit = far->via >= NETWORK_UNKNOWN ? EXIT_NOWHERE : tunnels ? EXIT_TUNNEL : EXIT_NETWORK;
    far->next_service = placement_service_at(config, settings->peer);
    far->takes_container =
        settings->destination != PFCP_CP_FUNCTION && !is_epc_type(settings->interface_type);
    return far->via != NETWORK_UNKNOWN || draft_refuse_rule(change, PFCP_RULE_FAR, far->id);
}

bool draft_place(struct change *change)
{
    struct rules *draft = change->draft;
    struct role role = role_of(draft);

    FOR_EACH (pdr, draft->pdrs)
        if (!place_pdr(change, pdr))
            return false;
    FOR_EACH (far, draft->fars)
        if (!place_far(change, far, role))
            return false;
    return true;
}
