/* Packets that are aimed at one filter of one PDR, and that often miss it by a bit or a port. */
#include <netinet/in.h>

#include "tests/sim/model/model.h"

static bool slips(void)
{
    return one_in(12);
}

/* Bits before `fixed` stay, so that the address does not become another session's, or a multicast one. */
static struct net near_edge(struct net prefix, unsigned fixed)
{
    unsigned width = prefix.is_v6 ? 128 : 32;
    /* The last bit of the prefix, or the first after it. */
    unsigned bit = prefix.bits - slips();

    if (bit >= fixed && bit < width && (bit < prefix.bits || one_in(2)))
        prefix.octets[bit / 8] ^= 0x80 >> bit % 8;
    prefix.bits = width;
    return prefix;
}

static uint16_t port_for(const struct flow_end *end)
{
    if (end->range_count == 0)
        return random_port();
    unsigned i = draw_below(end->range_count);
    return (uint16_t)(one_in(2) ? end->ranges[i].first - slips() : end->ranges[i].last + slips());
}

static struct net ue_for(const struct model_session *session, const struct model_pdi *pdi,
                         const struct sdf *filter, bool is_v6)
{
    struct net ue = (one_in(4) ? random_routed : random_ue)(session, is_v6);

    for (unsigned i = 0; i < pdi->ue_count; i++)
        if (pdi->ues[i].is_v6 == is_v6 && !slips())
            ue = pdi->ues[i];
    for (unsigned i = 0; i < pdi->route_count; i++)
        if (pdi->routes[i].is_v6 == is_v6 && one_in(2))
            ue = pdi->routes[i];
    if (filter->to.kind == END_NET && filter->to.net.is_v6 == is_v6 && one_in(2))
        ue = filter->to.net;
    return near_edge(ue, is_v6 ? 56 : 24);
}

static const struct model_pdi *random_target(const struct model_rules *rules)
{
    for (;;) {
        const struct model_pdr *pdr = &rules->pdrs[draw_below(PDRS)];
        if (pdr->exists)
            return &pdr->pdi;
    }
}

static struct sdf filter_of(const struct model_rules *rules, const struct model_pdi *pdi)
{
    if (pdi->shared_filters && (pdi->filter_count == 0 || one_in(2)))
        return rules->shared_filters[__builtin_ctz(pdi->shared_filters)];
    if (pdi->filter_count > 0)
        return pdi->filters[draw_below(pdi->filter_count)];
    return (struct sdf){.protocol = NONE, .from.net.is_v6 = one_in(2)};
}

static void set_ends(struct model_packet *packet, const struct model_session *session,
                     const struct model_pdi *pdi, const struct sdf *filter)
{
    bool is_v6 = filter->from.net.is_v6 != slips();
    bool is_aimed = filter->from.kind == END_NET && filter->from.net.is_v6 == is_v6;
    struct net ue = ue_for(session, pdi, filter, is_v6);
    struct net remote = is_aimed ? near_edge(filter->from.net, 8) : random_remote(is_v6);
    uint16_t ue_port = port_for(&filter->to), remote_port = port_for(&filter->from);
    bool is_uplink = pdi->way == UL;

    packet->source = is_uplink ? ue : remote;
    packet->destination = is_uplink ? remote : ue;
    /* They may be the wrong way round. */
    is_uplink ^= slips();
    packet->source_port = is_uplink ? ue_port : remote_port;
    packet->destination_port = is_uplink ? remote_port : ue_port;
}

static uint32_t perhaps_flipped(uint32_t value, unsigned bits)
{
    return one_in(4) ? value ^ 1U << draw_below(bits) : value;
}

struct model_packet random_packet(const struct model_session *session)
{
    static uint32_t identification;
    const struct model_pdi *pdi = random_target(&session->rules);
    const struct sdf filter = filter_of(&session->rules, pdi);
    struct model_packet packet = {.tunnel = pdi->tunnel, .qfi = NONE, .identification = ++identification};

    set_ends(&packet, session, pdi, &filter);
    /* Perhaps one that no PDR has any more. */
    if (pdi->way == UL && slips())
        packet.tunnel = (int)draw_below(ACCESS_TUNNELS);
    if (pdi->qfi_count > 0 && !slips())
        packet.qfi = pdi->qfis[draw_below(pdi->qfi_count)];
    else if (pdi->tunnel != NONE && one_in(2))
        packet.qfi = random_qfi();
    packet.protocol = filter.protocol == NONE || slips() ? random_protocol() : (uint8_t)filter.protocol;
    if (filter.has_spi && !slips())
        packet.protocol = IPPROTO_ESP;
    packet.tos = (uint8_t)perhaps_flipped(filter.tos, 8);
    packet.spi = perhaps_flipped(filter.spi, 32);
    packet.label = perhaps_flipped(filter.label, 20);
    packet.options = one_in(5) ? (uint8_t)(1 + draw_below(3)) : 0;
    packet.part = one_in(10) ? FIRST_FRAGMENT : one_in(20) ? STRAY_FRAGMENT : WHOLE;
    packet.length = one_in(3) ? MAX_PACKET : (uint16_t)(104 + draw_below(MAX_PACKET - 104));
    return packet;
}
