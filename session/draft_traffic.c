/* F-TEIDs (TS 29.244 5.5), UE addresses, framed routes (5.16), and Traffic Endpoints (5.2.1A.2). */
#include "core/text.h"
#include "session/draft.h"
#include "session/placement.h"
#include "session/services.h"

enum {
    /* A shorter route would take over the host's own traffic. */
    SHORTEST_ROUTE = 8,
    V6_PREFIX_BITS = 64,
};

static bool refuse_as(struct change *change, struct pfcp_refusal refusal)
{
    change->refusal = change->refusal.cause ? change->refusal : refusal;
    return false;
}

static bool has_choose_id(const struct traffic *traffic, uint8_t id)
{
    return traffic->tunnel.has_choose_id && traffic->tunnel.choose_id == id;
}

/* After a handover, Access may be another interface type with a service of its own. */
static bool is_on_interface(const struct pdr *pdr, struct service_wish wish, const uint8_t services[2])
{
    const uint8_t *own = pdr->traffic.tunnel.services;

    return pdr->source == wish.interface &&
           (wish.type == UNSET || wish.type == pdr->interface_type || memcmp(own, services, 2) == 0);
}

/* Open5GS and OAI use a CHOOSE ID again in later requests, so it lasts while a PDR of that interface has it.
 */
static const struct tunnel *tunnel_chosen_as(const struct rules *draft, uint8_t id, struct service_wish wish,
                                             const uint8_t services[2])
{
    FOR_EACH (pdr, draft->pdrs)
        if (has_choose_id(&pdr->traffic, id) &&
            (pdr->traffic.announce || is_on_interface(pdr, wish, services)))
            return &pdr->traffic.tunnel;
    FOR_EACH (endpoint, draft->endpoints)
        if (has_choose_id(&endpoint->traffic, id))
            return &endpoint->traffic.tunnel;
    return NULL;
}

static bool choose_tunnel(struct change *change, struct tunnel *tunnel, const struct pfcp_pdi *pdi)
{
    const struct config *config = change->context->config;
    const struct pfcp_fteid *fteid = &pdi->fteid.value;
    struct service_wish wish = services_wish_of(config, change->request, pdi);
    struct tunnel fresh = {.present = true,
                           .chosen = true,
                           .has_choose_id = fteid->has_choose_id,
                           .choose_id = fteid->choose_id};

    services_choose_pair(config, wish, fteid->v4 || !fteid->v6, fteid->v6 || !fteid->v4, fresh.services);
    const struct tunnel *shared =
        fteid->has_choose_id ? tunnel_chosen_as(change->draft, fteid->choose_id, wish, fresh.services) : NULL;
    if (!shared)
        fresh.teid = change->context->choose_teid(change->context);
    *tunnel = shared ? *shared : fresh;
    return tunnel->services[0] != UNSET || tunnel->services[1] != UNSET;
}

/* An address that is not ours may be one that is translated to ours, so the interface decides. */
static struct tunnel given_tunnel(const struct change *change, const struct pfcp_pdi *pdi)
{
    const struct config *config = change->context->config;
    const struct pfcp_fteid *fteid = &pdi->fteid.value;
    struct tunnel tunnel = {
        .teid = fteid->teid,
        .services = {placement_service_at(config, fteid->addresses.v4),
                     placement_service_at(config, fteid->addresses.v6)},
        .present = true,
    };

    if (tunnel.services[0] == UNSET && tunnel.services[1] == UNSET)
        services_choose_pair(config, services_wish_of(config, change->request, pdi), true, true,
                             tunnel.services);
    return tunnel;
}

static bool set_tunnel(struct change *change, struct traffic *traffic, const struct pfcp_pdi *pdi,
                       const struct traffic *before)
{
    if (pdi->fteid.empty) {
        traffic->tunnel = (struct tunnel){0};
        return true;
    }
    if (pdi->fteid.value.choose)
        return choose_tunnel(change, &traffic->tunnel, pdi);
    traffic->tunnel = given_tunnel(change, pdi);
    /* An update that names what we chose leaves it as it is, with its CHOOSE ID. */
    if (before && before->tunnel.chosen && before->tunnel.teid == traffic->tunnel.teid)
        traffic->tunnel = before->tunnel;
    return true;
}

static bool is_unicast(struct address address)
{
    return address_is_v4(address) ? address.octets[12] >> 4 != 0xe && address.words[3] != UINT32_MAX
                                  : address.octets[0] != 0xff;
}

static bool add_given(struct traffic *traffic, struct address address, unsigned bits)
{
    if (!address_is_set(address))
        return true;
    struct prefix prefix = prefix_of(address, bits);
    *DRAFT_APPEND(traffic->ue) = (struct ue_prefix){prefix, UE_GIVEN};
    return is_unicast(address) && prefix_length(prefix) >= SHORTEST_ROUTE;
}

static bool add_ue_address(struct traffic *traffic, const struct pfcp_ue_address *ue)
{
    traffic->ue_is_destination |= ue->is_destination;
    if (ue->choose_v4)
        DRAFT_APPEND(traffic->ue)->origin = UE_WANTS_V4;
    if (ue->choose_v6)
        DRAFT_APPEND(traffic->ue)->origin = UE_WANTS_V6;
    return add_given(traffic, ue->addresses.v4, ADDRESS_BITS) &&
           add_given(traffic, ue->addresses.v6, ue->prefix_length ? ue->prefix_length : V6_PREFIX_BITS) &&
           !(ue->choose_v6 && ue->prefix_length);
}

/* RFC 2865 5.22: with no length, a network number has that of its class. */
static struct prefix classful(struct prefix host)
{
    uint8_t first = host.address.octets[12];
    struct prefix network = prefix_of(host.address, ADDRESS_V4_OFFSET_BITS + (first < 128   ? 8
                                                                              : first < 192 ? 16
                                                                                            : 24));

    return address_is_v4(host.address) && address_equal(network.address, host.address) ? network : host;
}

/* The gateway and metrics that may follow the prefix mean nothing here: the gateway is the UE. */
static bool add_routes(struct traffic *traffic, const pfcp_strings *routes)
{
    FOR_EACH (route, *routes) {
        struct bytes text = *route;
        struct bytes word = text_word(&text);
        struct prefix prefix;
        if (!prefix_parse(word, &prefix) || prefix_length(prefix) < SHORTEST_ROUTE ||
            !is_unicast(prefix.address))
            return false;
        *DRAFT_APPEND(traffic->ue) =
            (struct ue_prefix){memchr(word.data, '/', word.length) ? prefix : classful(prefix), UE_ROUTED};
    }
    return true;
}

/* Keeps those of the old addresses and routes that `pdi` does not speak of. */
static bool set_ue(struct change *change, struct traffic *traffic, const struct pfcp_pdi *pdi)
{
    const struct traffic old = *traffic;
    uint32_t most =
        old.ue.count + 2 * pdi->ue_addresses.count + pdi->framed_routes.count + pdi->framed_ipv6_routes.count;

    traffic->ue.count = 0;
    if (most == 0)
        return true;
    if (!DRAFT_RESERVE(change, traffic->ue, most))
        return false;
    FOR_EACH (kept, old.ue) {
        const pfcp_strings *routes =
            address_is_v4(kept->prefix.address) ? &pdi->framed_routes : &pdi->framed_ipv6_routes;
        if (!(kept->origin == UE_ROUTED ? routes->present : pdi->ue_addresses.present))
            *DRAFT_APPEND(traffic->ue) = *kept;
    }
    FOR_EACH (ue, pdi->ue_addresses)
        if (!add_ue_address(traffic, ue))
            return false;
    return add_routes(traffic, &pdi->framed_routes) && add_routes(traffic, &pdi->framed_ipv6_routes);
}

static bool asks_to_choose(const struct pfcp_pdi *pdi)
{
    FOR_EACH (ue, pdi->ue_addresses)
        if (ue->choose_v4 || ue->choose_v6)
            return true;
    return pdi->fteid.value.choose;
}

bool draft_set_traffic(struct change *change, struct traffic *traffic, const struct pfcp_pdi *pdi,
                       const struct traffic *before, struct pfcp_refusal owner)
{
    if (pdi->network_instance.present)
        traffic->named_network =
            placement_network_named(change->context->config, pdi->network_instance.value);
    if (pdi->qfis.present)
        traffic->qfis = 0;
    FOR_EACH (qfi, pdi->qfis)
        traffic->qfis |= UINT64_C(1) << *qfi;
    if ((pdi->fteid.present && !set_tunnel(change, traffic, pdi, before)) || !set_ue(change, traffic, pdi))
        return refuse_as(change, owner);
    if (asks_to_choose(pdi) && !traffic->announce)
        traffic->announce = before ? ANNOUNCE_UPDATED : ANNOUNCE_CREATED;
    return true;
}

/* A Failed Rule ID cannot name a Traffic Endpoint. */
static struct pfcp_refusal bad_endpoint(uint16_t ie)
{
    return (struct pfcp_refusal){.cause = PFCP_MANDATORY_IE_INCORRECT, .offending_ie = ie};
}

static bool names_no_address(const struct pfcp_pdi *source, const struct traffic *traffic)
{
    return source->ue_addresses.count > 0 && traffic->ue.count == 0;
}

bool draft_create_endpoint(struct change *change, const struct pfcp_pdi *source)
{
    struct rules *draft = change->draft;
    struct pfcp_refusal refusal = bad_endpoint(PFCP_IE_CREATE_TRAFFIC_ENDPOINT);
    struct traffic traffic = {.named_network = UNSET};

    if (!draft->uses_endpoints || RULE_FIND(draft->endpoints, source->endpoint_id.value))
        return refuse_as(change, refusal);
    if (source->fteid.present && !source->fteid.value.choose)
        return draft_refuse(change, PFCP_INVALID_FTEID_OPTION, PFCP_IE_F_TEID);
    if (!draft_set_traffic(change, &traffic, source, NULL, refusal) || names_no_address(source, &traffic))
        return refuse_as(change, refusal);
    *DRAFT_APPEND(draft->endpoints) =
        (struct traffic_endpoint){source->endpoint_id.value, PFCP_TYPE_NONE, traffic};
    change->counters[COUNT_ENDPOINT_CREATED]++;
    return true;
}

bool draft_update_endpoint(struct change *change, const struct pfcp_pdi *source)
{
    struct traffic_endpoint *endpoint = RULE_FIND(change->draft->endpoints, source->endpoint_id.value);
    struct pfcp_refusal refusal = bad_endpoint(PFCP_IE_UPDATE_TRAFFIC_ENDPOINT);

    if (!endpoint)
        return refuse_as(change, refusal);
    struct traffic before = endpoint->traffic;
    if (!draft_set_traffic(change, &endpoint->traffic, source, &before, refusal) ||
        names_no_address(source, &endpoint->traffic))
        return refuse_as(change, refusal);
    change->counters[COUNT_ENDPOINT_UPDATED]++;
    return true;
}

#define DOOM(rules, id)                                        \
    do {                                                       \
        __typeof__((rules).items) rule = RULE_FIND(rules, id); \
        if (rule)                                              \
            rule->doomed = true;                               \
    } while (0)

static bool is_of_endpoint(const struct pdr *pdr, uint32_t id)
{
    return pdr->has_endpoint && pdr->endpoint_id == id;
}

/*
 * Its PDRs go, and with them the rules that nothing else names when the change is complete. That holds also
 * for those of a PDR that the request has removed by name.
 */
bool draft_remove_endpoint(struct change *change, const struct pfcp_pdi *source)
{
    struct rules *draft = change->draft;
    struct traffic_endpoint *endpoint = RULE_FIND(draft->endpoints, source->endpoint_id.value);

    if (!endpoint)
        return refuse_as(change, bad_endpoint(PFCP_IE_REMOVE_TRAFFIC_ENDPOINT));
    FOR_EACH (pdr, change->session->rules->pdrs) {
        if (!is_of_endpoint(pdr, endpoint->id) || pdr->is_derived)
            continue;
        DOOM(draft->fars, pdr->far.id);
        FOR_EACH (ref, pdr->qers)
            DOOM(draft->qers, ref->id);
        FOR_EACH (ref, pdr->urrs)
            DOOM(draft->urrs, ref->id);
    }
    for (uint32_t i = draft->pdrs.count; i-- > 0;)
        if (is_of_endpoint(&draft->pdrs.items[i], endpoint->id))
            draft_drop_pdr(change, &draft->pdrs.items[i]);
    DRAFT_REMOVE(draft->endpoints, endpoint);
    change->counters[COUNT_ENDPOINT_REMOVED]++;
    return true;
}
