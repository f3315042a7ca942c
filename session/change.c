#include <stdlib.h>

#include "session/draft.h"
#include "session/idle.h"
#include "session/roaming.h"
#include "session/staros.h"

enum {
    PDN_TYPE_ETHERNET = 5, /* 8.2.79 */
    /* Those of pause of charging and of MBS: SUMPC, RUMUC and DETEID (8.2.31), and SUMPC (8.2.136). */
    UNSUPPORTED_MODIFICATION_FLAGS = 0x38,
    UNSUPPORTED_ESTABLISHMENT_FLAGS = 0x02,
};

#define APPLY_ALL(step, list, type) \
    FOR_EACH (source, list)         \
        if (!step(change, source))  \
            return draft_refuse_rule(change, PFCP_RULE_##type, source->id.value);

/* As StarOS does, this takes only the first IE of each kind for an endpoint. */
static bool apply_to_endpoints(struct change *change, const struct pfcp_rules *rules,
                               bool (*step)(struct change *, const struct pfcp_pdi *))
{
    bool seen[UINT8_MAX + 1] = {0};

    FOR_EACH (source, rules->endpoints) {
        uint8_t id = (uint8_t)source->endpoint_id.value;
        change->counters[COUNT_RULE_REPEATED] += seen[id];
        if (!seen[id] && !step(change, source))
            return false;
        seen[id] = true;
    }
    return true;
}

static bool remove_rules(struct change *change, const struct pfcp_rules *rules)
{
    APPLY_ALL(draft_remove_pdr, rules->pdrs, PDR)
    APPLY_ALL(draft_remove_far, rules->fars, FAR)
    APPLY_ALL(draft_remove_qer, rules->qers, QER)
    return apply_to_endpoints(change, rules, draft_remove_endpoint) &&
           (!rules->bar.present || draft_remove_bar(change, &rules->bar.value));
}

#define MAKE_ROOM(array, more) \
    ((array).count + (more).count <= RULES_MAX_OF_A_KIND && DRAFT_RESERVE(change, array, (more).count))

static bool create_rules(struct change *change, const struct pfcp_rules *rules)
{
    struct rules *draft = change->draft;

    if (!MAKE_ROOM(draft->rare->endpoints, rules->endpoints) || !MAKE_ROOM(draft->pdrs, rules->pdrs) ||
        !MAKE_ROOM(draft->fars, rules->fars) || !MAKE_ROOM(draft->qers, rules->qers) ||
        !MAKE_ROOM(draft->urrs, rules->urrs))
        return draft_refuse(change, PFCP_NO_RESOURCES, 0);
    if (!apply_to_endpoints(change, rules, draft_create_endpoint))
        return false;
    APPLY_ALL(draft_create_pdr, rules->pdrs, PDR)
    APPLY_ALL(draft_create_far, rules->fars, FAR)
    APPLY_ALL(draft_create_qer, rules->qers, QER)
    APPLY_ALL(draft_create_urr, rules->urrs, URR)
    return !rules->bar.present || draft_create_bar(change, &rules->bar.value);
}

static bool update_rules(struct change *change, const struct pfcp_rules *rules)
{
    if (!apply_to_endpoints(change, rules, draft_update_endpoint))
        return false;
    APPLY_ALL(draft_update_pdr, rules->pdrs, PDR)
    draft_release_removed_fars(change);
    if (!staros_take_ies(change) || !draft_derive_pdrs(change))
        return false;
    APPLY_ALL(draft_update_far, rules->fars, FAR)
    APPLY_ALL(draft_update_qer, rules->qers, QER)
    APPLY_ALL(draft_update_urr, rules->urrs, URR)
    return !rules->bar.present || draft_update_bar(change, &rules->bar.value);
}

static bool replaces(const struct pfcp_fq_csid *new, const struct connection_set *old)
{
    return new->node_type == old->node_type &&
           (new->node_type != PFCP_CSID_UNTYPED || address_equal(new->node, old->node));
}

/* TS 23.007 16: a session keeps the latest FQ-CSID of each kind of node. */
static bool join_sets(struct change *change, const pfcp_fq_csids *sets)
{
    struct rules *draft = change->draft;

    /* 8.2.43: one of null length removes them all. */
    if (sets->present && sets->count == 0)
        draft->rare->sets.count = 0;
    FOR_EACH (set, *sets)
        for (uint32_t i = draft->rare->sets.count; i-- > 0;)
            if (replaces(set, &draft->rare->sets.items[i]))
                DRAFT_REMOVE(draft->rare->sets, &draft->rare->sets.items[i]);
    FOR_EACH (set, *sets) {
        if (draft->rare->sets.count + set->count > RULES_MAX_SETS ||
            !DRAFT_RESERVE(change, draft->rare->sets, set->count))
            return draft_refuse(change, PFCP_NO_RESOURCES, PFCP_IE_FQ_CSID);
        for (unsigned i = 0; i < set->count; i++)
            *DRAFT_APPEND(draft->rare->sets) =
                (struct connection_set){set->node, set->csids[i], set->node_type};
    }
    return true;
}

static bool open_draft(struct change *change)
{
    const struct pfcp_message *request = change->request;
    const struct rules first = {.rare = &(struct rules_rare){0},
                                .dnn = request->dnn.value,
                                .uses_endpoints = request->create.endpoints.count > 0};

    if (request->pdn_type.value == PDN_TYPE_ETHERNET)
        return draft_refuse(change, PFCP_SERVICE_NOT_SUPPORTED, PFCP_IE_PDN_TYPE);
    change->counters[COUNT_UNKNOWN_FLAG] +=
        request->flags.value & UNSUPPORTED_MODIFICATION_FLAGS ||
        request->establishment_flags.value & UNSUPPORTED_ESTABLISHMENT_FLAGS;
    change->draft =
        rules_copy(change->session->rules ? change->session->rules : &first, &change->context->arena);
    if (!change->draft)
        return draft_refuse(change, PFCP_NO_RESOURCES, 0);
    change->draft->pdrs.count -= change->draft->derived_count;
    change->draft->derived_count = 0;
    change->draft->rare->policy_stamp = 0;
    FOR_EACH (pdr, change->draft->pdrs)
        pdr->traffic.announce = ANNOUNCE_NOT;
    FOR_EACH (endpoint, change->draft->rare->endpoints)
        endpoint->traffic.announce = ANNOUNCE_NOT;
    return true;
}

bool change_prepare(struct change *change)
{
    const struct pfcp_message *request = change->request;

    if (!open_draft(change) || !draft_report_urrs(change) || !remove_rules(change, &request->remove) ||
        !create_rules(change, &request->create) || !update_rules(change, &request->update) ||
        !join_sets(change, &request->fq_csids) || !draft_compile(change))
        return false;
    change->rules = rules_pack(change->draft, &change->context->arena);
    return change->rules || draft_refuse(change, PFCP_NO_RESOURCES, 0);
}

static struct pfcp_fteid fteid_of(const struct config *config, const struct tunnel *tunnel)
{
    struct pfcp_fteid fteid = {.teid = tunnel->teid};

    if (tunnel->services[0] != UNSET)
        fteid.addresses.v4 = config->gtpu.items[tunnel->services[0]].advertise.v4;
    if (tunnel->services[1] != UNSET)
        fteid.addresses.v6 = config->gtpu.items[tunnel->services[1]].advertise.v6;
    return fteid;
}

/* Each IE has room for one address of each family. */
static void add_address(struct pfcp_created *created, struct prefix prefix)
{
    struct pfcp_ue_address *ue = created->ue_addresses.items;
    bool v4 = address_is_v4(prefix.address);

    while (address_is_set(v4 ? ue->addresses.v4 : ue->addresses.v6))
        ue++;
    *(v4 ? &ue->addresses.v4 : &ue->addresses.v6) = prefix.address;
    if (!v4 && prefix.bits != PFCP_UE_PREFIX_BITS)
        ue->prefix_length = (uint8_t)prefix.bits;
    created->ue_addresses.present = true;
    created->ue_addresses.count += ue == created->ue_addresses.items + created->ue_addresses.count;
}

/* A Created or Updated PDR, or a Created Traffic Endpoint. */
static void describe(struct change *change, pfcp_created_list *list, uint32_t id,
                     const struct traffic *traffic)
{
    struct pfcp_created *created = &list->items[list->count++];

    list->present = true;
    created->id = (pfcp_number)PFCP_IS(id);
    created->fteid.present = traffic->tunnel.chosen;
    if (traffic->tunnel.chosen)
        created->fteid.value = fteid_of(change->context->config, &traffic->tunnel);
    FOR_EACH (ue, traffic->ue)
        if (ue->origin == UE_ALLOCATED &&
            (created->ue_addresses.items || DRAFT_RESERVE(change, created->ue_addresses, traffic->ue.count)))
            add_address(created, ue->prefix);
}

bool change_describe(struct change *change, struct pfcp_message *response)
{
    const struct rules *rules = change->rules;
    size_t pdrs = change->request->create.pdrs.count + change->request->update.pdrs.count;
    size_t endpoints = change->request->create.endpoints.count + change->request->update.endpoints.count;
    struct pfcp_created *room = draft_take(change, 2 * pdrs + endpoints, sizeof *room);

    if (!room)
        return false;
    response->created_pdrs.items = room;
    response->updated_pdrs.items = room + pdrs;
    response->created_endpoints.items = room + 2 * pdrs;
    /* In the request's order, which some control planes count on. */
    FOR_EACH (source, change->request->create.pdrs) {
        struct pdr *pdr = RULE_FIND(rules->pdrs, source->id.value);
        if (pdr->traffic.announce == ANNOUNCE_CREATED) {
            describe(change, &response->created_pdrs, pdr->id, &pdr->traffic);
            pdr->traffic.announce = ANNOUNCE_NOT;
        }
    }
    /* To StarOS, the number of Updated PDR means something else. */
    pfcp_created_list *updated =
        change->request->header.is_staros ? &response->created_pdrs : &response->updated_pdrs;
    FOR_EACH (pdr, rules->pdrs)
        if (pdr->traffic.announce)
            describe(change, updated, pdr->id, &pdr->traffic);
    FOR_EACH (endpoint, rules->rare->endpoints)
        if (endpoint->traffic.announce)
            describe(change, &response->created_endpoints, endpoint->id, &endpoint->traffic);
    return !change->refusal.cause;
}

struct rules *change_commit(struct change *change)
{
    struct session_context *context = change->context;
    const struct pfcp_message *request = change->request;
    struct session *session = change->session;
    struct rules *old = session->rules;

    session->rules = change->rules;
    session->due = context->now;
    if (change->retired.packets[UPLINK] || change->retired.packets[DOWNLINK])
        volume_add(&session_own_rare(session)->retired, &change->retired);
    for (size_t i = 0; i < RULE_COUNTER_LIMIT; i++)
        context->counters[i] += change->counters[i];
    staros_message_imsi(request, session->imsi);
    staros_recalculate(context, session, request);
    if (request->inactivity_timer.present) {
        session->inactivity_timer = request->inactivity_timer.value;
        session->inactivity_reported = false;
        session->last_packet = context->now;
    }
    roaming_follow_change(context, session, old);
    if (old)
        idle_follow_change(context, session, old, request->flags.value & PFCP_DROBU);
    return old;
}

void change_abandon(struct change *change)
{
    records_free(&change->context->records);
    free(change->rules);
}
