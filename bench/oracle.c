#include "bench/oracle.h"

#include <netinet/in.h>

#include "bench/lab.h"
#include "core/text.h"
#include "session/filter.h"

enum {
    MAX_PREFIXES = 64,
    UE_PORT = 40000,
    REMOTE_PORT = 9, /* discard */
    UPLINK_GATE = 0x0c,
    DOWNLINK_GATE = 0x03,
};

/* For a session that names no UE address, as a relay's does. */
#define ANY_UE "10.255.255.2"
#define ANY_UE_V6 "2001:db8:ffff::2"

/* The addresses that a PDI gives the UE, each with one host to try. */
struct ue_prefixes {
    struct {
        struct prefix prefix;
        struct address host;
    } items[MAX_PREFIXES];
    unsigned count;
};

static struct address host_in(struct prefix prefix)
{
    prefix.address.octets[15] |= prefix.bits < ADDRESS_BITS;
    return prefix.address;
}

static void add_prefix(struct ue_prefixes *all, struct address address, unsigned bits)
{
    struct prefix prefix = prefix_of(address, bits);

    if (address_is_set(address) && all->count < MAX_PREFIXES) {
        all->items[all->count].prefix = prefix;
        all->items[all->count++].host = address_equal(prefix.address, address) ? host_in(prefix) : address;
    }
}

static void add_routes(struct ue_prefixes *all, const pfcp_strings *routes)
{
    struct prefix prefix;

    FOR_EACH (route, *routes) {
        struct bytes words = *route;
        if (prefix_parse(text_word(&words), &prefix))
            add_prefix(all, prefix.address, prefix.bits);
    }
}

static void add_prefixes(struct ue_prefixes *all, const struct pfcp_pdi *pdi)
{
    FOR_EACH (ue, pdi->ue_addresses) {
        add_prefix(all, ue->addresses.v4, ADDRESS_BITS);
        add_prefix(all, ue->addresses.v6, ue->prefix_length ? ue->prefix_length : 64);
    }
    add_routes(all, &pdi->framed_routes);
    add_routes(all, &pdi->framed_ipv6_routes);
}

static struct address_pair session_addresses(const struct rulebook *book)
{
    struct ue_prefixes all = {0};
    struct address_pair first = {0};

    FOR_EACH (pdr, book->pdrs) {
        struct pfcp_pdi pdi = rulebook_pdi(book, pdr);
        add_prefixes(&all, &pdi);
    }
    while (all.count-- > 0)
        *(address_is_v4(all.items[all.count].host) ? &first.v4 : &first.v6) = all.items[all.count].host;
    return first;
}

static bool is_uplink(const struct pfcp_pdi *pdi)
{
    return pdi->source_interface.value == PFCP_ACCESS;
}

static bool is_tunnelled(const struct pfcp_pdi *pdi)
{
    return pdi->fteid.present && !pdi->fteid.empty;
}

static bool is_data_network(unsigned interface)
{
    return interface == PFCP_CORE || interface == PFCP_N6_LAN;
}

/* TS 29.244 8.2.5: a filter that is only an ID stands for the one that was given with it. */
static const struct pfcp_sdf_filter *resolve(const struct rulebook *book,
                                             const struct pfcp_sdf_filter *filter)
{
    if (filter->fields != PFCP_SDF_BID)
        return filter;
    FOR_EACH (pdr, book->pdrs)
        FOR_EACH (other, pdr->pdi.value.filters)
            if (other->fields > PFCP_SDF_BID && other->id == filter->id)
                return other;
    return filter;
}

struct sampling {
    struct sample *samples;
    unsigned count;
    struct address_pair session;
};

static uint16_t port_in(const struct filter *filter, const struct filter_end *end, uint16_t liked)
{
    return !filter->has_ports || (liked >= end->first_port && liked <= end->last_port) ? liked
                                                                                       : end->last_port;
}

static bool suits(const struct filter_end *end, struct address ue)
{
    return end->prefix.bits == 0 || address_is_v4(end->prefix.address) == address_is_v4(ue);
}

static bool can_carry(const struct filter *filter, struct address ue)
{
    bool wants_v6 = filter->protocol == IPPROTO_ICMPV6 || filter->fields & PFCP_SDF_FL;

    return suits(&filter->ue, ue) && suits(&filter->remote, ue) && !(wants_v6 && address_is_v4(ue));
}

static bool is_specific(const struct filter_end *end)
{
    return prefix_length(end->prefix) > 0;
}

static bool add_sample(struct sampling *sampling, const struct pfcp_pdi *pdi, const struct filter *filter,
                       struct address ue)
{
    if (!address_is_set(ue) || !can_carry(filter, ue) || sampling->count == ORACLE_MAX_SAMPLES)
        return false;
    struct sample *sample = &sampling->samples[sampling->count++];
    *sample = (struct sample){
        .craft = {.protocol = filter->has_protocol            ? filter->protocol
                              : filter->fields & PFCP_SDF_SPI ? IPPROTO_ESP
                                                              : IPPROTO_UDP,
                  .tos = filter->tos,
                  .flow_label = filter->flow_label,
                  .spi = filter->spi},
        .is_from_ue = is_uplink(pdi),
        .has_free_remote = !is_specific(&filter->remote),
        .is_tunnelled = is_tunnelled(pdi),
        .fteid = pdi->fteid.value,
        .has_qfi = is_tunnelled(pdi) && pdi->qfis.count > 0,
        .qfi = pdi->qfis.count > 0 ? (uint8_t)pdi->qfis.items[0] : 0,
    };
    struct address remote = lab_address(address_is_v4(ue) ? LAB_SERVER : LAB_SERVER_V6);
    *sample_ue(sample) = (struct endpoint){ue, port_in(filter, &filter->ue, UE_PORT)};
    *sample_remote(sample) =
        (struct endpoint){sample->has_free_remote ? remote : host_in(filter->remote.prefix),
                          port_in(filter, &filter->remote, REMOTE_PORT)};
    return true;
}

/* Without an address in the PDI, a tunnel carries any, and the data network sends to the session's. */
static void sample_filter(struct sampling *sampling, const struct pfcp_pdi *pdi, const struct filter *filter)
{
    struct ue_prefixes own = {0};

    add_prefixes(&own, pdi);
    for (unsigned i = 0; i < own.count; i++) {
        bool is_narrower =
            is_specific(&filter->ue) && prefix_contains(&own.items[i].prefix, host_in(filter->ue.prefix));
        add_sample(sampling, pdi, filter, is_narrower ? host_in(filter->ue.prefix) : own.items[i].host);
    }
    if (own.count > 0 || (is_tunnelled(pdi) && is_specific(&filter->ue) &&
                          add_sample(sampling, pdi, filter, host_in(filter->ue.prefix))))
        return;
    bool has_v4 = add_sample(sampling, pdi, filter, sampling->session.v4);
    bool has_v6 = add_sample(sampling, pdi, filter, sampling->session.v6);
    if (!has_v4 && !has_v6 && is_tunnelled(pdi) && !add_sample(sampling, pdi, filter, lab_address(ANY_UE)))
        add_sample(sampling, pdi, filter, lab_address(ANY_UE_V6));
}

unsigned oracle_samples(const struct rulebook *book, struct arena *scratch, struct sample *samples)
{
    struct sampling sampling = {samples, 0, session_addresses(book)};
    filter_list filters;

    FOR_EACH (pdr, book->pdrs) {
        struct pfcp_pdi pdi = rulebook_pdi(book, pdr);
        if (is_tunnelled(&pdi) ? pdi.fteid.value.choose : !is_data_network(pdi.source_interface.value))
            continue;
        if (pdi.filters.count == 0)
            sample_filter(&sampling, &pdi, &(struct filter){0});
        FOR_EACH (source, pdi.filters) {
            arena_reset(scratch);
            if (filter_compile(resolve(book, source), scratch, &filters))
                sample_filter(&sampling, &pdi, filters.items);
        }
    }
    return sampling.count;
}

enum match {
    NO,
    PERHAPS,
    YES
};

static bool enters(const struct pfcp_pdi *pdi, const struct sample *sample)
{
    if (!sample->is_tunnelled)
        return !is_tunnelled(pdi) && is_data_network(pdi->source_interface.value);
    bool has_qfi = pdi->qfis.count == 0;
    FOR_EACH (qfi, pdi->qfis)
        has_qfi |= sample->has_qfi && *qfi == sample->qfi;
    return has_qfi && is_tunnelled(pdi) && !pdi->fteid.value.choose &&
           pdi->fteid.value.teid == sample->fteid.teid;
}

static bool has_ue(const struct pfcp_pdi *pdi, struct address ue)
{
    struct ue_prefixes own = {0};

    add_prefixes(&own, pdi);
    for (unsigned i = 0; i < own.count; i++)
        if (prefix_contains(&own.items[i].prefix, ue))
            return true;
    return own.count == 0;
}

static enum match passes_filters(const struct rulebook *book, struct arena *scratch,
                                 const struct pfcp_pdi *pdi, const struct ip_packet *packet)
{
    enum match match = pdi->filters.count == 0 ? YES : NO;
    filter_list filters;

    FOR_EACH (source, pdi->filters) {
        arena_reset(scratch);
        if (!filter_compile(resolve(book, source), scratch, &filters)) {
            match = MAX(match, PERHAPS);
            continue;
        }
        FOR_EACH (filter, filters)
            if (filter_matches(filter, packet, is_uplink(pdi) ? UPLINK : DOWNLINK))
                match = YES;
    }
    return match;
}

static struct fate without_packet(enum fate_kind kind, const char *reason)
{
    return (struct fate){.kind = kind, .reason = reason};
}

/* TS 38.415: the container is for 5G's tunnels, and the QFI of a QER for the way to the UE. */
static void expect_qfi(const struct rulebook *book, const struct pfcp_pdr *pdr,
                       const struct pfcp_forwarding *forwarding, struct fate *fate)
{
    if (forwarding->destination_interface.value != PFCP_ACCESS ||
        (forwarding->interface_type.present && forwarding->interface_type.value < PFCP_TYPE_N3) ||
        forwarding->interface_type.value == PFCP_TYPE_S8_U)
        return;
    FOR_EACH (id, pdr->qer_ids) {
        const struct pfcp_qer *qer = rulebook_qer(book, *id);
        if (!qer || qer->qfi.value == 0)
            continue;
        bool is_contested = fate->has_qfi && fate->qfi != qer->qfi.value;
        fate->has_qfi = !is_contested;
        fate->qfi = (uint8_t)qer->qfi.value;
        if (is_contested)
            return;
    }
}

/* An S-GW's session has tunnels on both sides, and no PDR for a data network. */
static bool is_relay(const struct rulebook *book)
{
    bool has_core_tunnel = false;

    FOR_EACH (pdr, book->pdrs) {
        struct pfcp_pdi pdi = rulebook_pdi(book, pdr);
        if (is_data_network(pdi.source_interface.value) && !is_tunnelled(&pdi))
            return false;
        has_core_tunnel |= pdi.source_interface.value == PFCP_CORE && pdi.ue_addresses.count == 0;
    }
    return has_core_tunnel;
}

static struct fate forward(const struct rulebook *book, const struct pfcp_pdr *pdr,
                           const struct pfcp_forwarding *forwarding)
{
    const struct pfcp_outer_header *outer = &forwarding->outer_header.value;
    struct fate fate = {.kind = FATE_TUNNEL, .teid = outer->teid};

    if (forwarding->redirect.present && !forwarding->redirect.empty)
        return without_packet(FATE_UNKNOWN, "redirection");
    if (outer->description == 0 && is_data_network(forwarding->destination_interface.value) &&
        !is_relay(book))
        return (struct fate){.kind = FATE_NETWORK};
    if (outer->description != 0 && !(outer->description & (PFCP_OUTER_GTPU_V4 | PFCP_OUTER_GTPU_V6)))
        return without_packet(FATE_UNKNOWN, "a tunnel other than GTP-U");
    if (outer->teid == 0 || (!address_is_set(outer->addresses.v4) && !address_is_set(outer->addresses.v6)))
        return without_packet(FATE_NOTHING, "no tunnel yet");
    expect_qfi(book, pdr, forwarding, &fate);
    return fate;
}

/* Limits that even a few packets may reach. */
static bool may_be_limited(const struct rulebook *book, const struct pfcp_pdr *pdr)
{
    FOR_EACH (id, pdr->qer_ids)
        if (rulebook_qer(book, *id) && rulebook_qer(book, *id)->packet_rate.present)
            return true;
    FOR_EACH (id, pdr->urr_ids) {
        const struct pfcp_urr *urr = rulebook_urr(book, *id);
        for (unsigned i = PFCP_TOTAL_BYTES; urr && i <= PFCP_DOWNLINK_BYTES; i++)
            if (urr->volume_quota.value.fields >> i & 1 && urr->volume_quota.value.values[i] < UINT16_MAX)
                return true;
        if (urr && urr->time_quota.present && urr->time_quota.value < 60)
            return true;
    }
    return false;
}

static bool is_gated(const struct rulebook *book, const struct pfcp_pdr *pdr)
{
    FOR_EACH (id, pdr->qer_ids) {
        const struct pfcp_qer *qer = rulebook_qer(book, *id);
        if (qer && qer->gates.value & (is_uplink(&pdr->pdi.value) ? UPLINK_GATE : DOWNLINK_GATE))
            return true;
    }
    return false;
}

static struct fate fate_by(const struct rulebook *book, const struct pfcp_pdr *pdr)
{
    const struct pfcp_far *far = pdr->far_id.present ? rulebook_far(book, pdr->far_id.value) : NULL;

    if (!far || pdr->activate_rules.count > 0)
        return without_packet(FATE_UNKNOWN, "predefined rules");
    if (is_gated(book, pdr))
        return without_packet(FATE_NOTHING, "the gate is closed");
    if (may_be_limited(book, pdr))
        return without_packet(FATE_UNKNOWN, "a small quota or packet rate");
    if (far->action.value & PFCP_DROP || !(far->action.value & (PFCP_FORW | PFCP_BUFF | PFCP_NOCP)))
        return without_packet(FATE_NOTHING, "the FAR drops");
    if (!(far->action.value & PFCP_FORW))
        return (struct fate){.kind = FATE_BUFFERED};
    if (!far->forwarding.present)
        return without_packet(FATE_NOTHING, "the FAR has no destination");
    return forward(book, pdr, &far->forwarding.value);
}

static uint64_t rank_of(const struct pfcp_pdr *pdr)
{
    return pdr->precedence.present ? pdr->precedence.value : UINT32_MAX;
}

struct fate oracle_judge(const struct rulebook *book, struct arena *scratch, const struct sample *sample,
                         const struct ip_packet *packet, const struct fate *seen)
{
    struct fate best = without_packet(FATE_NOTHING, "no PDR matches");

    FOR_EACH (pdr, book->pdrs) {
        struct pfcp_pdi pdi = rulebook_pdi(book, pdr);
        if (!enters(&pdi, sample) || !has_ue(&pdi, is_uplink(&pdi) ? packet->source : packet->destination))
            continue;
        enum match match = passes_filters(book, scratch, &pdi, packet);
        if (match == NO || (best.pdr && rank_of(pdr) > rank_of(best.pdr)))
            continue;
        struct fate fate =
            match == PERHAPS || pdi.application_id.present
                ? without_packet(FATE_UNKNOWN, "an application, or a filter that we cannot read")
                : fate_by(book, pdr);
        fate.pdr = pdr;
        if (!best.pdr || rank_of(pdr) < rank_of(best.pdr) ||
            (seen && !fate_agrees(&best, seen) && fate_agrees(&fate, seen)))
            best = fate;
    }
    return best;
}

bool fate_agrees(const struct fate *expected, const struct fate *seen)
{
    if (expected->kind == FATE_TUNNEL)
        return seen->kind == FATE_TUNNEL && seen->teid == expected->teid &&
               (!expected->has_qfi || (seen->has_qfi && seen->qfi == expected->qfi));
    return expected->kind == FATE_UNKNOWN ||
           seen->kind == (expected->kind == FATE_BUFFERED ? FATE_NOTHING : expected->kind);
}
