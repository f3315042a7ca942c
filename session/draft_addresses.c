/* A UE's addresses (TS 29.244 5.21), its delegated prefixes (5.14) and its framed routes (5.16). */
#include "core/text.h"
#include "session/draft.h"
#include "session/placement.h"

enum {
    SHORTEST_ROUTE = 8,      /* a shorter one would take over the host's own traffic */
    SHORTEST_ALLOCATED = 48, /* RFC 6177: a site needs no more */
};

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

/* One that Ringway has allocated, of the family that is wanted and at least as large. */
static const struct ue_prefix *allocated_in(const struct traffic *traffic, struct ue_prefix wanted)
{
    FOR_EACH (ue, traffic->ue)
        if (ue->origin == UE_ALLOCATED &&
            address_is_v4(ue->prefix.address) == (wanted.origin == UE_WANTS_V4) &&
            ue->prefix.bits <= wanted.prefix.bits)
            return ue;
    return NULL;
}

static void add_wanted(struct traffic *traffic, enum ue_origin origin, unsigned bits)
{
    const struct ue_prefix wanted = {{.bits = bits}, origin};

    if (!allocated_in(traffic, wanted))
        *DRAFT_APPEND(traffic->ue) = wanted;
}

static bool add_ue_address(struct traffic *traffic, const struct pfcp_ue_address *ue)
{
    unsigned bits = ue->prefix_length ? ue->prefix_length : PFCP_UE_PREFIX_BITS;

    traffic->ue_is_destination |= ue->is_destination;
    if (ue->choose_v4)
        add_wanted(traffic, UE_WANTS_V4, ADDRESS_BITS);
    if (ue->choose_v6)
        add_wanted(traffic, UE_WANTS_V6, bits);
    return add_given(traffic, ue->addresses.v4, ADDRESS_BITS) && add_given(traffic, ue->addresses.v6, bits) &&
           (!ue->choose_v6 || (bits >= SHORTEST_ALLOCATED && bits <= PFCP_UE_PREFIX_BITS));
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

bool draft_asks_for_address(const struct pfcp_pdi *pdi)
{
    FOR_EACH (ue, pdi->ue_addresses)
        if (ue->choose_v4 || ue->choose_v6)
            return true;
    return false;
}

static bool speaks_of(const struct pfcp_pdi *pdi, const struct ue_prefix *ue)
{
    if (ue->origin != UE_ROUTED)
        return pdi->ue_addresses.present;
    return address_is_v4(ue->prefix.address) ? pdi->framed_routes.present : pdi->framed_ipv6_routes.present;
}

/* Keeps those of its addresses and routes that `pdi` does not speak of. */
bool draft_set_addresses(struct change *change, struct traffic *traffic, const struct pfcp_pdi *pdi,
                         const struct traffic *before)
{
    const struct traffic old = *traffic;
    /* 5.21.3.1 NOTE 1: an update that asks for a further address need not repeat those that it was given. */
    uint32_t earlier = before && draft_asks_for_address(pdi) ? before->ue.count : 0;
    uint32_t most = old.ue.count + earlier + 2 * pdi->ue_addresses.count + pdi->framed_routes.count +
                    pdi->framed_ipv6_routes.count;

    traffic->ue.count = 0;
    if (most == 0)
        return true;
    if (!DRAFT_RESERVE(change, traffic->ue, most))
        return false;
    for (uint32_t i = 0; i < earlier; i++)
        if (before->ue.items[i].origin == UE_ALLOCATED)
            *DRAFT_APPEND(traffic->ue) = before->ue.items[i];
    FOR_EACH (kept, old.ue)
        if (!speaks_of(pdi, kept))
            *DRAFT_APPEND(traffic->ue) = *kept;
    FOR_EACH (ue, pdi->ue_addresses)
        if (!add_ue_address(traffic, ue))
            return false;
    return add_routes(traffic, &pdi->framed_routes) && add_routes(traffic, &pdi->framed_ipv6_routes);
}

static uint8_t home_network(const struct config *config, const struct rules *rules,
                            const struct traffic *traffic)
{
    FOR_EACH (pdr, rules->pdrs)
        if (pdr->arrival == ARRIVES_FOR_UE)
            return pdr->network;
    FOR_EACH (far, rules->fars)
        if (far->exit == EXIT_NETWORK)
            return far->via;
    return placement_network(config, rules, traffic->named_network);
}

static const struct ue_prefix *allocated(const struct rules *rules, struct ue_prefix wanted)
{
    const struct ue_prefix *found = NULL;

    FOR_EACH (pdr, rules->pdrs)
        found = found ? found : allocated_in(&pdr->traffic, wanted);
    FOR_EACH (endpoint, rules->rare->endpoints)
        found = found ? found : allocated_in(&endpoint->traffic, wanted);
    return found;
}

/* 5.21.3: all of a session's rules that ask for an address get the same one. */
static bool allocate_for(struct change *change, struct traffic *traffic)
{
    struct session_context *context = change->context;
    struct rules *draft = change->draft;

    FOR_EACH (ue, traffic->ue) {
        if (ue->origin < UE_WANTS_V4)
            continue;
        const struct ue_prefix *known = allocated(draft, *ue);
        if (!known)
            draft->pool_network = home_network(context->config, draft, traffic);
        if (known)
            ue->prefix = known->prefix;
        else if (draft->pool_network >= NETWORK_UNKNOWN ||
                 !context->choose_address(context, draft->pool_network, ue->origin == UE_WANTS_V4,
                                          &ue->prefix))
            return draft_refuse(change, PFCP_ADDRESSES_OCCUPIED, 0);
        ue->origin = UE_ALLOCATED;
    }
    return true;
}

bool draft_allocate_addresses(struct change *change)
{
    /* A PDR shares its endpoint's list, so it sees what the endpoint is given. */
    FOR_EACH (endpoint, change->draft->rare->endpoints)
        if (!allocate_for(change, &endpoint->traffic))
            return false;
    FOR_EACH (pdr, change->draft->pdrs)
        if (!allocate_for(change, &pdr->traffic))
            return draft_refuse_rule(change, PFCP_RULE_PDR, pdr->id);
    return true;
}
