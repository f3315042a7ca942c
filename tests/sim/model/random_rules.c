/* Rules that a control plane may send. Their values come from small sets, so that they overlap. */
#include <netinet/in.h>

#include "tests/sim/model/model.h"

/* Session N has 10.45.N.0/24 and 2001:db8:45:N00::/56. */
struct net random_ue(const struct model_session *session, bool is_v6)
{
    if (!is_v6)
        return (struct net){false, {10, 45, session->number, ONE_OF(uint8_t, 2, 2, 2, 3)}, 32};
    return (struct net){true,
                        {0x20, 1, 0xd, 0xb8, 0, 0x45, session->number, ONE_OF(uint8_t, 0, 0, 0, 1, 0x10),
                         ONE_OF(uint8_t, 0, 0, 0x80), [15] = ONE_OF(uint8_t, 1, 2)},
                        128};
}

/* Behind it are 172.16.N.0/24 and 2001:db8:77:N00::/56. */
struct net random_routed(const struct model_session *session, bool is_v6)
{
    uint8_t host = ONE_OF(uint8_t, 1, 9, 0x41, 0xc1);

    if (!is_v6)
        return (struct net){false, {172, 16, session->number, host}, 32};
    return (struct net){true, {0x20, 1, 0xd, 0xb8, 0, 0x77, session->number, host, [15] = 1}, 128};
}

struct net random_remote(bool is_v6)
{
    uint8_t a = ONE_OF(uint8_t, 0x33, 0x33, 0x12), b = ONE_OF(uint8_t, 100, 100, 101, 228);
    uint8_t c = ONE_OF(uint8_t, 1, 2, 3, 0x81);

    if (!is_v6)
        return (struct net){false, {198, a, b, c}, 32};
    /* One begins as an IPv4 address does. */
    if (one_in(6))
        return (struct net){true, {198, a, b, c, [15] = c}, 128};
    return (struct net){true, {0x20, 1, 0xd, 0xb8, a, [8] = b, [12] = 198, a, b, c}, 128};
}

uint16_t random_port(void)
{
    return ONE_OF(uint16_t, 0, 1, 53, 80, 255, 256, 443, 5060, 32767, 32768, 40000, 65534, 65535);
}

uint8_t random_protocol(void)
{
    return ONE_OF(uint8_t, IPPROTO_UDP, IPPROTO_UDP, IPPROTO_UDP, IPPROTO_TCP, IPPROTO_TCP, IPPROTO_SCTP,
                  IPPROTO_ESP, IPPROTO_ICMP, IPPROTO_ICMPV6, IPPROTO_GRE);
}

uint8_t random_qfi(void)
{
    return ONE_OF(uint8_t, 1, 5, 9, 31, 32, 33, 63);
}

static struct flow_end random_end(struct net address, bool is_ue, bool may_have_ports)
{
    struct flow_end end = {.net = address, .kind = one_in(is_ue ? 4 : 2) ? END_NET : END_ANY};

    if (is_ue && one_in(2))
        end.kind = END_ASSIGNED;
    if (!one_in(3))
        end.net.bits = one_in(12) ? 0 : draw_below(address.bits + 1);
    end.range_count = may_have_ports && one_in(is_ue ? 4 : 2) ? 1 + draw_below(MAX_LIST) : 0;
    for (unsigned i = 0; i < end.range_count; i++) {
        uint16_t a = random_port(), b = one_in(2) ? a : random_port();
        end.ranges[i].first = MIN(a, b);
        end.ranges[i].last = MAX(a, b);
    }
    return end;
}

static struct sdf random_filter(const struct model_session *session)
{
    struct sdf filter = {.has_tos = one_in(6), .has_spi = one_in(12), .has_label = one_in(12)};
    bool is_v6 = filter.has_label || one_in(2);

    filter.has_description = !(filter.has_tos || filter.has_spi || filter.has_label) || one_in(2);
    filter.protocol = one_in(3) ? NONE : filter.has_spi ? IPPROTO_ESP : random_protocol();
    bool may_have_ports =
        !filter.has_spi && (filter.protocol == NONE || filter.protocol == IPPROTO_UDP ||
                            filter.protocol == IPPROTO_TCP || filter.protocol == IPPROTO_SCTP);
    filter.from = random_end(random_remote(is_v6), false, may_have_ports);
    filter.to = random_end((one_in(4) ? random_routed : random_ue)(session, is_v6), true, may_have_ports);
    filter.tos = (uint8_t)draw_below(256);
    filter.tos_mask = ONE_OF(uint8_t, 0xff, 0xfc, 0xfc, 0xe0, 0x03, 0);
    filter.spi = ONE_OF(uint32_t, 0, 0x100, 0x00500035, 0xffffffff);
    filter.label = ONE_OF(uint32_t, 0, 1, 0x10001, 0xfffff);
    return filter;
}

static void add_addresses(const struct model_session *session, struct model_pdi *pdi)
{
    if (!one_in(5))
        pdi->ues[pdi->ue_count++] = random_ue(session, false);
    if (!one_in(3)) {
        pdi->ues[pdi->ue_count] = random_ue(session, true);
        pdi->ues[pdi->ue_count++].bits = ONE_OF(unsigned, 64, 64, 64, 64, 56, 60, 72, 128);
    }
    pdi->route_count = pdi->ue_count == 0 || one_in(4) ? 1 + draw_below(MAX_LIST) : 0;
    for (unsigned i = 0; i < pdi->route_count; i++) {
        pdi->routes[i] = random_routed(session, one_in(2));
        pdi->routes[i].bits = (pdi->routes[i].is_v6 ? 56 : 24) + draw_below(9);
    }
}

static void draw_pdi(const struct model_session *session, struct model_rules *rules, struct model_pdr *pdr)
{
    struct model_pdi pdi = {.way = pdr->pdi.way, .tunnel = NONE};

    if (pdi.way == UL)
        pdi.tunnel = one_in(2) ? 0 : (int)draw_below(ACCESS_TUNNELS);
    else if (session->is_relay)
        pdi.tunnel = ACCESS_TUNNELS + (int)draw_below(TUNNELS - ACCESS_TUNNELS);
    if (pdi.tunnel == NONE || !one_in(3))
        add_addresses(session, &pdi);
    pdi.qfi_count = pdi.tunnel != NONE && one_in(3) ? 1 + draw_below(MAX_LIST) : 0;
    for (unsigned i = 0; i < pdi.qfi_count; i++)
        pdi.qfis[i] = random_qfi();
    /* Half of the sessions have so few filters that they are tried one by one. */
    if (!one_in(4))
        pdi.filter_count = session->number % 2 ? 1 + draw_below(MAX_FILTERS) : one_in(2);
    for (unsigned i = 0; i < pdi.filter_count; i++)
        pdi.filters[i] = random_filter(session);
    if (one_in(pdr->pdi.shared_filters ? 2 : 4)) {
        unsigned shared = draw_below(SHARED_FILTERS);
        pdi.shared_filters = 1U << shared;
        /* Only a PDR that has it can change it. */
        pdi.defines_shared = rules->shared_versions[shared] == 0 || pdr->pdi.shared_filters >> shared & 1;
        if (pdi.defines_shared) {
            rules->shared_filters[shared] = random_filter(session);
            rules->shared_versions[shared]++;
        }
    }
    pdr->pdi = pdi;
    pdr->pdi_version++;
}

/* It ends in the rule's place. The top bit would mean a predefined rule. */
static uint32_t random_id(unsigned place, uint32_t limit)
{
    return (one_in(2) ? 0 : draw_below(limit / 16) * 16) + place;
}

/* Nothing says which goes first of two equals that both have filters, or both have none. */
static bool is_tied(const struct model_rules *rules, const struct model_pdr *pdr)
{
    for (const struct model_pdr *other = rules->pdrs; other < rules->pdrs + PDRS; other++)
        if (other != pdr && other->exists && other->precedence == pdr->precedence &&
            model_has_filters(&other->pdi) == model_has_filters(&pdr->pdi))
            return true;
    return false;
}

static uint32_t random_precedence(void)
{
    return ONE_OF(uint32_t, 0, 254, 65534, 0x7ffffffe, 0xfffffffc) + draw_below(4);
}

/* FARs at even places are for the uplink. The first two are never removed. */
static unsigned random_far(const struct model_rules *rules, enum way way)
{
    unsigned place = draw_below(FARS);

    return rules->fars[place].exists && place % WAYS == way ? place : way;
}

static unsigned random_qers(const struct model_rules *rules)
{
    unsigned set = 1U << draw_below(FLOW_QERS) | draw_below(1 << (QERS - FLOW_QERS)) << FLOW_QERS;

    for (unsigned place = 0; place < QERS; place++)
        if (!rules->qers[place].exists || one_in(4))
            set &= ~(1U << place);
    return set;
}

static unsigned random_urrs(const struct model_rules *rules)
{
    unsigned set = 0;

    for (unsigned place = 0; place < URRS; place++)
        set |= (unsigned)(rules->urrs[place].exists && one_in(2)) << place;
    return set;
}

static void change_pdr(const struct model_session *session, struct model_rules *rules, unsigned place)
{
    struct model_pdr *pdr = &rules->pdrs[place];
    bool is_new = !pdr->exists;

    if (!is_new && place >= WAYS && one_in(3)) {
        pdr->exists = false;
        return;
    }
    if (is_new)
        *pdr = (struct model_pdr){true, random_id(place, 1 << 16), .pdi.way = place % WAYS};
    if (is_new || one_in(2))
        draw_pdi(session, rules, pdr);
    if (is_new || one_in(3))
        pdr->precedence = random_precedence();
    while (is_tied(rules, pdr))
        pdr->precedence = random_precedence();
    if (is_new || one_in(3))
        pdr->far = random_far(rules, pdr->pdi.way);
    /* 7.5.4.2: an update cannot empty a list. */
    unsigned qers = random_qers(rules), urrs = random_urrs(rules);
    if (is_new || (qers && one_in(3)))
        pdr->qers = qers;
    if (is_new || (urrs && one_in(3)))
        pdr->urrs = urrs;
}

static void change_far(const struct model_session *session, struct model_rules *rules, unsigned place)
{
    struct model_far *far = &rules->fars[place];
    bool is_new = !far->exists;

    if (!is_new && place >= WAYS && one_in(3)) {
        far->exists = false;
        for (struct model_pdr *pdr = rules->pdrs; pdr < rules->pdrs + PDRS; pdr++)
            pdr->far = pdr->far == place ? far->way : pdr->far;
        return;
    }
    if (is_new) {
        *far = (struct model_far){.exists = true, .id = random_id(place, 1U << 31), .dscp = NONE};
        far->way = place % WAYS;
        far->has_tunnel = far->way == DL || session->is_relay || one_in(4);
    }
    far->drops = one_in(8);
    if (is_new || one_in(2)) {
        far->teid = 1 + draw_below(UINT32_MAX);
        far->peer = ONE_OF(uint8_t, 2, 2, 3);
    }
    if (one_in(3))
        far->dscp = ONE_OF(int, 0, 10, 46, 63);
}

static void draw_limits(struct model_qer *qer, bool is_new)
{
    bool has_mbr = one_in(2), has_packet_rate = is_new && one_in(5);

    for (enum way way = UL; way < WAYS; way++) {
        qer->gates[way] = one_in(12) ? (uint8_t)(1 + draw_below(3)) : 0;
        if (has_mbr)
            qer->mbr[way] = ONE_OF(uint64_t, 0, 8, 64, 200, 200, 500, 1000, 1ULL << 32, (1ULL << 40) - 1);
        if (has_packet_rate && !one_in(3)) {
            qer->packet_rate[way] = ONE_OF(uint16_t, 1, 3, 10, 30, 256);
            qer->time_unit[way] = ONE_OF(uint8_t, 0, 0, 0, 1, 2, 3, 4, 7);
        }
    }
}

static void change_qer(struct model_rules *rules, unsigned place)
{
    struct model_qer *qer = &rules->qers[place];
    bool is_new = !qer->exists;

    if (!is_new && one_in(4)) {
        qer->exists = false;
        for (struct model_pdr *pdr = rules->pdrs; pdr < rules->pdrs + PDRS; pdr++)
            pdr->qers &= ~(1U << place);
        return;
    }
    if (is_new)
        *qer = (struct model_qer){.exists = true, .id = random_id(place, 1U << 31), .qfi = NONE, .ppi = NONE};
    draw_limits(qer, is_new);
    if (place >= FLOW_QERS)
        return;
    qer->has_gbr |= one_in(5);
    if (!one_in(3)) {
        qer->qfi = random_qfi();
        qer->rqi = one_in(3);
        qer->ppi = one_in(4) ? (int)draw_below(8) : qer->ppi;
    }
}

static void change_urr(struct model_rules *rules, unsigned place)
{
    struct model_urr *urr = &rules->urrs[place];

    if (!urr->exists) {
        *urr = (struct model_urr){true, .measures_before = one_in(3), .id = random_id(place, 1U << 31)};
    } else if (one_in(3)) {
        urr->exists = false;
        for (struct model_pdr *pdr = rules->pdrs; pdr < rules->pdrs + PDRS; pdr++)
            pdr->urrs &= ~(1U << place);
    }
    urr->is_inactive = one_in(5);
}

static bool is_picked(const struct model_session *session, bool is_needed)
{
    return session->seid ? one_in(6) : is_needed || !one_in(3);
}

void random_change(const struct model_session *session, struct model_rules *rules)
{
    for (unsigned place = 0; place < FARS; place++)
        if (is_picked(session, place < WAYS))
            change_far(session, rules, place);
    for (unsigned place = 0; place < QERS; place++)
        if (is_picked(session, false))
            change_qer(rules, place);
    for (unsigned place = 0; place < URRS; place++)
        if (is_picked(session, false))
            change_urr(rules, place);
    for (unsigned place = 0; place < PDRS; place++)
        if (is_picked(session, place < WAYS))
            change_pdr(session, rules, place);
}
