/* The model itself. Clauses are those of TS 29.244. Where it leaves a choice, docs/pfcp.md has Ringway's. */
#include "tests/sim/model/model.h"

#include <netinet/in.h>

#define BURST_SECONDS 0.22

/* The share of its bucket that a policer may gain or lose by rounding. */
#define ROUNDING 0.002

static bool bit_of(const struct net *net, unsigned bit)
{
    return net->octets[bit / 8] >> (7 - bit % 8) & 1;
}

static bool is_in(const struct net *address, const struct net *prefix)
{
    for (unsigned bit = 0; bit < prefix->bits; bit++)
        if (bit_of(address, bit) != bit_of(prefix, bit))
            return false;
    return address->is_v6 == prefix->is_v6;
}

static bool is_in_any(const struct net *address, const struct net *prefixes, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        if (is_in(address, &prefixes[i]))
            return true;
    return false;
}

static bool has_ports(const struct model_packet *packet)
{
    return packet->part != STRAY_FRAGMENT &&
           (packet->protocol == IPPROTO_TCP || packet->protocol == IPPROTO_UDP ||
            packet->protocol == IPPROTO_SCTP);
}

static bool has_spi(const struct model_packet *packet)
{
    return packet->part != STRAY_FRAGMENT && packet->protocol == IPPROTO_ESP;
}

/* `assigned` adds nothing to the PDI's own check of the UE's address, and 0-65535 is as no ports. */
static bool end_matches(const struct flow_end *end, const struct net *address, int port)
{
    bool port_matches = end->range_count == 0;

    for (unsigned i = 0; i < end->range_count; i++)
        port_matches |= (end->ranges[i].first <= port && port <= end->ranges[i].last) ||
                        (end->ranges[i].first == 0 && end->ranges[i].last == UINT16_MAX);
    return port_matches && (end->kind != END_NET || is_in(address, &end->net));
}

/* 5.2.1A.2A: as it is for Core, and swapped for Access. */
static bool description_matches(const struct sdf *filter, enum way way, const struct model_packet *packet)
{
    const struct flow_end *source = way == DL ? &filter->from : &filter->to;
    const struct flow_end *destination = way == DL ? &filter->to : &filter->from;

    return (filter->protocol == NONE || filter->protocol == packet->protocol) &&
           end_matches(source, &packet->source, has_ports(packet) ? packet->source_port : NONE) &&
           end_matches(destination, &packet->destination,
                       has_ports(packet) ? packet->destination_port : NONE);
}

/* 8.2.5 */
static bool filter_matches(const struct sdf *filter, enum way way, const struct model_packet *packet)
{
    return (!filter->has_description || description_matches(filter, way, packet)) &&
           (!filter->has_tos || (packet->tos & filter->tos_mask) == (filter->tos & filter->tos_mask)) &&
           (!filter->has_spi || (has_spi(packet) && packet->spi == filter->spi)) &&
           (!filter->has_label || (packet->source.is_v6 && packet->label == filter->label));
}

bool model_has_filters(const struct model_pdi *pdi)
{
    return pdi->filter_count > 0 || pdi->shared_filters != 0;
}

/* 5.2.1: a field that is absent matches all, and one with several instances matches if any does. */
static bool pdi_matches(const struct model_rules *rules, const struct model_pdi *pdi,
                        const struct model_packet *packet)
{
    const struct net *ue = pdi->way == UL ? &packet->source : &packet->destination;
    /* 5.2.1 NOTE 3 and 5.16 */
    bool ue_matches = pdi->ue_count + pdi->route_count == 0 || is_in_any(ue, pdi->ues, pdi->ue_count) ||
                      is_in_any(ue, pdi->routes, pdi->route_count);
    bool qfi_matches = pdi->qfi_count == 0, sdf_matches = !model_has_filters(pdi);

    for (unsigned i = 0; i < pdi->qfi_count; i++)
        qfi_matches |= pdi->qfis[i] == packet->qfi;
    for (unsigned i = 0; i < pdi->filter_count; i++)
        sdf_matches |= filter_matches(&pdi->filters[i], pdi->way, packet);
    for (unsigned i = 0; i < SHARED_FILTERS; i++)
        if (pdi->shared_filters >> i & 1)
            sdf_matches |= filter_matches(&rules->shared_filters[i], pdi->way, packet);
    return pdi->tunnel == packet->tunnel && ue_matches && qfi_matches && sdf_matches;
}

/* 8.2.11. Of equals, one with filters goes first. */
static bool precedes(const struct model_pdr *a, const struct model_pdr *b)
{
    return a->precedence < b->precedence || (a->precedence == b->precedence && model_has_filters(&a->pdi));
}

const struct model_pdr *model_classify(const struct model_rules *rules, const struct model_packet *packet)
{
    const struct model_pdr *best = NULL;

    for (const struct model_pdr *pdr = rules->pdrs; pdr < rules->pdrs + PDRS; pdr++)
        if (pdr->exists && pdi_matches(rules, &pdr->pdi, packet) && (!best || precedes(pdr, best)))
            best = pdr;
    return best;
}

static const struct model_qer *flow_qer(const struct model_rules *rules, const struct model_pdr *pdr)
{
    for (unsigned place = 0; place < FLOW_QERS; place++)
        if (pdr->qers >> place & 1)
            return &rules->qers[place];
    return NULL;
}

static bool has_gbr(const struct model_rules *rules, const struct model_pdr *pdr)
{
    return flow_qer(rules, pdr) && flow_qer(rules, pdr)->has_gbr;
}

/* In kbit/s. A flow with a GBR is outside the limit of a QER that it shares with flows that have none. */
static uint64_t mbr_for(const struct model_rules *rules, const struct model_pdr *pdr, unsigned place)
{
    for (const struct model_pdr *other = rules->pdrs; other < rules->pdrs + PDRS; other++)
        if (has_gbr(rules, pdr) && other->exists && other->qers >> place & 1 && !has_gbr(rules, other))
            return 0;
    return rules->qers[place].mbr[pdr->pdi.way];
}

static double bucket_bits(uint64_t kbps, bool at_most)
{
    double burst = (double)kbps * 1000 * BURST_SECONDS;

    return at_most ? burst * (1 + ROUNDING) : burst * (1 - ROUNDING);
}

/* Table 8.2.63.1 */
static nanos period_of(unsigned time_unit)
{
    static const nanos periods[] = {MINUTE, 6 * MINUTE, HOUR, 24 * HOUR, 7 * (24 * HOUR)};

    return periods[time_unit < COUNT_OF(periods) ? time_unit : 0];
}

static struct allowance *allowance_at(struct model_session *session, unsigned place, enum way way, nanos now)
{
    const struct model_qer *qer = &session->rules.qers[place];
    struct allowance *allowance = &session->allowances[place][way];
    double earned = (double)qer->mbr[way] * 1000 * (double)(now - allowance->at) / SECOND;

    allowance->least = MIN(allowance->least + earned, bucket_bits(qer->mbr[way], false));
    allowance->most = MIN(allowance->most + earned, bucket_bits(qer->mbr[way], true));
    allowance->at = now;
    if (now - allowance->period_start >= period_of(qer->time_unit[way]))
        allowance->packets = 0;
    return allowance;
}

static enum fate qer_fate(struct model_session *session, const struct model_pdr *pdr, unsigned place,
                          unsigned length, nanos now)
{
    enum way way = pdr->pdi.way;
    const struct model_qer *qer = &session->rules.qers[place];
    const struct allowance *allowance = allowance_at(session, place, way, now);

    /* 5.4.3 and 8.2.7 */
    if (qer->gates[way] != 0)
        return FATE_GATE;
    /* 5.4.15.2 */
    if (qer->packet_rate[way] && allowance->packets >= qer->packet_rate[way])
        return FATE_PACKET_RATE;
    /* 5.4.4. A policer may let the last packet of a burst overdraw it. */
    if (!mbr_for(&session->rules, pdr, place) || allowance->least >= 8 * length)
        return FATE_FORWARDED;
    return allowance->most < 0 ? FATE_BIT_RATE : FATE_EITHER;
}

enum fate model_fate(struct model_session *session, const struct model_pdr *pdr, unsigned length, nanos now)
{
    if (!pdr)
        return FATE_NO_PDR;
    enum fate worst = session->rules.fars[pdr->far].drops ? FATE_FAR : FATE_FORWARDED;
    for (unsigned place = 0; place < QERS; place++) {
        enum fate fate = pdr->qers >> place & 1 ? qer_fate(session, pdr, place, length, now) : FATE_FORWARDED;
        worst = MIN(worst, fate);
    }
    return worst;
}

struct departure model_departure(const struct model_rules *rules, const struct model_pdr *pdr,
                                 const struct model_packet *packet)
{
    const struct model_far *far = &rules->fars[pdr->far];
    const struct model_qer *qer = flow_qer(rules, pdr);
    struct departure departure = {.inner_tos = packet->tos, .qfi = NONE, .ppi = NONE};

    /* 5.4.13: the header that the transport network sees is marked. ECN is not part of a DSCP. */
    if (!far->has_tunnel) {
        if (far->dscp != NONE)
            departure.inner_tos = (uint8_t)(far->dscp << 2 | (packet->tos & 3));
        return departure;
    }
    departure.outer_tos = far->dscp == NONE ? 0 : (uint8_t)(far->dscp << 2);
    departure.has_tunnel = true;
    departure.peer = far->peer;
    departure.teid = far->teid;
    /* Table 8.2.56-1 NOTE 1: a container that came with the packet goes on, unless a QER gives another. */
    departure.qfi = qer && qer->qfi != NONE ? qer->qfi : packet->qfi;
    departure.is_uplink_container = departure.qfi != NONE && pdr->pdi.way == UL;
    /* 5.2.5.3, and TS 38.415 5.5.2: only the downlink's container has these. */
    if (qer && qer->qfi != NONE && pdr->pdi.way == DL) {
        departure.rqi = qer->rqi;
        departure.ppi = qer->ppi;
    }
    return departure;
}

static void spend(struct model_session *session, const struct model_pdr *pdr, unsigned place, unsigned length,
                  nanos now)
{
    struct allowance *allowance = allowance_at(session, place, pdr->pdi.way, now);

    if (mbr_for(&session->rules, pdr, place)) {
        allowance->least -= 8 * length;
        allowance->most -= 8 * length;
    }
    /* A period starts with the second of its first packet. */
    if (session->rules.qers[place].packet_rate[pdr->pdi.way] && allowance->packets++ == 0)
        allowance->period_start = now - now % SECOND;
}

static void add(struct usage *usage, enum way way, unsigned length)
{
    usage->bytes[way] += length;
    usage->packets[way]++;
}

void model_count(struct model_session *session, const struct model_pdr *pdr, unsigned length,
                 bool is_forwarded, nanos now)
{
    for (unsigned place = 0; place < QERS; place++)
        if (is_forwarded && pdr->qers >> place & 1)
            spend(session, pdr, place, length, now);
    /* 5.2.2.2.1 and 5.2.2.3.1 */
    for (unsigned place = 0; place < URRS; place++) {
        const struct model_urr *urr = &session->rules.urrs[place];
        if (!(pdr->urrs >> place & 1) || urr->is_inactive)
            continue;
        if (is_forwarded)
            add(&session->counted[place][0], pdr->pdi.way, length);
        if (urr->measures_before)
            add(&session->counted[place][1], pdr->pdi.way, length);
    }
}

/* A new QER has a whole burst. A debt lasts for as long as its rate, whatever else changes. */
void model_change(struct model_session *session, const struct model_rules *next, nanos now)
{
    for (unsigned place = 0; place < QERS; place++) {
        const struct model_qer *old = &session->rules.qers[place], *new = &next->qers[place];
        for (enum way way = UL; way < WAYS; way++) {
            struct allowance *allowance = allowance_at(session, place, way, now);
            if (!old->exists)
                *allowance = (struct allowance){.least = bucket_bits(new->mbr[way], false), .at = now};
            else if (old->mbr[way] != new->mbr[way])
                allowance->least = 0;
            if (!old->exists || old->mbr[way] != new->mbr[way])
                allowance->most = bucket_bits(new->mbr[way], true);
        }
    }
    session->rules = *next;
}
