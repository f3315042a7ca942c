/* `show session`: the rules of one session. */
#include "admin/policy.h"
#include "admin/selection.h"
#include "admin/sessions.h"
#include "core/text.h"

enum {
    MAX_SESSIONS = 16
};

struct query {
    struct walk walk;
    json_t *answers;
};

static json_t *interface_json(unsigned interface)
{
    static const char *const names[] = {"access", "core", "n6-lan", "cp-function", "li-function"};

    return json_text(interface < COUNT_OF(names) ? names[interface] : "");
}

static json_t *ids_json(rule_refs refs)
{
    json_t *ids = json_array();

    FOR_EACH (ref, refs)
        json_array_append_new(ids, json_count(ref->id));
    return ids;
}

static json_t *pdr_json(const struct config *config, const struct rules *rules, const struct pdr *pdr)
{
    const uint8_t *services = pdr->traffic.tunnel.services;
    json_t *addresses = json_array(), *qfis = json_array(), *filters = json_array();

    sessions_add_addresses(addresses, &pdr->traffic);
    for (unsigned qfi = 0; qfi < 64; qfi++)
        if (pdr->traffic.qfis >> qfi & 1)
            json_array_append_new(qfis, json_count(qfi));
    FOR_EACH (filter, pdr->filters)
        json_array_append_new(filters, json_string(filter_text(filter).text));
    return JSON_FIELDS(
        {"id", json_count(pdr_own_id(pdr))}, {"precedence", json_count(pdr->precedence)},
        {"source", interface_json(pdr->source)},
        {"teid", pdr->traffic.tunnel.present ? json_teid(pdr->traffic.tunnel.teid) : json_null()},
        {"service",
         json_text(pdr->traffic.tunnel.present ? config->gtpu.items[MIN(services[0], services[1])].name
                                               : "")},
        {"interface_type",
         pdr->interface_type == PFCP_TYPE_NONE ? json_null() : json_count(pdr->interface_type)},
        {"ue_addresses", addresses}, {"qfis", qfis}, {"far", json_count(pdr->far.id)},
        {"qers", ids_json(pdr->qers)}, {"urrs", ids_json(pdr->urrs)}, {"packets", json_count(pdr->packets)},
        {"bytes", json_count(pdr->bytes)}, {"rules", policy_names_json(pdr)},
        {"application", policy_application_json(rules, pdr)}, {"filters", filters});
}

static json_t *action_json(unsigned action)
{
    static const char *const names[] = {"drop", "forward", "buffer", "notify"};
    json_t *list = json_array();

    for (unsigned bit = 0; bit < COUNT_OF(names); bit++)
        if (action >> bit & 1)
            json_array_append_new(list, json_string(names[bit]));
    return list;
}

static json_t *far_json(const struct config *config, const struct far *far)
{
    return JSON_FIELDS(
        {"id", json_count(far->id)}, {"action", action_json(far->settings.action)},
        {"destination", interface_json(far->settings.destination)},
        {"teid", address_is_set(far->settings.peer) ? json_teid(far->settings.teid) : json_null()},
        {"peer", json_address(far->settings.peer)},
        {"service", json_text(far->exit == EXIT_TUNNEL ? config->gtpu.items[far->via].name : "")},
        {"network", json_text(far->exit == EXIT_NETWORK ? config->data_networks.items[far->via].name : "")},
        {"redirect", policy_text_json(far->rare->redirect)});
}

static json_t *optional_count(uint64_t count, uint64_t none)
{
    return count == none ? json_null() : json_count(count);
}

/* Bit rates are in bit/s. */
static json_t *qer_json(const struct qer *qer)
{
    const struct qer_settings *settings = &qer->settings;

    return JSON_FIELDS({"id", json_count(qer->id)},
                       {"uplink_gate", json_string(settings->closed[UPLINK] ? "closed" : "open")},
                       {"downlink_gate", json_string(settings->closed[DOWNLINK] ? "closed" : "open")},
                       {"uplink_mbr", optional_count(settings->mbr[UPLINK] * 1000, 0)},
                       {"downlink_mbr", optional_count(settings->mbr[DOWNLINK] * 1000, 0)},
                       {"uplink_gbr", optional_count(qer->rare->settings.gbr[UPLINK] * 1000, 0)},
                       {"downlink_gbr", optional_count(qer->rare->settings.gbr[DOWNLINK] * 1000, 0)},
                       {"qfi", optional_count(settings->qfi, 0)});
}

/* Since its last report. */
static json_t *urr_json(const struct urr *urr)
{
    const struct volume *volume = &urr->current.volume;
    uint64_t quota = urr->rare->quota.of[LIMIT_TOTAL], used = volume->bytes[UPLINK] + volume->bytes[DOWNLINK];

    return JSON_FIELDS(
        {"id", json_count(urr->id)}, {"uplink_bytes", json_count(volume->bytes[UPLINK])},
        {"downlink_bytes", json_count(volume->bytes[DOWNLINK])},
        {"uplink_packets", json_count(volume->packets[UPLINK])},
        {"downlink_packets", json_count(volume->packets[DOWNLINK])}, {"reports", json_count(urr->sequence)},
        {"quota_left", quota == UNLIMITED ? json_null() : json_count(quota - MIN(quota, used))},
        {"exhausted", json_boolean(urr->exhausted)});
}

static void describe(struct walk *walk, struct manager *manager, struct owned_session *owned)
{
    const struct rules *rules = owned->session.rules;
    json_t *pdrs = json_array(), *derived = json_array(), *fars = json_array(), *qers = json_array(),
           *urrs = json_array();
    FOR_EACH (pdr, rules->pdrs)
        json_array_append_new(pdr->is_derived ? derived : pdrs,
                              pdr_json(manager->context.config, rules, pdr));
    FOR_EACH (far, rules->fars)
        json_array_append_new(fars, far_json(manager->context.config, far));
    FOR_EACH (qer, rules->qers)
        json_array_append_new(qers, qer_json(qer));
    FOR_EACH (urr, rules->urrs)
        json_array_append_new(urrs, urr_json(urr));
    json_t *answer = sessions_summary(manager, owned);
    json_object_update_new(answer, JSON_FIELDS({"pdrs", pdrs}, {"derived_pdrs", derived}, {"fars", fars},
                                               {"qers", qers}, {"urrs", urrs}));
    json_t *private = sessions_staros_ies(rules);
    if (json_array_size(private) > 0)
        json_object_set(answer, "staros", private);
    json_decref(private);
    json_array_append_new(CONTAINER_OF(walk, struct query, walk)->answers, answer);
}

static bool has_room(struct walk *walk)
{
    return walk->visited <= MAX_SESSIONS;
}

static void render_all(struct call *call, json_t *answers)
{
    json_t *addresses = sessions_peer_addresses(call);

    for (size_t i = 0; i < json_array_size(answers); i++) {
        fputs(i > 0 ? "\n" : "", call->out);
        sessions_name_peer(json_array_get(answers, i), addresses);
        render_object(call, json_incref(json_array_get(answers, i)));
    }
    json_decref(addresses);
}

/* A subscriber may well have a few sessions, but JSON is one object. */
bool show_session(struct call *call)
{
    struct query query = {.walk = {.visit = describe, .turn_page = has_room, .page_size = 1}};
    struct bytes words = call->arguments;

    if (!selection_take_all(call, &query.walk.selector))
        return false;
    query.answers = json_array();
    selection_walk(call, &query.walk);
    bool are_few = query.walk.visited <= (call->json ? 1 : MAX_SESSIONS);
    if (are_few)
        render_all(call, query.answers);
    json_decref(query.answers);
    if (query.walk.visited == 0)
        return selection_fail_on_none(call, words);
    return are_few ||
           error_set(&call->error, "several sessions match: \"show sessions\" lists them, so give a SEID");
}
