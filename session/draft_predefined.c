/*
 * Predefined FARs, QERs and URRs (TS 29.244 5.4.9). A session gets its own copy of each when it first names
 * it, made as if the control plane had sent it. The copy stays until it is removed, so a URR's UR-SEQN runs
 * on when its rule is activated again. One that the control plane created under the same ID takes its place.
 */
#include "session/draft.h"
#include "session/policy.h"
#include "session/rule_index.h"

#define MAKE_ROOM(change, kind) DRAFT_RESERVE_ONE(change, (change)->draft, kind, RULES_MAX_OF_A_KIND)

/* The session's copy, or the control plane's own rule, is as good as the policy's definition. */
#define IS_CURRENT(copy, definition) \
    ((copy) && (!(copy)->rare->stamp || (copy)->rare->stamp == (definition)->stamp))

static const struct policy_file *file_of(const struct change *change)
{
    return change->context->policy->file;
}

static pfcp_number number_or_none(uint32_t value)
{
    return (pfcp_number){.present = true, .empty = value == 0, .value = value};
}

static bool bring_far(struct change *change, uint32_t id)
{
    static const struct policy_far nothing = {FAR_OF_NOTHING, .stamp = 1, .drops = true};
    const struct policy_far *far = id == FAR_OF_NOTHING ? &nothing : RULE_FIND(file_of(change)->fars, id);
    struct far *copy = RULE_FIND(change->draft->fars, id);

    if (!far || IS_CURRENT(copy, far))
        return true;
    const struct pfcp_far source = {
        .id = PFCP_IS(id),
        .action = PFCP_IS(far->drops ? PFCP_DROP : PFCP_FORW),
        .forwarding = PFCP_IS({
            .destination_interface = {.present = !far->drops, .value = far->destination},
            .network_instance = PFCP_IS(bytes_of_text(far->network)),
            .redirect = {.present = true, .value = {PFCP_REDIRECT_URL, bytes_of_text(far->redirect)}},
            .marking = number_or_none(far->marking),
        }),
    };
    if (copy ? !draft_update_far(change, &source)
             : !MAKE_ROOM(change, fars) || !draft_create_far(change, &source))
        return false;
    RULE_FIND(change->draft->fars, id)->rare->stamp = far->stamp;
    return true;
}

static bool bring_qer(struct change *change, uint32_t id)
{
    const struct policy_qer *qer = RULE_FIND(file_of(change)->qers, id);
    struct qer *copy = RULE_FIND(change->draft->qers, id);

    if (!qer || IS_CURRENT(copy, qer))
        return true;
    const struct pfcp_qer source = {
        .id = PFCP_IS(id),
        .gates = PFCP_IS((uint32_t)(qer->uplink.closed << 2 | qer->downlink.closed)),
        .mbr = PFCP_IS({qer->uplink.mbr, qer->downlink.mbr}),
        .qfi = PFCP_IS(qer->qfi),
    };
    if (copy ? !draft_update_qer(change, &source)
             : !MAKE_ROOM(change, qers) || !draft_create_qer(change, &source))
        return false;
    RULE_FIND(change->draft->qers, id)->rare->stamp = qer->stamp;
    return true;
}

static uint32_t triggers_of(const struct policy_urr *urr)
{
    return (urr->period ? PFCP_ON_PERIO : 0) | (urr->volume_threshold ? PFCP_ON_VOLTH : 0) |
           (urr->time_threshold ? PFCP_ON_TIMTH : 0) |
           (urr->report & POLICY_REPORT_START ? PFCP_ON_START : 0) |
           (urr->report & POLICY_REPORT_STOP ? PFCP_ON_STOPT : 0) |
           (urr->linked_urrs.count > 0 ? PFCP_ON_LIUSA : 0) | PFCP_ON_VOLQU | PFCP_ON_TIMQU;
}

static pfcp_number seconds(nanos duration)
{
    return number_or_none((uint32_t)(duration / SECOND));
}

/* A quota is granted once, so that a reload renews nobody's. */
static struct pfcp_urr urr_source(const struct policy_urr *urr, bool is_new)
{
    bool counts_packets = urr->measure & POLICY_MEASURE_PACKETS;
    struct pfcp_urr source = {
        .id = PFCP_IS(urr->id),
        .method = PFCP_IS((urr->measure & POLICY_MEASURE_DURATION ? PFCP_METHOD_DURAT : 0) |
                          (urr->measure & POLICY_MEASURE_VOLUME || counts_packets ? PFCP_METHOD_VOLUM : 0)),
        .triggers = PFCP_IS(triggers_of(urr)),
        .information = number_or_none(counts_packets ? PFCP_MEASURE_MNOP : 0),
        .period = seconds(urr->period),
        .volume_threshold = PFCP_IS({1 << PFCP_TOTAL_BYTES, {urr->volume_threshold}}),
        .time_threshold = seconds(urr->time_threshold),
        .inactivity_time = seconds(urr->inactivity_time),
        .linked_urr_ids = {true, urr->linked_urrs.count, urr->linked_urrs.items},
        .quota_far_id = number_or_none(urr->quota_far),
    };

    if (is_new && urr->volume_quota)
        source.volume_quota = (pfcp_volume_ie)PFCP_IS({1 << PFCP_TOTAL_BYTES, {urr->volume_quota - 1}});
    if (is_new && urr->time_quota)
        source.time_quota = seconds(urr->time_quota);
    return source;
}

static bool bring_urr(struct change *change, uint32_t id)
{
    const struct policy_urr *urr = RULE_FIND(file_of(change)->urrs, id);
    struct urr *copy = RULE_FIND(change->draft->urrs, id);

    if (!urr || IS_CURRENT(copy, urr))
        return true;
    const struct pfcp_urr source = urr_source(urr, !copy);
    if (copy ? !draft_update_urr(change, &source)
             : !MAKE_ROOM(change, urrs) || !draft_create_urr(change, &source))
        return false;
    copy = RULE_FIND(change->draft->urrs, id);
    copy->rare->stamp = urr->stamp;
    copy->follows_session = urr->link_to_session;
    /* 5.4.9 NOTE 3: a rule that is still active keeps its URR, even if this request has removed it. */
    LIST_FOR_EACH (record, change->context->records, struct record, link)
        if (record->urr_id == id)
            copy->sequence = MAX(copy->sequence, record->sequence + 1);
    return true;
}

static bool bring(struct change *change, struct rule_ref ref, bool (*bring_kind)(struct change *, uint32_t))
{
    if (!(ref.id & PREDEFINED))
        return true;
    change->draft->rare->policy_stamp = file_of(change)->stamp;
    return !ref.fresh || bring_kind(change, ref.id);
}

static bool bring_for_pdr(struct change *change, const struct pdr *pdr)
{
    struct rule_ref far = {pdr->far.id, .fresh = pdr->far.fresh || pdr->far.id == FAR_OF_NOTHING};

    FOR_EACH (ref, pdr->qers)
        if (!bring(change, *ref, bring_qer))
            return false;
    FOR_EACH (ref, pdr->named_urrs)
        if (!bring(change, *ref, bring_urr))
            return false;
    return bring(change, far, bring_far);
}

#define REFRESH(array, bring_kind)                                                                       \
    FOR_EACH (copy, array)                                                                               \
        if (copy->rare->stamp && !bring(change, (struct rule_ref){copy->id, .fresh = true}, bring_kind)) \
            return false;

bool draft_bring_predefined(struct change *change)
{
    struct rules *draft = change->draft;

    REFRESH(draft->fars, bring_far)
    REFRESH(draft->qers, bring_qer)
    REFRESH(draft->urrs, bring_urr)
    FOR_EACH (pdr, draft->pdrs)
        if (!bring_for_pdr(change, pdr))
            return false;
    return draft_bring_quota_fars(change);
}

bool draft_bring_quota_fars(struct change *change)
{
    FOR_EACH (urr, change->draft->urrs)
        if (urr->rare->settings.has_quota_far &&
            !bring(change, (struct rule_ref){urr->rare->settings.quota_far_id, .fresh = true}, bring_far))
            return false;
    return true;
}

/* How a URR is used. */
struct urr_use {
    uint16_t pdrs;     /* not derived ones */
    bool is_linked_to; /* by another that the control plane made */
};

/* Returns how many such PDRs have a URR at all. */
static unsigned count_uses(const struct rules *rules, struct urr_use *uses)
{
    struct rule_index urrs;
    unsigned pdrs = 0;

    memset(uses, 0, rules->urrs.count * sizeof *uses);
    FOR_EACH (pdr, rules->pdrs) {
        pdrs += !pdr->is_derived && pdr->urrs.count > 0;
        FOR_EACH (ref, pdr->urrs)
            uses[ref->index].pdrs += !pdr->is_derived;
    }
    RULE_INDEX(&urrs, rules->urrs, 0);
    FOR_EACH (urr, rules->urrs) {
        FOR_EACH (link, urr->rare->links) {
            const struct urr *linked = rule_index_find(&urrs, link->id);
            if (linked && linked != urr && !urr->rare->stamp)
                uses[linked - rules->urrs.items].is_linked_to = true;
        }
    }
    return pdrs;
}

static bool is_listed(policy_ids ids, uint32_t id)
{
    return rule_find(ids.items, ids.count, sizeof id, id) != NULL;
}

/*
 * PFCP does not say which URR is the session's. It is one that all PDRs have, as a QoS flow's is not once
 * there are two flows. Among several, those that the control plane links its own URRs to are preferred.
 */
void draft_find_session_urrs(struct change *change)
{
    struct rules *draft = change->draft;
    struct urr_use uses[RULES_MAX_OF_A_KIND];
    bool any_linked = false;

    if (!draft->rare->policy_stamp)
        return;
    policy_ids stated = file_of(change)->session_urrs;
    unsigned pdrs = count_uses(draft, uses);
    FOR_EACH (urr, draft->urrs) {
        struct urr_use use = uses[urr - draft->urrs.items];
        urr->is_of_session = stated.count > 0 ? is_listed(stated, urr->id)
                                              : !urr->rare->stamp && urr->in_use && use.pdrs == pdrs;
        any_linked |= stated.count == 0 && urr->is_of_session && use.is_linked_to;
    }
    FOR_EACH (urr, draft->urrs)
        urr->is_of_session &= !any_linked || uses[urr - draft->urrs.items].is_linked_to;
}
