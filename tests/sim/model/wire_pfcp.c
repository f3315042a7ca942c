/* The difference between two sets of rules, as IEs (TS 29.244 7.5.2, 7.5.4 and 8.2). */
#include <arpa/inet.h>
#include <stdarg.h>
#include <stdio.h>

#include "tests/sim/model/ies.h"
#include "tests/sim/model/model.h"

#define NODE_GTPU_ADDRESS 0xc0000201

/* What the next statement writes is the IE's content. */
#define IE(out, type)                                                       \
    for (size_t start_##type = wire_begin_ie(out, IE_##type); start_##type; \
         wire_end_ie(out, start_##type), start_##type = 0)

struct encoding {
    struct writer *out;
    const struct model_session *session;
    const struct model_rules *old, *new;
    /* Those that the node knows, and that need not be spelled out. */
    unsigned known_tunnels, known_filters;
};

size_t wire_begin_ie(struct writer *out, unsigned type)
{
    write_u32(out, type << 16);
    return out->length;
}

void wire_end_ie(struct writer *out, size_t start)
{
    write_uint_at(out, start - 2, out->length - start, 2);
}

void wire_number(struct writer *out, unsigned type, uint64_t value, size_t octets)
{
    write_u32(out, type << 16 | (unsigned)octets);
    write_uint(out, value, octets);
}

PRINTF_LIKE(2) static void write_text(struct writer *out, const char *format, ...)
{
    char text[128];
    va_list arguments;

    va_start(arguments, format);
    write_from(out, text, (size_t)vsnprintf(text, sizeof text, format, arguments));
    va_end(arguments);
}

static void write_net(struct writer *out, const struct net *net, bool may_omit_length)
{
    char text[INET6_ADDRSTRLEN];

    write_text(out, "%s", inet_ntop(net->is_v6 ? AF_INET6 : AF_INET, net->octets, text, sizeof text));
    if (!may_omit_length || net->bits < (net->is_v6 ? 128U : 32U) || one_in(2))
        write_text(out, "/%u", net->bits);
}

/* RFC 6733 4.3.1 */
static void write_end(struct writer *out, const char *word, const struct flow_end *end)
{
    write_text(out, " %s ", word);
    if (end->kind == END_NET)
        write_net(out, &end->net, true);
    else
        write_text(out, end->kind == END_ANY ? "any" : "assigned");
    for (unsigned i = 0; i < end->range_count; i++) {
        write_text(out, "%c%u", i == 0 ? ' ' : ',', end->ranges[i].first);
        if (end->ranges[i].last != end->ranges[i].first)
            write_text(out, "-%u", end->ranges[i].last);
    }
}

static void write_description(struct writer *out, const struct sdf *filter)
{
    write_u16(out, 0);
    size_t start = out->length;
    if (filter->protocol == NONE)
        write_text(out, "permit out ip");
    else
        write_text(out, "permit out %d", filter->protocol);
    write_end(out, "from", &filter->from);
    write_end(out, "to", &filter->to);
    wire_end_ie(out, start);
}

static void write_filter(struct writer *out, const struct sdf *filter, int id)
{
    IE (out, SDF_FILTER) {
        write_u8(out, (uint8_t)(filter->has_description | filter->has_tos << 1 | filter->has_spi << 2 |
                                filter->has_label << 3 | (id != NONE) << 4));
        write_u8(out, 0);
        if (filter->has_description)
            write_description(out, filter);
        if (filter->has_tos)
            write_u16(out, (uint16_t)(filter->tos << 8 | filter->tos_mask));
        if (filter->has_spi)
            write_u32(out, filter->spi);
        if (filter->has_label)
            write_uint(out, filter->label, 3);
        if (id != NONE)
            write_u32(out, (uint32_t)id);
    }
}

static void write_fteid(struct encoding *encoding, int tunnel)
{
    struct writer *out = encoding->out;

    if (encoding->session->lets_node_choose && !(encoding->known_tunnels >> tunnel & 1)) {
        wire_number(out, IE_F_TEID, 0x0d00 | (unsigned)tunnel, 2);
        return;
    }
    IE (out, F_TEID) {
        write_u8(out, 1);
        write_u32(out, encoding->session->teids[tunnel]);
        write_u32(out, NODE_GTPU_ADDRESS);
    }
}

static void write_ue_addresses(struct writer *out, const struct model_pdi *pdi)
{
    const struct net *first = &pdi->ues[0], *last = &pdi->ues[pdi->ue_count - 1];
    bool is_delegated = last->is_v6 && last->bits < 64 && one_in(2);
    bool has_length = last->is_v6 && last->bits != 64 && !is_delegated;

    IE (out, UE_IP_ADDRESS) {
        write_u8(out, (uint8_t)(last->is_v6 | !first->is_v6 << 1 | (pdi->way == DL) << 2 | is_delegated << 3 |
                                has_length << 6));
        for (const struct net *ue = first; ue <= last; ue++)
            write_from(out, ue->octets, ue->is_v6 ? 16 : 4);
        if (is_delegated || has_length)
            write_u8(out, (uint8_t)(is_delegated ? 64 - last->bits : last->bits));
    }
}

static void write_pdi(struct encoding *encoding, const struct model_pdi *pdi)
{
    struct writer *out = encoding->out;

    wire_number(out, IE_SOURCE_INTERFACE, pdi->way, 1);
    if (pdi->tunnel != NONE)
        write_fteid(encoding, pdi->tunnel);
    if (pdi->ue_count > 0)
        write_ue_addresses(out, pdi);
    for (const struct net *route = pdi->routes; route < pdi->routes + pdi->route_count; route++) {
        size_t start = wire_begin_ie(out, route->is_v6 ? IE_FRAMED_IPV6_ROUTE : IE_FRAMED_ROUTE);
        write_net(out, route, false);
        write_text(out, one_in(2) ? "" : route->is_v6 ? " :: 1" : " 0.0.0.0 1");
        wire_end_ie(out, start);
    }
    for (unsigned i = 0; i < pdi->qfi_count; i++)
        wire_number(out, IE_QFI, pdi->qfis[i], 1);
    for (unsigned i = 0; i < pdi->filter_count; i++)
        write_filter(out, &pdi->filters[i], NONE);
    for (int i = 0; i < SHARED_FILTERS; i++) {
        bool is_known = encoding->known_filters >> i & 1 && !pdi->defines_shared;
        if (pdi->shared_filters >> i & 1)
            write_filter(out, is_known ? &(struct sdf){0} : &encoding->new->shared_filters[i], i);
    }
    encoding->known_filters |= pdi->shared_filters;
}

/* A list is sent whole, unless all that it has lost is rules that are removed. */
#define WRITE_IDS(encoding, type, kind, count, old, new)                            \
    do {                                                                            \
        unsigned kept = 0;                                                          \
        for (unsigned i = 0; i < (count); i++)                                      \
            kept |= (unsigned)(encoding)->new->kind[i].exists << i &(old)->kind;    \
        for (unsigned i = 0; i < (count) && kept != (new)->kind; i++)               \
            if ((new)->kind >> i & 1)                                               \
                wire_number((encoding)->out, type, (encoding)->new->kind[i].id, 4); \
    } while (0)

static void write_pdr(struct encoding *encoding, unsigned place)
{
    static const struct model_pdr nothing;
    const struct model_pdr *new = &encoding->new->pdrs[place], *old = &encoding->old->pdrs[place];
    struct writer *out = encoding->out;

    old = old->exists ? old : &nothing;
    if (!old->exists || old->precedence != new->precedence)
        wire_number(out, IE_PRECEDENCE, new->precedence, 4);
    if (old->pdi_version != new->pdi_version)
        IE (out, PDI)
            write_pdi(encoding, &new->pdi);
    if (!old->exists && new->pdi.tunnel != NONE)
        wire_number(out, IE_OUTER_HEADER_REMOVAL, 0, 1);
    if (!old->exists || old->far != new->far)
        wire_number(out, IE_FAR_ID, encoding->new->fars[new->far].id, 4);
    WRITE_IDS(encoding, IE_QER_ID, qers, QERS, old, new);
    WRITE_IDS(encoding, IE_URR_ID, urrs, URRS, old, new);
}

static void write_far(struct encoding *encoding, unsigned place)
{
    const struct model_far *new = &encoding->new->fars[place], *old = &encoding->old->fars[place];
    struct writer *out = encoding->out;
    bool is_moved = new->has_tunnel && (!old->exists || old->teid != new->teid || old->peer != new->peer);
    bool is_marked = new->dscp != NONE && (!old->exists || old->dscp != new->dscp);

    if (!old->exists || old->drops != new->drops)
        wire_number(out, IE_APPLY_ACTION, new->drops ? 0x0100 : 0x0200, 2);
    if (old->exists && !is_moved && !is_marked)
        return;
    size_t start = wire_begin_ie(out, old->exists ? IE_UPDATE_FORWARDING : IE_FORWARDING);
    if (!old->exists)
        wire_number(out, IE_DESTINATION_INTERFACE, new->way == UL, 1);
    if (is_moved) {
        IE (out, OUTER_HEADER_CREATION) {
            write_u16(out, 0x0100);
            write_u32(out, new->teid);
            write_u32(out, (NODE_GTPU_ADDRESS & ~0xffU) | new->peer);
        }
    }
    if (is_marked)
        wire_number(out, IE_TRANSPORT_LEVEL_MARKING, (unsigned)new->dscp << 10 | 0xfc, 2);
    wire_end_ie(out, start);
}

static void write_rates(struct writer *out, unsigned type, const uint64_t *kbps)
{
    size_t start = wire_begin_ie(out, type);

    write_uint(out, kbps[UL], 5);
    write_uint(out, kbps[DL], 5);
    wire_end_ie(out, start);
}

static void write_packet_rate(struct writer *out, const struct model_qer *qer)
{
    IE (out, PACKET_RATE) {
        write_u8(out, (uint8_t)((qer->packet_rate[UL] > 0) | (qer->packet_rate[DL] > 0) << 1));
        for (enum way way = UL; way < WAYS; way++)
            if (qer->packet_rate[way] > 0)
                write_uint(out, (unsigned)qer->time_unit[way] << 16 | qer->packet_rate[way], 3);
    }
}

static void write_qer(struct encoding *encoding, unsigned place)
{
    static const struct model_qer nothing = {.qfi = NONE, .ppi = NONE};
    const struct model_qer *new = &encoding->new->qers[place], *old = &encoding->old->qers[place];
    struct writer *out = encoding->out;

    old = old->exists ? old : &nothing;
    if (!old->exists || memcmp(old->gates, new->gates, sizeof new->gates) != 0)
        wire_number(out, IE_GATE_STATUS, (unsigned)new->gates[UL] << 2 | new->gates[DL], 1);
    /* Saying the same again gives no new burst. */
    if (memcmp(old->mbr, new->mbr, sizeof new->mbr) != 0 || one_in(8))
        write_rates(out, IE_MBR, new->mbr);
    if (new->has_gbr && !old->has_gbr)
        write_rates(out, IE_GBR, (uint64_t[]){8, 8});
    if (!old->exists && (new->packet_rate[UL] || new->packet_rate[DL]))
        write_packet_rate(out, new);
    if (old->qfi != new->qfi)
        wire_number(out, IE_QFI, (unsigned)new->qfi, 1);
    if (old->rqi != new->rqi)
        wire_number(out, IE_RQI, new->rqi, 1);
    if (old->ppi != new->ppi)
        wire_number(out, IE_PAGING_POLICY_INDICATOR, (unsigned)new->ppi, 1);
}

static void write_urr(struct encoding *encoding, unsigned place)
{
    const struct model_urr *new = &encoding->new->urrs[place], *old = &encoding->old->urrs[place];

    if (!old->exists) {
        wire_number(encoding->out, IE_MEASUREMENT_METHOD, 2, 1);
        wire_number(encoding->out, IE_REPORTING_TRIGGERS, 0, 3);
    }
    if (!old->exists || old->is_inactive != new->is_inactive)
        wire_number(encoding->out, IE_MEASUREMENT_INFORMATION,
                    0x10U | new->measures_before | (unsigned)new->is_inactive << 1, 1);
}

struct rule_kind {
    unsigned create, update, remove, id, id_octets;
    void (*write)(struct encoding *encoding, unsigned place);
};

static void write_rule(struct encoding *encoding, const struct rule_kind *kind, unsigned place, uint32_t id,
                       bool existed, bool exists)
{
    struct writer *out = encoding->out;

    if (!existed && !exists)
        return;
    size_t start = wire_begin_ie(out, !exists ? kind->remove : existed ? kind->update : kind->create);
    wire_number(out, kind->id, id, kind->id_octets);
    size_t bare_length = out->length;
    if (exists)
        kind->write(encoding, place);
    wire_end_ie(out, start);
    if (exists && out->length == bare_length)
        out->length = start - 4;
}

#define WRITE_RULES(encoding, KIND, kind, id_octets)                                                     \
    for (unsigned place = 0; place < KIND##S; place++)                                                   \
    write_rule(encoding,                                                                                 \
               &(struct rule_kind){IE_CREATE_##KIND, IE_UPDATE_##KIND, IE_REMOVE_##KIND, IE_##KIND##_ID, \
                                   id_octets, write_##kind},                                             \
               place, (encoding)->new->kind##s[place].id, (encoding)->old->kind##s[place].exists,        \
               (encoding)->new->kind##s[place].exists)

void wire_change(struct writer *out, const struct model_session *session, const struct model_rules *next)
{
    struct encoding encoding = {.out = out, .session = session, .old = &session->rules, .new = next};

    for (unsigned place = 0; place < PDRS; place++) {
        const struct model_pdr *old = &session->rules.pdrs[place], *new = &next->pdrs[place];
        if (!old->exists || !new->exists || old->pdi_version != new->pdi_version)
            continue;
        encoding.known_tunnels |= new->pdi.tunnel == NONE ? 0 : 1U << new->pdi.tunnel;
        encoding.known_filters |= new->pdi.shared_filters;
    }
    for (unsigned i = 0; i < SHARED_FILTERS; i++)
        if (session->rules.shared_versions[i] != next->shared_versions[i])
            encoding.known_filters &= ~(1U << i);
    WRITE_RULES(&encoding, PDR, pdr, 2);
    WRITE_RULES(&encoding, FAR, far, 4);
    WRITE_RULES(&encoding, QER, qer, 4);
    WRITE_RULES(&encoding, URR, urr, 4);
}
