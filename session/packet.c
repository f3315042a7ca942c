#include "session/packet.h"

#include <netinet/in.h>

#include "session/detect.h"
#include "session/fragments.h"
#include "session/idle.h"
#include "session/qos.h"
#include "session/roaming.h"
#include "session/sieve.h"
#include "session/usage.h"

void packet_parse(struct packet *packet)
{
    struct bytes data = packet->tunnel ? packet->tunnel->payload : packet->wire;

    packet->is_ip = ip_read(data, &packet->ip);
    packet->data = (struct bytes){data.data, packet->is_ip ? packet->ip.whole.length : data.length};
}

bool packet_reaches(const struct packet *packet, const struct pdr *pdr)
{
    const struct gtpu_message *message = packet->tunnel;
    const struct tunnel *tunnel = &pdr->traffic.tunnel;

    if (pdr->arrival != packet->entry.arrival)
        return false;
    if (!message)
        return pdr->network == packet->entry.via;
    if (tunnel->teid != message->teid ||
        (tunnel->services[0] != packet->entry.via && tunnel->services[1] != packet->entry.via))
        return false;
    if (!message->container.present)
        return !pdr->qfis || message->type == GTPU_END_MARKER;
    return !pdr->qfis || pdr->qfis >> message->container.qfi & 1;
}

static bool passes_filters(const struct packet *packet, const struct pdr *pdr)
{
    FOR_EACH (filter, pdr->filters)
        if (packet->is_ip && filter_matches(filter, &packet->ip, pdr->direction))
            return true;
    return pdr->filters.count == 0;
}

/* A UE asks for its address from a link-local one or none (RFC 4861 4.1, RFC 2131 4.1). */
static bool is_before_addressing(struct address address)
{
    return !address_is_set(address) || (address.octets[0] == 0xfe && (address.octets[1] & 0xc0) == 0x80);
}

static bool has_ue_address(const struct packet *packet, const struct pdr *pdr, const struct rules *rules)
{
    if (pdr->traffic.ue.count == 0)
        return true;
    if (!packet->is_ip)
        return false;
    struct address ue = pdr->direction == UPLINK ? packet->ip.source : packet->ip.destination;
    FOR_EACH (own, pdr->traffic.ue)
        if (prefix_contains(&own->prefix, ue))
            return true;
    /* The control plane's answer goes to that address, or to a group. */
    return pdr->source == PFCP_CP_FUNCTION ||
           (rules->fars.items[pdr->far.index].settings.destination == PFCP_CP_FUNCTION &&
            is_before_addressing(ue));
}

/* For a PDR that the packet matches otherwise: itself, one of those that are derived from it, or NULL. */
__attribute__((noinline)) static struct pdr *narrow(const struct rules *rules, const struct packet *packet,
                                                    const struct flow *flow, struct pdr *pdr)
{
    struct pdr *derived = rules->pdrs.items + pdr->rare->first_derived;

    if (!detect_is_of(flow, pdr->rare->application))
        return NULL;
    for (unsigned i = 0; i < pdr->rare->derived_count; i++)
        if (detect_is_of(flow, derived[i].rare->application) && passes_filters(packet, &derived[i]))
            return &derived[i];
    return pdr->rare->by_name ? NULL : pdr;
}

/* The rest of the match, for a PDR whose tunnel and filters the packet has passed. */
static inline struct pdr *confirm(const struct rules *rules, const struct packet *packet,
                                  const struct flow *flow, struct pdr *pdr, enum drop_reason *reason)
{
    if (has_ue_address(packet, pdr, rules))
        return pdr->rare->is_narrowed ? narrow(rules, packet, flow, pdr) : pdr;
    if (packet->is_ip && pdr->direction == UPLINK)
        *reason = DROP_SPOOFED_SOURCE;
    return NULL;
}

__attribute__((noinline)) static struct pdr *classify_by_sieve(const struct rules *rules,
                                                               const struct packet *packet,
                                                               const struct flow *flow,
                                                               enum drop_reason *reason)
{
    const struct sieve_key keys[] = {sieve_key_of(&packet->ip, UPLINK), sieve_key_of(&packet->ip, DOWNLINK)};
    const struct sieve_row *row = rules->sieve.items + (packet->tunnel ? 0 : rules->sieve_tunnel_rows);
    const struct sieve_row *end =
        rules->sieve.items + (packet->tunnel ? rules->sieve_tunnel_rows : rules->sieve.count);

    for (; row < end; row++) {
        if (!sieve_lets_through(row, &keys[row->direction]))
            continue;
        struct pdr *pdr = &rules->pdrs.items[row->pdr], *found;
        if (packet_reaches(packet, pdr) &&
            (row->filter == SIEVE_NO_FILTER ||
             filter_matches(&pdr->filters.items[row->filter], &packet->ip, pdr->direction)) &&
            (found = confirm(rules, packet, flow, pdr, reason)))
            return found;
    }
    return NULL;
}

/* TS 29.244 5.2.1: the first PDR that matches, by precedence. With none, `reason` says why. */
static struct pdr *classify(const struct rules *rules, const struct packet *packet, const struct flow *flow,
                            enum drop_reason *reason)
{
    struct pdr *found;

    *reason = packet->is_ip ? DROP_NO_PDR : DROP_MALFORMED_PACKET;
    if (rules->sieve.count > 0 && packet->is_ip)
        return classify_by_sieve(rules, packet, flow, reason);
    FOR_EACH (pdr, rules->pdrs)
        if (packet_reaches(packet, pdr) && passes_filters(packet, pdr) &&
            (found = confirm(rules, packet, flow, pdr, reason)))
            return found;
    return NULL;
}

static bool is_one_of(const struct address_pair *pair, struct address address)
{
    return address_equal(address_pair_like(pair, address), address);
}

static bool is_for_own_listener(const struct config *config, const struct ip_packet *ip)
{
    uint16_t port = ip->transport.protocol == IPPROTO_UDP ? ip->transport.destination_port : 0;

    if (port == PFCP_PORT)
        return is_one_of(&config->pfcp.address, ip->destination) ||
               is_one_of(&config->pfcp.advertise, ip->destination);
    if (port == GTPU_PORT)
        FOR_EACH (service, config->gtpu)
            if (is_one_of(&service->address, ip->destination) ||
                is_one_of(&service->advertise, ip->destination))
                return true;
    return false;
}

static bool is_for_other_network(const struct config *config, unsigned own, struct address destination)
{
    bool other = false;

    for (unsigned i = 0; config->data_networks.count > 1 && i < config->data_networks.count; i++) {
        FOR_EACH (subnet, config->data_networks.items[i].subnets) {
            if (!prefix_contains(subnet, destination))
                continue;
            if (i == own)
                return false;
            other = true;
        }
    }
    return other;
}

static enum drop_reason check_exit(const struct config *config, const struct packet *packet,
                                   const struct far *far)
{
    if (!(far->settings.action & PFCP_FORW))
        return DROP_FAR_DROP;
    if (far->exit == EXIT_NOWHERE)
        return DROP_NO_DESTINATION;
    if (far->exit == EXIT_TUNNEL)
        return packet->tunnel && packet->tunnel->unknown_to_relay ? DROP_UNKNOWN_EXTENSION : DROP_NONE;
    if (!packet->is_ip)
        return DROP_MALFORMED_PACKET;
    if (packet->tunnel && packet->tunnel->unknown_to_endpoint)
        return DROP_UNKNOWN_EXTENSION;
    if (is_for_own_listener(config, &packet->ip))
        return DROP_OWN_LISTENER;
    if (packet->tunnel && is_for_other_network(config, far->via, packet->ip.destination))
        return DROP_OTHER_NETWORK;
    return DROP_NONE;
}

/* Leaves `verdict` with no FAR for a packet that it buffers. */
static enum drop_reason enforce(struct session_context *context, struct session *session,
                                const struct packet *packet, struct verdict *verdict)
{
    struct rules *rules = session->rules;
    const struct pdr *pdr = verdict->pdr;

    if (qos_gate_is_closed(rules, pdr))
        return DROP_GATE_CLOSED;
    if (!usage_is_routine(rules, pdr, packet->data.length))
        verdict->far = usage_choose_far(context, session, pdr, packet->data.length);
    enum drop_reason redirected =
        rules->redirects ? redirect_steer(context, session, packet, verdict) : DROP_NONE;
    if (redirected)
        return redirected;
    const struct far *far = verdict->far;
    if (!far)
        return DROP_QUOTA;
    if (far->settings.action & PFCP_NOCP)
        idle_notify(context, session, packet, *verdict);
    if (idle_holds(far, packet)) {
        enum drop_reason reason = idle_hold(context, session, packet, *verdict);
        verdict->far = NULL;
        return reason;
    }
    enum drop_reason reason = check_exit(context->config, packet, far);
    if (!reason && rules->rare->staros_fars)
        return qos_police_for_staros(context, rules, packet, verdict);
    return reason ? reason : qos_police(context, rules, pdr, packet);
}

static void note_activity(const struct session_context *context, struct session *session)
{
    session->last_packet = context->now;
    if (session->inactivity_reported) {
        session->inactivity_reported = false;
        session_wake_by(session, context->now + session->inactivity_timer * SECOND);
    }
}

/* Nothing of a placeholder applies but its FAR: the real rules will police and charge the packet. */
static enum drop_reason hold_early(struct session_context *context, struct session *session,
                                   const struct packet *packet, struct verdict *verdict)
{
    if (verdict->far->settings.action & PFCP_NOCP)
        idle_notify(context, session, packet, *verdict);
    enum drop_reason reason = idle_hold(context, session, packet, *verdict);
    verdict->far = NULL;
    return reason;
}

/* TS 29.244 5.2.3.1: what a FAR forwards, buffers or drops is copied. What a QER or a quota stops is not. */
static bool is_copied(const struct packet *packet, enum drop_reason reason)
{
    return !packet->was_copied && reason != DROP_GATE_CLOSED && reason != DROP_BIT_RATE &&
           reason != DROP_PACKET_RATE && reason != DROP_QUOTA;
}

struct verdict packet_admit(struct session_context *context, struct session *session, struct packet *packet)
{
    struct rules *rules = session->rules;
    enum drop_reason reason;

    if (rules->reads_transport && packet->is_ip && packet->ip.fragment != IP_WHOLE)
        fragments_follow(context->fragments, session, &packet->ip, context->now);
    const struct flow *flow = rules->inspects ? detect_inspect(context, session, packet) : NULL;
    struct pdr *pdr = classify(rules, packet, flow, &reason);
    struct pdr *placeholder = rules->has_placeholders ? roaming_placeholder(rules, packet, pdr) : NULL;
    pdr = placeholder ? placeholder : pdr;
    if (!pdr) {
        context->drops[reason]++;
        roaming_count(context, rules, packet, NULL, NULL);
        return (struct verdict){.dropped = reason};
    }
    if (!packet->held_since)
        note_activity(context, session);
    if (flow && pdr->rare->application)
        detect_note_traffic(context, session, pdr, &packet->ip);

    const struct far *own = &rules->fars.items[pdr->far.index];
    struct verdict verdict = {.pdr = pdr, .far = own};
    reason = placeholder ? hold_early(context, session, packet, &verdict)
                         : enforce(context, session, packet, &verdict);
    if (own->settings.action & PFCP_DUPL && is_copied(packet, reason))
        verdict.copying = own;
    /* A buffered packet is counted when it leaves the buffer. */
    if (!reason && !verdict.far)
        return verdict;
    pdr->packets++;
    pdr->bytes += packet->data.length;
    roaming_count(context, rules, packet, pdr, reason ? NULL : verdict.far);
    if (reason) {
        context->drops[reason]++;
        usage_count_drop(context, session, pdr, packet->data.length);
        return (struct verdict){.pdr = pdr, .copying = verdict.copying, .dropped = reason};
    }
    usage_count(context, session, pdr, packet->data.length);
    return verdict;
}

/*
 * TS 29.244 5.36.1: a relay's QERs change what they speak of, and the rest stays. If that is nothing, the
 * container is passed on as it came, with the fields that we do not read.
 */
static struct gtpu_container amended(struct gtpu_container came, struct gtpu_container own)
{
    bool marks = !own.uplink && (own.reflective || own.has_paging_policy);

    if (!marks && (!own.present || (own.qfi == came.qfi && own.uplink == came.uplink)))
        return (struct gtpu_container){0};
    own.qfi = own.present ? own.qfi : came.qfi;
    own.present = true;
    own.reflective |= came.reflective;
    own.paging_policy = own.has_paging_policy ? own.paging_policy : came.paging_policy;
    own.has_paging_policy |= came.has_paging_policy;
    return own;
}

struct gtpu_header packet_header(const struct packet *packet, struct verdict verdict)
{
    const struct gtpu_message *relayed = packet->tunnel;
    struct gtpu_header header = {
        .type = relayed ? relayed->type : GTPU_GPDU,
        .teid = verdict.far->settings.teid,
        .relayed = relayed,
        .relay_container = verdict.far->takes_container && !verdict.pdr->delete_container,
    };
    struct gtpu_container own = verdict.pdr->container;

    own.uplink = verdict.far->settings.destination != PFCP_ACCESS && verdict.pdr->direction == UPLINK;
    if (verdict.far->takes_container && header.type == GTPU_GPDU)
        header.container = relayed && header.relay_container && relayed->container.present
                               ? amended(relayed->container, own)
                               : own;
    return header;
}
