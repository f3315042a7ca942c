#include "admin/rehearsal.h"

#include <inttypes.h>

#include "admin/policy.h"
#include "core/memory.h"
#include "core/text.h"
#include "session/flows.h"
#include "session/idle.h"
#include "session/usage.h"

/* A packet, as it would come in where one PDR expects its own. */
struct probe {
    struct packet packet;
    struct gtpu_message tunnel;
};

static void write_packet(const struct rehearsal *rehearsal, struct writer *writer)
{
    tuple_write_headers(writer, &rehearsal->flow, 0);
    size_t headers = writer->length, payload = MAX(rehearsal->size, headers) - headers;
    writer->length = 0;
    tuple_write_headers(writer, &rehearsal->flow, payload);
    writer->length += payload;
}

static void aim(struct probe *probe, const struct rehearsal *rehearsal, const struct pdr *pdr,
                struct bytes ip)
{
    const struct tunnel *tunnel = &pdr->traffic.tunnel;
    bool in_tunnel = pdr->arrival == ARRIVES_IN_TUNNEL;
    struct entry entry = {pdr->arrival,
                          in_tunnel ? MIN(tunnel->services[0], tunnel->services[1]) : pdr->network};
    uint8_t own_qfi = pdr->qfis ? (uint8_t)__builtin_ctzll(pdr->qfis) : 0;

    probe->tunnel = (struct gtpu_message){.type = GTPU_GPDU, .teid = tunnel->teid, .payload = ip};
    probe->tunnel.container = (struct gtpu_container){.present = rehearsal->has_qfi || pdr->qfis,
                                                      .uplink = rehearsal->direction == UPLINK,
                                                      .qfi = rehearsal->has_qfi ? rehearsal->qfi : own_qfi};
    packet_begin(&probe->packet, entry, ip, in_tunnel ? &probe->tunnel : NULL);
    packet_parse(&probe->packet);
}

/*
 * The copy gets what the session has learned from DNS about the remote end, and the name of the connection.
 */
static void lend_names(struct session_context *context, const struct session *session, struct session *copy,
                       const struct rehearsal *rehearsal, const struct ip_packet *ip)
{
    const struct tuple *tuple = &rehearsal->flow;
    struct endpoint ue = rehearsal->direction == UPLINK ? tuple->source : tuple->destination;
    struct endpoint remote = rehearsal->direction == UPLINK ? tuple->destination : tuple->source;
    struct flow_key key = {session, ue.address, remote.address, ue.port, remote.port, tuple->protocol};
    const struct flow *known = table_find(&context->inspector->flows, &key);
    const struct flow *address = table_find(&context->inspector->flows,
                                            &(struct flow_key){.session = session, .remote = remote.address});

    if (!known && !address)
        return;
    struct flow *flow = flows_follow(context, copy, ip, rehearsal->direction, true);
    flow->by_dns = (known ? known : address)->by_dns;
    flow->by_name = known ? known->by_name : flow->by_name;
    flow->has_name = known && known->has_name;
}

static struct trace_fate admit_to_copy(struct manager *manager, const struct owned_session *owned,
                                       const struct rehearsal *rehearsal, struct probe *probe)
{
    struct session_context *context = memcpy(allocate(sizeof *context), &manager->context, sizeof *context);
    struct owned_session copy = *owned;

    context->records = (struct list){0};
    copy.session.rare =
        &(struct session_rare){.idle.extended_count = session_rare(&owned->session)->idle.extended_count};
    arena_reset(&context->arena);
    copy.session.rules = memory_or_abort(rules_copy(owned->session.rules, &context->arena));
    FOR_EACH (qer, copy.session.rules->qers) {
        if (qer->rare->shared)
            qer->meter = *qer->rare->shared;
        qer->rare->shared = NULL;
    }
    copy.session.flows = NULL;
    if (owned->session.flows)
        lend_names(context, &owned->session, &copy.session, rehearsal, &probe->packet.ip);
    struct verdict verdict = packet_admit(context, &copy.session, &probe->packet);
    struct trace_fate fate = trace_fate_of(&copy, &probe->packet, &verdict);
    idle_reset(context, &copy.session);
    flows_free(context, &copy.session);
    records_free(&context->records);
    free(context);
    return fate;
}

static bool is_candidate(const struct rehearsal *rehearsal, const struct pdr *pdr)
{
    if (pdr->is_derived)
        return false;
    if (rehearsal->has_teid)
        return pdr->arrival == ARRIVES_IN_TUNNEL && pdr->direction == rehearsal->direction &&
               pdr->traffic.tunnel.teid == rehearsal->teid;
    return pdr->arrival != ARRIVES_NEVER && pdr->direction == rehearsal->direction &&
           pdr->source != PFCP_CP_FUNCTION;
}

/* Why. */

static bool passes_filters(const struct pdr *pdr, const struct ip_packet *ip)
{
    FOR_EACH (filter, pdr->filters)
        if (filter_matches(filter, ip, pdr->direction))
            return true;
    return pdr->filters.count == 0;
}

static bool has_address(const struct pdr *pdr, struct address address)
{
    FOR_EACH (ue, pdr->traffic.ue)
        if (prefix_contains(&ue->prefix, address))
            return true;
    return pdr->traffic.ue.count == 0;
}

static json_t *why_it_misses(const struct pdr *pdr, const struct packet *packet)
{
    const struct tunnel *tunnel = &pdr->traffic.tunnel;

    if (pdr->arrival != ARRIVES_IN_TUNNEL)
        return json_string(packet->tunnel ? "it takes packets from a data network"
                                          : "it is on another data network");
    if (!packet->tunnel || tunnel->teid != packet->tunnel->teid)
        return json_sprintf("it takes the tunnel 0x%08x", tunnel->teid);
    if (tunnel->services[0] != packet->entry.via && tunnel->services[1] != packet->entry.via)
        return json_string("it is on another GTP-U service");
    if (!packet->tunnel->container.present)
        return json_string("it demands a QFI");
    return json_sprintf("it does not take QFI %u", packet->tunnel->container.qfi);
}

/* For a PDR whose addresses and filters the packet passes. */
static json_t *why_it_loses(const struct pdr *pdr, const struct pdr *winner)
{
    if (winner && winner < pdr && !winner->is_derived)
        return json_sprintf("PDR %u comes first, by precedence", winner->id);
    if (winner && (winner->precedence < pdr->precedence || (pdr->is_derived && winner < pdr)))
        return json_sprintf("a predefined rule of PDR %u comes first", pdr_own_id(winner));
    if (pdr->rare->application)
        return json_string("the flow is not known to be of its application");
    return json_string(pdr->is_derived ? "its PDR does not take the packet"
                                       : "none of its predefined rules matches");
}

/* `winner` is NULL if no PDR takes the packet. */
static json_t *why(const struct pdr *pdr, const struct pdr *winner, const struct rehearsal *rehearsal,
                   const struct packet *packet)
{
    const struct tuple *flow = &rehearsal->flow;
    struct address ue = (rehearsal->direction == UPLINK ? flow->source : flow->destination).address;

    if (pdr == winner)
        return json_string(pdr->is_placeholder ? "it holds all of its tunnel until the real rules come"
                                               : "it matches");
    if (winner && !pdr->is_derived && pdr_own_id(winner) == pdr->id)
        return json_string("it matches, through one of its predefined rules");
    if (pdr->arrival == ARRIVES_NEVER && !pdr->is_derived)
        return json_string("no packet can reach it: it lacks an F-TEID, a UE address or a data network");
    if (pdr->direction != rehearsal->direction)
        return json_sprintf("it is for the %s", pdr->direction == UPLINK ? "uplink" : "downlink");
    if (!packet)
        return json_string(pdr->source == PFCP_CP_FUNCTION ? "it takes packets from the control plane"
                                                           : "it does not take that tunnel");
    if (!pdr->is_derived && !packet_reaches(packet, pdr))
        return why_it_misses(pdr, packet);
    if (!has_address(pdr, ue))
        return json_sprintf("%s is not its UE address", address_text(ue).text);
    if (!passes_filters(pdr, &packet->ip))
        return json_sprintf("the packet is not \"%s\"%s", filter_text(pdr->filters.items).text,
                            pdr->filters.count > 1 ? ", nor any of its other filters" : "");
    return why_it_loses(pdr, winner);
}

/* What. */

static void add_effect(json_t *effects, const char *kind, uint32_t id, json_t *effect)
{
    json_array_append_new(
        effects, JSON_FIELDS({"rule", json_string(kind)}, {"id", json_count(id)}, {"effect", effect}));
}

static json_t *far_effect(const struct config *config, const struct far *far)
{
    unsigned action = far->settings.action;

    if (action & PFCP_FORW && far->exit == EXIT_TUNNEL)
        return json_sprintf("sends it on %s to %s, TEID 0x%08x", config->gtpu.items[far->via].name,
                            address_text(far->settings.peer).text, far->settings.teid);
    if (action & PFCP_FORW && far->exit == EXIT_NETWORK)
        return json_sprintf("%s %s", far->rare->redirect.length > 0 ? "redirects HTTP, on" : "sends it to",
                            config->data_networks.items[far->via].name);
    if (action & PFCP_FORW)
        return json_string(
            "is to forward it, but has no tunnel yet, or no service or data network for its own");
    if (action & (PFCP_BUFF | PFCP_NOCP) && !(action & PFCP_DROP))
        return json_string(action & PFCP_NOCP ? "buffers it, and has the control plane page the UE"
                                              : "buffers it, and tells nobody");
    return json_string("drops it");
}

static json_t *qer_effect(const struct qer *qer, const struct rule_ref *ref, enum direction way)
{
    const struct qer_settings *settings = &qer->settings;
    struct pfcp_packet_limit limit = qer->rare->settings.packet_rate[way];
    char rate[64] = "no bit rate", packets[64] = "", qfi[16] = "";

    if (settings->closed[way])
        return json_string("drops it: the gate is closed");
    if (settings->mbr[way] && !ref->exempt)
        snprintf(rate, sizeof rate, "at most %" PRIu64 " kbit/s", settings->mbr[way]);
    if (limit.period)
        snprintf(packets, sizeof packets, ", at most %u packets in %u s", limit.packets, limit.period);
    if (settings->qfi)
        snprintf(qfi, sizeof qfi, ", QFI %u", settings->qfi);
    return json_sprintf("gate open, %s%s%s", rate, packets, qfi);
}

static void add_remainder(struct error *text, const struct urr *urr, const struct limits *limits,
                          unsigned kind, const char *what)
{
    uint64_t limit = limits->of[kind], used = usage_against(&urr->current, kind);
    struct error part;

    if (limit == UNLIMITED)
        return;
    error_set(&part, "%" PRIu64 " %s %s", (limit - MIN(limit, used)) / (kind == LIMIT_TIME ? SECOND : 1),
              kind == LIMIT_TIME ? "s" : "bytes", what);
    schema_list_word(text, part.text);
}

static json_t *urr_effect(const struct urr *urr, enum direction way)
{
    const unsigned kinds[] = {LIMIT_TOTAL, LIMIT_UPLINK + way, LIMIT_TIME};
    struct error text = {"counts it"};

    if (urr->settings.information & PFCP_MEASURE_INAM)
        return json_string("is inactive");
    if (urr->exhausted && urr->rare->settings.has_quota_far)
        return json_sprintf("has no quota left, so FAR %u applies", urr->rare->settings.quota_far_id);
    if (urr->exhausted)
        return json_string("drops it: no quota is left");
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        add_remainder(&text, urr, &urr->rare->quota, kinds[i], "of quota left");
        add_remainder(&text, urr, &urr->threshold, kinds[i], "until its next report");
    }
    return json_string(text.text);
}

static json_t *effects_of(const struct config *config, const struct rules *rules, const struct pdr *pdr,
                          const struct trace_fate *fate)
{
    const struct far *far = pdr ? RULE_FIND(rules->fars, fate->far_id) : NULL;
    json_t *effects = json_array();

    if (!far)
        return effects;
    FOR_EACH (ref, pdr->qers)
        add_effect(effects, "QER", ref->id, qer_effect(&rules->qers.items[ref->index], ref, pdr->direction));
    FOR_EACH (ref, pdr->urrs)
        add_effect(effects, "URR", ref->id, urr_effect(&rules->urrs.items[ref->index], pdr->direction));
    add_effect(effects, "FAR", far->id, far_effect(config, far));
    return effects;
}

static json_t *arrival_of(const struct config *config, const struct packet *packet)
{
    char qfi[16] = "";

    if (!packet->tunnel)
        return json_sprintf("from %s", config->data_networks.items[packet->entry.via].name);
    if (packet->tunnel->container.present)
        snprintf(qfi, sizeof qfi, ", QFI %u", packet->tunnel->container.qfi);
    return json_sprintf("on %s, TEID 0x%08x%s", config->gtpu.items[packet->entry.via].name,
                        packet->tunnel->teid, qfi);
}

/* A UE sends a flow on the bearer or QoS flow whose filter it matches. So it is taken to come in where the
 * first PDR that wants it expects it, and else where the last does, which is the default. */
static const struct pdr *choose_entry(const struct rules *rules, const struct rehearsal *rehearsal,
                                      struct bytes ip)
{
    const struct pdr *chosen = NULL;
    struct ip_packet packet;

    ip_read(ip, &packet);
    FOR_EACH (pdr, rules->pdrs) {
        if (!is_candidate(rehearsal, pdr))
            continue;
        chosen = pdr;
        if (passes_filters(pdr, &packet) &&
            has_address(pdr, pdr->direction == UPLINK ? packet.source : packet.destination) &&
            (!rehearsal->has_qfi || !pdr->qfis || pdr->qfis >> rehearsal->qfi & 1))
            break;
    }
    return chosen;
}

/* A derived PDR with no name takes what none of its rulebase's rules matches. */
static json_t *rule_of(const struct pdr *pdr)
{
    if (!pdr->is_derived)
        return json_null();
    struct bytes names = pdr->rare->names, first = text_cut(&names, '\0');
    return first.length > 0 ? policy_text_json(first) : json_string("(unmatched)");
}

void rehearse(struct manager *manager, const struct owned_session *owned, struct rehearsal *rehearsal)
{
    const struct config *config = manager->context.config;
    const struct rules *rules = owned->session.rules;
    struct writer ip = writer_of(allocate(UINT16_MAX), UINT16_MAX);
    struct probe probe;

    write_packet(rehearsal, &ip);
    const struct pdr *entry = choose_entry(rules, rehearsal, writer_bytes(&ip));
    rehearsal->fate = (struct trace_fate){.dropped = rehearsal->has_teid ? DROP_UNKNOWN_TEID : DROP_NO_PDR};
    if (entry) {
        aim(&probe, rehearsal, entry, writer_bytes(&ip));
        rehearsal->fate = admit_to_copy(manager, owned, rehearsal, &probe);
        rehearsal->entry = probe.packet.entry;
    }
    const struct pdr *winner =
        rehearsal->fate.has_pdr ? RULE_FIND(rules->pdrs, rehearsal->fate.pdr_id) : NULL;
    rehearsal->arrival = entry ? arrival_of(config, &probe.packet) : json_null();
    rehearsal->effects = effects_of(config, rules, winner, &rehearsal->fate);
    rehearsal->pdrs = json_array();
    FOR_EACH (pdr, rules->pdrs)
        json_array_append_new(
            rehearsal->pdrs,
            JSON_FIELDS({"id", json_count(pdr_own_id(pdr))}, {"rule", rule_of(pdr)},
                        {"precedence", json_count(pdr->precedence)}, {"matches", json_boolean(pdr == winner)},
                        {"packets", json_count(pdr->packets)},
                        {"why", why(pdr, winner, rehearsal, entry ? &probe.packet : NULL)}));
    free(ip.data);
}
