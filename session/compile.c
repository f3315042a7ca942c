/* The last step of a change: from rules as they were provisioned to rules that the packet path can follow. */
#include <stdlib.h>

#include "session/draft.h"
#include "session/qos.h"
#include "session/roaming.h"
#include "session/rule_index.h"
#include "session/staros.h"

static bool is_far_named(const struct rules *rules, uint32_t id)
{
    FOR_EACH (pdr, rules->pdrs)
        if (pdr->far.id == id)
            return true;
    FOR_EACH (urr, rules->urrs)
        if (urr->rare->settings.has_quota_far && urr->rare->settings.quota_far_id == id)
            return true;
    return false;
}

static bool is_qer_named(const struct rules *rules, uint32_t id)
{
    FOR_EACH (pdr, rules->pdrs)
        if (RULE_FIND(pdr->qers, id))
            return true;
    return false;
}

#define DROP_DOOMED(change, array, is_named, counter)                                                 \
    for (uint32_t i = (array).count; i-- > 0;) {                                                      \
        bool goes = (array).items[i].rare->doomed && !is_named((change)->draft, (array).items[i].id); \
        (array).items[i].rare->doomed = false;                                                        \
        (change)->counters[counter] += goes;                                                          \
        if (goes)                                                                                     \
            DRAFT_REMOVE(array, &(array).items[i]);                                                   \
    }

static bool is_specific(const struct pdr *pdr)
{
    return pdr->filters.count > 0 || pdr->rare->is_narrowed;
}

/* Equal precedence is the control plane's mistake. The PDR with filters is the more specific, so it goes
 * first. */
static int by_precedence(const void *left, const void *right)
{
    const struct pdr *a = left, *b = right;

    if (a->precedence != b->precedence)
        return a->precedence < b->precedence ? -1 : 1;
    if (is_specific(a) != is_specific(b))
        return is_specific(a) ? -1 : 1;
    return (a->id > b->id) - (a->id < b->id);
}

/* What references are looked up in. */
struct targets {
    struct rule_index pdrs, fars, qers, urrs, old_urrs;
};

static bool link_qers(struct change *change, const struct targets *targets, struct pdr *pdr)
{
    for (uint32_t i = pdr->qers.count; i-- > 0;) {
        struct rule_ref *ref = &pdr->qers.items[i];
        const struct qer *qer = rule_index_find(&targets->qers, ref->id);
        if (!qer && ref->fresh)
            return false;
        ref->fresh = false;
        if (qer)
            ref->index = (uint16_t)(qer - change->draft->qers.items);
        else
            DRAFT_REMOVE(pdr->qers, ref);
    }
    return true;
}

/* 6.3.3.3: what is removed is no longer named, so a later rule with its ID starts with no PDR. */
static bool is_urr_removed(const struct targets *targets, uint32_t id)
{
    return !rule_index_find(&targets->urrs, id) && rule_index_find(&targets->old_urrs, id);
}

/* Likewise, a URR that loses its FAR for Quota Action drops from then on. */
static bool link_quota_far(struct change *change, const struct targets *targets, struct urr *urr)
{
    struct urr_rare_settings *settings = &urr->rare->settings;

    if (!settings->has_quota_far || rule_index_find(&targets->fars, settings->quota_far_id))
        return true;
    const struct urr *before = rule_index_find(&targets->old_urrs, urr->id);
    settings->has_quota_far = false;
    return (before && before->rare->settings.has_quota_far &&
            before->rare->settings.quota_far_id == settings->quota_far_id) ||
           draft_refuse_rule(change, PFCP_RULE_URR, urr->id);
}

/* A reference to a URR that does not exist waits apart, in case it is created later. */
static bool link_urrs(struct change *change, const struct targets *targets, struct pdr *pdr)
{
    rule_refs *named = &pdr->named_urrs;

    for (uint32_t i = named->count; i-- > 0;)
        if (!named->items[i].fresh && is_urr_removed(targets, named->items[i].id))
            DRAFT_REMOVE(*named, &named->items[i]);
    pdr->urrs.count = 0;
    if (!DRAFT_RESERVE(change, pdr->urrs, named->count))
        return false;
    FOR_EACH (ref, *named) {
        const struct urr *urr = rule_index_find(&targets->urrs, ref->id);
        change->counters[COUNT_UNKNOWN_URR] += !urr && ref->fresh;
        ref->fresh = false;
        ref->index = urr ? (uint16_t)(urr - change->draft->urrs.items) : 0;
        if (urr)
            *DRAFT_APPEND(pdr->urrs) = *ref;
    }
    return true;
}

static bool is_access_endpoint(const struct rules *rules, uint8_t id)
{
    FOR_EACH (pdr, rules->pdrs)
        if (pdr->has_endpoint && pdr->endpoint_id == id && pdr->source == PFCP_ACCESS)
            return true;
    return false;
}

static bool link_endpoint(struct change *change, struct pdr *pdr)
{
    const struct traffic_endpoint *endpoint = RULE_FIND(change->draft->rare->endpoints, pdr->endpoint_id);
    uint64_t own_qfis = pdr->traffic.qfis;

    if (!endpoint)
        return false;
    pdr->traffic = endpoint->traffic;
    pdr->traffic.announce = ANNOUNCE_NOT;
    pdr->traffic.qfis = own_qfis;
    pdr->qfis = own_qfis ? own_qfis : endpoint->traffic.qfis;
    /* A P-GW's bearer has one endpoint for both directions, and the F-TEID is the uplink's. */
    if (pdr->source != PFCP_ACCESS && is_access_endpoint(change->draft, pdr->endpoint_id))
        pdr->traffic.tunnel = (struct tunnel){0};
    else if (endpoint->interface_type != PFCP_TYPE_NONE)
        pdr->interface_type = endpoint->interface_type;
    return true;
}

static bool faces_network(uint8_t interface)
{
    return interface == PFCP_CORE || interface == PFCP_N6_LAN;
}

static void orient(struct pdr *pdr, const struct far *far)
{
    const struct traffic *traffic = &pdr->traffic;
    bool leads_out = faces_network(far->settings.destination);

    if (traffic->tunnel.present)
        pdr->arrival = ARRIVES_IN_TUNNEL;
    else if (faces_network(pdr->source))
        pdr->arrival = ARRIVES_FOR_UE;
    else
        pdr->arrival = pdr->source == PFCP_ACCESS && traffic->ue.count > 0 ? ARRIVES_FROM_UE : ARRIVES_NEVER;
    /* Some control planes call both ends of N9 "Core". */
    bool uplink =
        pdr->source == PFCP_ACCESS || (traffic->tunnel.present && leads_out && !traffic->ue_is_destination);
    pdr->direction = uplink ? UPLINK : DOWNLINK;
}

/* False may leave the refusal to the caller. */
static bool link_pdr(struct change *change, const struct targets *targets, struct pdr *pdr)
{
    const struct far *far = rule_index_find(&targets->fars, pdr->far.id);

    if (!pdr->has_far && !pdr->rare->by_name)
        return draft_refuse(change, PFCP_CONDITIONAL_IE_MISSING, PFCP_IE_FAR_ID);
    if (!far)
        return false;
    pdr->far.index = (uint16_t)(far - change->draft->fars.items);
    pdr->far.fresh = false;
    pdr->qfis = pdr->traffic.qfis;
    if (pdr->has_endpoint && !link_endpoint(change, pdr))
        return false;
    orient(pdr, far);
    if (pdr->is_derived) {
        pdr->arrival = ARRIVES_NEVER;
        const struct pdr *parent = rule_index_find(&targets->pdrs, pdr_own_id(pdr));
        pdr->direction = parent->direction;
    }
    return link_qers(change, targets, pdr) && link_urrs(change, targets, pdr) &&
           draft_link_filters(change, pdr);
}

static bool link_rules(struct change *change)
{
    static const struct rules none;
    const struct rules *old = change->session->rules ? change->session->rules : &none;
    struct rules *draft = change->draft;
    struct targets targets;

    RULE_INDEX(&targets.pdrs, draft->pdrs, 0);
    RULE_INDEX(&targets.fars, draft->fars, 0);
    RULE_INDEX(&targets.qers, draft->qers, 0);
    RULE_INDEX(&targets.urrs, draft->urrs, 0);
    RULE_INDEX(&targets.old_urrs, old->urrs, 0);
    draft->reads_transport = false;
    FOR_EACH (pdr, draft->pdrs)
        if (!link_pdr(change, &targets, pdr))
            return draft_refuse_rule(change, PFCP_RULE_PDR, pdr_own_id(pdr));
    FOR_EACH (urr, draft->urrs)
        if (!link_quota_far(change, &targets, urr))
            return false;
    return true;
}

bool draft_compile(struct change *change)
{
    struct rules *draft = change->draft;

    if (!draft_bring_quota_fars(change))
        return false;
    draft_retire_urrs(change);
    DROP_DOOMED(change, draft->fars, is_far_named, COUNT_FAR_REMOVED)
    DROP_DOOMED(change, draft->qers, is_qer_named, COUNT_QER_REMOVED)
    if (draft->pdrs.count > 1)
        qsort(draft->pdrs.items, draft->pdrs.count - draft->derived_count, sizeof *draft->pdrs.items,
              by_precedence);
    if (!link_rules(change) || !staros_compile(change))
        return false;
    qos_compile(draft);
    roaming_compile(draft);
    draft_find_session_urrs(change);
    return draft_compile_inspection(change) && draft_place(change) && draft_allocate_addresses(change);
}
