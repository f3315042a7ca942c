/* `explain`: its words, the packets that they stand for, and what beyond the session would stop those. */
#include <netinet/in.h>
#include <stdlib.h>

#include "actors/alarms.h"
#include "admin/host.h"
#include "admin/rehearsal.h"
#include "admin/render.h"
#include "admin/selection.h"
#include "admin/sighting.h"
#include "core/text.h"
#include "net/netlink.h"

enum {
    MAX_SESSIONS = 16,
    UE_PORT = 40000,
    REMOTE_PORT = 443,
    MAX_SIZE = 9000,
};

struct finding {
    struct rehearsal rehearsal;
    uint64_t seid, packets; /* so far, in its direction */
    char imsi[PFCP_IMSI_SIZE];
};

struct inquiry {
    struct walk walk;
    struct rehearsal asked;
    unsigned ends; /* how many of the flow's were given. One is the remote end. */
    bool has_direction, has_protocol;
    unsigned count;
    struct finding findings[MAX_SESSIONS * DIRECTIONS];
};

/* The words. */

static bool take_number(struct call *call, const char *name, uint64_t max, uint64_t *number)
{
    return selection_parse_number(text_word(&call->arguments), max, number) ||
           error_set(&call->error, "%s needs a number from 0 to %u", name, (unsigned)max);
}

static bool take_flow(struct call *call, struct inquiry *inquiry)
{
    struct tuple *flow = &inquiry->asked.flow;
    struct endpoint ends[2] = {0};

    inquiry->has_protocol = true;
    for (struct bytes rest = call->arguments;
         inquiry->ends < 2 && tuple_parse_end(text_word(&rest), &ends[inquiry->ends]); call->arguments = rest)
        inquiry->ends++;
    if (inquiry->ends == 0)
        return error_set(&call->error, "after the protocol, give SOURCE DESTINATION or the remote end alone, "
                                       "each as ADDRESS, ADDRESS:PORT or [ADDRESS]:PORT");
    if (address_is_set(ends[0].address) && address_is_set(ends[1].address) &&
        address_is_v4(ends[0].address) != address_is_v4(ends[1].address))
        return error_set(&call->error, "the source and the destination are of different families");
    flow->source = inquiry->ends == 2 ? ends[0] : (struct endpoint){0};
    flow->destination = ends[inquiry->ends - 1];
    return true;
}

static bool take_word(struct call *call, struct inquiry *inquiry)
{
    static const char *const words[] = {"uplink", "downlink", "qfi", "tunnel", "tos",
                                        "size",   "tcp",      "udp", "icmp",   NULL};
    struct rehearsal *asked = &inquiry->asked;
    uint64_t number = 0;
    bool is_good = true;
    struct bytes word = text_word(&call->arguments);

    if (text_is(word, "uplink") || text_is(word, "downlink")) {
        inquiry->has_direction = true;
        asked->direction = text_is(word, "uplink") ? UPLINK : DOWNLINK;
    } else if (text_is(word, "qfi")) {
        is_good = asked->has_qfi = take_number(call, "qfi", 63, &number);
        asked->qfi = (uint8_t)number;
    } else if (text_is(word, "tunnel")) {
        is_good = asked->has_teid = take_number(call, "tunnel", UINT32_MAX, &number);
        asked->teid = (uint32_t)number;
    } else if (text_is(word, "tos")) {
        is_good = take_number(call, "tos", UINT8_MAX, &number);
        asked->flow.tos = (uint8_t)number;
    } else if (text_is(word, "size")) {
        is_good = take_number(call, "size", MAX_SIZE, &number);
        asked->size = number;
    } else if (!inquiry->has_protocol && tuple_parse_protocol(word, &asked->flow.protocol)) {
        is_good = take_flow(call, inquiry);
    } else {
        is_good = call_refuse_word(call, word, words);
    }
    return is_good;
}

/* The packets. */

static bool is_own(const struct rules *rules, struct address address)
{
    FOR_EACH (pdr, rules->pdrs)
        FOR_EACH (ue, pdr->traffic.ue)
            if (prefix_contains(&ue->prefix, address))
                return true;
    return false;
}

static struct address known_address(const char *text)
{
    struct address address = {0};

    address_parse(bytes_of_text(text), &address);
    return address;
}

/* Of the family of `remote`, if that is set. A relay knows none, and any will do. */
static struct address ue_address_of(const struct inquiry *inquiry, const struct rules *rules,
                                    struct address remote)
{
    const struct session_selector *selector = &inquiry->walk.selector;
    bool is_any = !address_is_set(remote), wants_v4 = is_any || address_is_v4(remote);

    if (selector->terms & SELECT_UE && selector->ue.bits == ADDRESS_BITS &&
        (is_any || address_is_v4(selector->ue.address) == wants_v4))
        return selector->ue.address;
    FOR_EACH (pdr, rules->pdrs) {
        FOR_EACH (ue, pdr->traffic.ue) {
            struct address host = ue->prefix.address;
            host.octets[15] |= ue->prefix.bits < ADDRESS_BITS;
            if (is_any || address_is_v4(host) == wants_v4)
                return host;
        }
    }
    return known_address(wants_v4 ? "192.0.2.255" : "2001:db8::ffff");
}

static bool has_ports(uint8_t protocol)
{
    return protocol == IPPROTO_TCP || protocol == IPPROTO_UDP || protocol == IPPROTO_SCTP;
}

/* `is_reversed` says that the source that was given is the remote end. */
static struct tuple flow_for(const struct inquiry *inquiry, const struct rules *rules, bool is_reversed,
                             enum direction direction)
{
    struct tuple flow = inquiry->asked.flow;
    struct endpoint ue = is_reversed ? flow.destination : flow.source;
    struct endpoint remote = is_reversed ? flow.source : flow.destination;

    if (!address_is_set(ue.address))
        ue.address = ue_address_of(inquiry, rules, remote.address);
    if (!address_is_set(remote.address))
        remote.address = known_address(address_is_v4(ue.address) ? "198.51.100.1" : "2001:db8::1");
    if (flow.protocol == IPPROTO_ICMP && !address_is_v4(ue.address))
        flow.protocol = IPPROTO_ICMPV6;
    ue.port = has_ports(flow.protocol) ? (ue.port ? ue.port : UE_PORT) : 0;
    remote.port = has_ports(flow.protocol) ? (remote.port ? remote.port : REMOTE_PORT) : 0;
    flow.source = direction == UPLINK ? ue : remote;
    flow.destination = direction == UPLINK ? remote : ue;
    return flow;
}

/* Whether two ends that were given are those of a downlink packet. */
static bool is_downlink(const struct inquiry *inquiry, const struct rules *rules)
{
    const struct tuple *flow = &inquiry->asked.flow;

    if (inquiry->has_direction)
        return inquiry->asked.direction == DOWNLINK;
    return !address_is_set(flow->destination.address) ||
           (is_own(rules, flow->destination.address) && !is_own(rules, flow->source.address));
}

static void examine(struct walk *walk, struct manager *manager, struct owned_session *owned)
{
    struct inquiry *inquiry = CONTAINER_OF(walk, struct inquiry, walk);
    const struct rules *rules = owned->session.rules;
    bool is_reversed = inquiry->ends == 2 && is_downlink(inquiry, rules);

    for (enum direction way = UPLINK; way < DIRECTIONS && walk->visited < MAX_SESSIONS; way++) {
        if (inquiry->ends == 2 ? is_reversed != (way == DOWNLINK)
                               : inquiry->has_direction && way != inquiry->asked.direction)
            continue;
        struct finding *finding = &inquiry->findings[inquiry->count++];
        *finding = (struct finding){inquiry->asked, owned->address.seid,
                                    session_traffic(&owned->session).packets[way], ""};
        memcpy(finding->imsi, owned->session.imsi, sizeof finding->imsi);
        finding->rehearsal.direction = way;
        finding->rehearsal.flow = flow_for(inquiry, rules, is_reversed, way);
        rehearse(manager, owned, &finding->rehearsal);
    }
}

static bool has_room(struct walk *walk)
{
    return walk->visited <= MAX_SESSIONS;
}

/* Beyond the session. */

static bool is_path_down(struct node *node, struct address peer)
{
    size_t count;
    struct alarm *alarms = alarms_active(node->alarms, &count);
    bool is_down = false;

    for (size_t i = 0; i < count; i++)
        is_down |= alarms[i].key.kind == ALARM_GTPU_PATH && address_equal(alarms[i].key.peer, peer);
    free(alarms);
    return is_down;
}

static void add_note(json_t *notes, json_t *text)
{
    json_array_append_new(notes, JSON_FIELDS({"note", text}));
}

static json_t *notes_on(struct node *node, const struct finding *finding)
{
    const struct rehearsal *rehearsal = &finding->rehearsal;
    const struct trace_fate *fate = &rehearsal->fate;
    const struct config_network *networks = node->config->data_networks.items;
    struct address destination = rehearsal->flow.destination.address;
    uint8_t via = rehearsal->entry.via;
    json_t *notes = json_array();

    if (finding->packets == 0)
        add_note(notes, json_string("no packet in this direction has matched any of the session's PDRs yet"));
    if (fate->has_far && fate->exit == EXIT_TUNNEL && is_path_down(node, fate->peer))
        add_note(notes, json_sprintf("%s answers no GTP-U echo", address_text(fate->peer).text));
    if (fate->has_far && fate->exit == EXIT_NETWORK &&
        !host_forwards(&networks[fate->via], address_is_v4(destination)))
        add_note(notes,
                 json_sprintf("IPv%d forwarding is off on this host", address_is_v4(destination) ? 4 : 6));
    if (rehearsal->entry.arrival == ARRIVES_FOR_UE && !networks[via].table &&
        netlink_link_towards(destination) != tun_ifindex(node->tuns[via]))
        add_note(notes, json_sprintf("this host does not route %s to %s", address_text(destination).text,
                                     networks[via].tun));
    return notes;
}

static json_t *finding_json(struct node *node, const struct finding *finding)
{
    const struct rehearsal *rehearsal = &finding->rehearsal;
    const struct trace_fate *fate = &rehearsal->fate;
    const char *outcome = fate->has_far ? "forwarded" : "buffered";

    return JSON_FIELDS(
        {"seid", json_seid(finding->seid)}, {"imsi", json_text(finding->imsi)},
        {"direction", json_string(rehearsal->direction == UPLINK ? "uplink" : "downlink")},
        {"packet", json_string(tuple_text(&rehearsal->flow).text)}, {"arrives", rehearsal->arrival},
        {"outcome", json_string(fate->dropped ? "dropped" : outcome)},
        {"reason", json_text(fate->dropped ? drop_label(fate->dropped) : "")},
        {"summary", json_string(sighting_fate_text(node->config, fate).text)},
        {"pdr", fate->has_pdr ? json_count((uint16_t)fate->pdr_id) : json_null()}, {"pdrs", rehearsal->pdrs},
        {"effects", rehearsal->effects}, {"notes", notes_on(node, finding)});
}

/* Printing. */

static const char *text_at(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));

    return text ? text : "";
}

static long long number_at(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

static void print_finding(FILE *out, const json_t *finding)
{
    const json_t *pdrs = json_object_get(finding, "pdrs"), *effects = json_object_get(finding, "effects");
    const json_t *notes = json_object_get(finding, "notes"), *row;
    const char *arrives = text_at(finding, "arrives");

    fprintf(out, "Session %s, %s: %s%s%s\n", text_at(finding, "seid"), text_at(finding, "direction"),
            text_at(finding, "packet"), *arrives ? ", " : "", arrives);
    for (size_t i = 0; (row = json_array_get(pdrs, i)); i++)
        fprintf(out, "  %c PDR %lld%s%s (precedence %lld, %lld packets): %s\n",
                json_is_true(json_object_get(row, "matches")) ? '*' : ' ', number_at(row, "id"),
                *text_at(row, "rule") ? ", rule " : "", text_at(row, "rule"), number_at(row, "precedence"),
                number_at(row, "packets"), text_at(row, "why"));
    for (size_t i = 0; (row = json_array_get(effects, i)); i++)
        fprintf(out, "    %s %lld: %s\n", text_at(row, "rule"), number_at(row, "id"), text_at(row, "effect"));
    fprintf(out, "  => %s\n", text_at(finding, "summary"));
    for (size_t i = 0; (row = json_array_get(notes, i)); i++)
        fprintf(out, "  Note: %s\n", text_at(row, "note"));
}

static bool render(struct call *call, json_t *findings)
{
    if (call->json)
        return render_rows(call, "", findings);
    for (size_t i = 0; i < json_array_size(findings); i++) {
        fputs(i > 0 ? "\n" : "", call->out);
        print_finding(call->out, json_array_get(findings, i));
    }
    json_decref(findings);
    return true;
}

bool explain(struct call *call)
{
    struct inquiry inquiry = {.walk = {.visit = examine, .turn_page = has_room, .page_size = 1},
                              .asked.flow.protocol = IPPROTO_TCP};
    struct bytes words = call->arguments;

    do {
        if (!selection_take(call, &inquiry.walk.selector))
            return false;
    } while (selection_has_key(call));
    words.length -= call->arguments.length;
    while (call_has_arguments(call))
        if (!take_word(call, &inquiry))
            return false;
    selection_walk(call, &inquiry.walk);
    if (inquiry.walk.visited == 0)
        return selection_fail_on_none(call, words);
    if (inquiry.walk.visited > MAX_SESSIONS)
        call_remark(call, "more than %d sessions match, and the others are left out", MAX_SESSIONS);
    json_t *findings = json_array();
    for (unsigned i = 0; i < inquiry.count; i++)
        json_array_append_new(findings, finding_json(call->node, &inquiry.findings[i]));
    return render(call, findings);
}
