#include <stdlib.h>

#include "session/draft.h"
#include "session/idle.h"
#include "session/roaming.h"
#include "session/staros.h"

enum {
    PDN_TYPE_ETHERNET = 5 /* 8.2.79 */
};

#define APPLY_ALL(step, list)      \
    FOR_EACH (source, list)        \
        if (!step(change, source)) \
            return false;

static bool remove_rules(struct change *change, const struct pfcp_rules *rules)
{
    APPLY_ALL(draft_remove_pdr, rules->pdrs)
    APPLY_ALL(draft_remove_far, rules->fars)
    APPLY_ALL(draft_remove_qer, rules->qers)
    APPLY_ALL(draft_remove_endpoint, rules->endpoints)
    return !rules->bar.present || draft_remove_bar(change, &rules->bar.value);
}

#define MAKE_ROOM(kind)                                              \
    (draft->kind.count + rules->kind.count <= RULES_MAX_OF_A_KIND && \
     DRAFT_RESERVE(change, draft->kind, rules->kind.count))

static bool create_rules(struct change *change, const struct pfcp_rules *rules)
{
    struct rules *draft = change->draft;

    if (!MAKE_ROOM(endpoints) || !MAKE_ROOM(pdrs) || !MAKE_ROOM(fars) || !MAKE_ROOM(qers) || !MAKE_ROOM(urrs))
        return draft_refuse(change, PFCP_NO_RESOURCES, 0);
    APPLY_ALL(draft_create_endpoint, rules->endpoints)
    APPLY_ALL(draft_create_pdr, rules->pdrs)
    APPLY_ALL(draft_create_far, rules->fars)
    APPLY_ALL(draft_create_qer, rules->qers)
    APPLY_ALL(draft_create_urr, rules->urrs)
    return !rules->bar.present || draft_create_bar(change, &rules->bar.value);
}

static bool update_rules(struct change *change, const struct pfcp_rules *rules)
{
    APPLY_ALL(draft_update_endpoint, rules->endpoints)
    APPLY_ALL(draft_update_pdr, rules->pdrs)
    if (!staros_take_ies(change) || !draft_derive_pdrs(change))
        return false;
    APPLY_ALL(draft_update_far, rules->fars)
    APPLY_ALL(draft_update_qer, rules->qers)
    APPLY_ALL(draft_update_urr, rules->urrs)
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

    FOR_EACH (set, *sets)
        for (uint32_t i = draft->sets.count; i-- > 0;)
            if (replaces(set, &draft->sets.items[i]))
                DRAFT_REMOVE(draft->sets, &draft->sets.items[i]);
    FOR_EACH (set, *sets) {
        if (draft->sets.count + set->count > RULES_MAX_SETS ||
            !DRAFT_RESERVE(change, draft->sets, set->count))
            return draft_refuse(change, PFCP_NO_RESOURCES, PFCP_IE_FQ_CSID);
        for (unsigned i = 0; i < set->count; i++)
            *DRAFT_APPEND(draft->sets) = (struct connection_set){set->node, set->csids[i], set->node_type};
    }
    return true;
}

static bool open_draft(struct change *change)
{
    const struct pfcp_message *request = change->request;
    const struct rules first = {.dnn = request->dnn.value,
                                .uses_endpoints = request->create.endpoints.count > 0};

    if (request->pdn_type.value == PDN_TYPE_ETHERNET)
        return draft_refuse(change, PFCP_SERVICE_NOT_SUPPORTED, PFCP_IE_PDN_TYPE);
    change->draft =
        rules_copy(change->session->rules ? change->session->rules : &first, &change->context->arena);
    if (!change->draft)
        return draft_refuse(change, PFCP_NO_RESOURCES, 0);
    change->draft->pdrs.count -= change->draft->derived_count;
    change->draft->derived_count = 0;
    change->draft->policy_stamp = 0;
    FOR_EACH (pdr, change->draft->pdrs)
        pdr->traffic.announce = ANNOUNCE_NOT;
    FOR_EACH (endpoint, change->draft->endpoints)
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

/* A Created or Updated PDR, or a Created Traffic Endpoint, with the room for its one UE IP Address. */
static void describe(struct change *change, pfcp_created_list *list, uint32_t id,
                     const struct traffic *traffic, struct pfcp_ue_address *chosen)
{
    struct pfcp_created *created = &list->items[list->count++];

    list->present = true;
    created->id = (pfcp_number)PFCP_IS(id);
    created->fteid.present = traffic->tunnel.chosen;
    if (traffic->tunnel.chosen)
        created->fteid.value = fteid_of(change->context->config, &traffic->tunnel);
    chosen->is_destination = traffic->ue_is_destination;
    FOR_EACH (ue, traffic->ue) {
        if (ue->origin != UE_ALLOCATED)
            continue;
        *(address_is_v4(ue->prefix.address) ? &chosen->addresses.v4 : &chosen->addresses.v6) =
            ue->prefix.address;
        created->ue_addresses = (__typeof__(created->ue_addresses))PFCP_ARE(chosen, 1);
    }
}

bool change_describe(struct change *change, struct pfcp_message *response)
{
    const struct rules *rules = change->rules;
    size_t pdrs = change->request->create.pdrs.count + change->request->update.pdrs.count;
    size_t endpoints = change->request->create.endpoints.count + change->request->update.endpoints.count;
    struct pfcp_created *room = draft_take(change, 2 * pdrs + endpoints, sizeof *room);
    struct pfcp_ue_address *addresses = draft_take(change, pdrs + endpoints, sizeof *addresses);

    if (!room || !addresses)
        return false;
    response->created_pdrs.items = room;
    response->updated_pdrs.items = room + pdrs;
    response->created_endpoints.items = room + 2 * pdrs;
    /* In the request's order, which some control planes count on. */
    FOR_EACH (source, change->request->create.pdrs) {
        struct pdr *pdr = RULE_FIND(rules->pdrs, source->id.value);
        if (pdr->traffic.announce == ANNOUNCE_CREATED) {
            describe(change, &response->created_pdrs, pdr->id, &pdr->traffic, addresses++);
            pdr->traffic.announce = ANNOUNCE_NOT;
        }
    }
    /* To StarOS, the number of Updated PDR means something else. */
    pfcp_created_list *updated =
        change->request->header.is_staros ? &response->created_pdrs : &response->updated_pdrs;
    FOR_EACH (pdr, rules->pdrs)
        if (pdr->traffic.announce)
            describe(change, updated, pdr->id, &pdr->traffic, addresses++);
    FOR_EACH (endpoint, rules->endpoints)
        if (endpoint->traffic.announce)
            describe(change, &response->created_endpoints, endpoint->id, &endpoint->traffic, addresses++);
    return true;
}

struct rules *change_commit(struct change *change)
{
    struct session_context *context = change->context;
    const struct pfcp_message *request = change->request;
    struct session *session = change->session;
    struct rules *old = session->rules;

    session->rules = change->rules;
    session->due = context->now;
    volume_add(&session->retired, &change->retired);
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
