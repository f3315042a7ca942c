/* From the private IEs that a session keeps to what its packets and reports follow. */
#include "session/draft.h"
#include "session/staros.h"
#include "session/usage.h"

enum {
    MAX_DSCP = 63,
};

static uint64_t number_of(const struct staros_ie *ie, const char *field)
{
    return staros_field_of(ie->type, ie->value, field).number;
}

static bool set_outcome(struct staros_outcome *outcome, const struct staros_ie *ie, enum direction way)
{
    uint64_t dscp = number_of(ie, way == UPLINK ? "uplink_dscp" : "downlink_dscp");

    outcome->action = (uint8_t)number_of(ie, way == UPLINK ? "uplink_action" : "downlink_action");
    outcome->dscp = (uint8_t)dscp;
    return outcome->action < STAROS_MARK || (outcome->action == STAROS_MARK && dscp <= MAX_DSCP);
}

static bool set_policer(struct staros_policer *policer, const struct staros_ie *ie, enum direction way)
{
    if (ie->type == STAROS_BURST_SIZE) {
        uint64_t burst = number_of(ie, way == UPLINK ? "uplink" : "downlink");
        policer->burst = (uint32_t)MIN(burst, UINT32_MAX);
    }
    if (ie->type != STAROS_CONFORM_ACTION && ie->type != STAROS_EXCEED_ACTION)
        return true;
    return set_outcome(ie->type == STAROS_CONFORM_ACTION ? &policer->conform : &policer->exceed, ie, way);
}

static void set_far(struct staros_far *far, const struct staros_ie *ie)
{
    if (ie->type == STAROS_NEXT_HOP || ie->type == STAROS_NEXT_HOP_IP)
        far->next_hop = staros_next_hop(ie->type, ie->value);
    if (ie->type == STAROS_MARKING_OPTIONS)
        far->copies_inner_dscp = number_of(ie, "copy_inner");
    if (ie->type == STAROS_INNER_MARKING) {
        uint8_t mask = (uint8_t)number_of(ie, "mask");
        far->inner_mask = mask ? mask : PFCP_DSCP_MASK;
        far->inner_tos = (uint8_t)number_of(ie, "tos") & far->inner_mask;
    }
}

static bool is_for(const struct staros_ie *ie, unsigned owner, uint32_t id)
{
    return ie->owner == STAROS_OF_MESSAGE || (ie->owner == owner && ie->id == id);
}

/* That of the Bearer Level Information with this ID, or 0. */
static uint64_t qci_of_bli(const struct rules *rules, uint64_t id)
{
    struct reader kept = reader_of(rules->rare->staros_ies);

    for (struct staros_ie ie; staros_next_kept(&kept, &ie);) {
        if (ie.type != STAROS_CREATE_BLI || staros_bli_number(ie.value, STAROS_BLI_ID) != id)
            continue;
        uint64_t qci = staros_bli_number(ie.value, STAROS_QCI);
        return qci ? qci : staros_bli_number(ie.value, STAROS_5QI);
    }
    return 0;
}

static void set_qci(struct rules *rules, const struct staros_ie *ie)
{
    uint64_t number = number_of(ie, ie->type == STAROS_BEARER_INFO ? "qci" : "value");
    uint64_t qci = ie->type == STAROS_BLI_ID ? qci_of_bli(rules, number) : number;

    FOR_EACH (pdr, rules->pdrs)
        if (is_for(ie, STAROS_OF_PDR, pdr_own_id(pdr)) || is_for(ie, STAROS_OF_FAR, pdr->far.id) ||
            (pdr->has_endpoint && is_for(ie, STAROS_OF_ENDPOINT, pdr->endpoint_id)) ||
            (ie->owner == STAROS_OF_QER && RULE_FIND(pdr->qers, ie->id)) ||
            (ie->owner == STAROS_OF_URR && RULE_FIND(pdr->urrs, ie->id)))
            pdr->qci = qci <= UINT8_MAX ? (uint8_t)qci : 0;
}

static bool apply(struct change *change, const struct staros_ie *ie)
{
    struct rules *rules = change->draft;

    if (ie->type == STAROS_BEARER_INFO || ie->type == STAROS_QCI || ie->type == STAROS_5QI ||
        ie->type == STAROS_BLI_ID)
        set_qci(rules, ie);
    for (uint32_t i = 0; i < rules->fars.count; i++)
        if (is_for(ie, STAROS_OF_FAR, rules->fars.items[i].id))
            set_far(&rules->rare->staros_fars[i], ie);
    for (uint32_t i = 0; i < rules->qers.count; i++)
        for (int way = 0; way < DIRECTIONS && is_for(ie, STAROS_OF_QER, rules->qers.items[i].id); way++)
            if (!set_policer(&rules->rare->staros_qers[i].of[way], ie, way))
                return draft_refuse_rule(change, PFCP_RULE_QER, rules->qers.items[i].id);
    FOR_EACH (urr, rules->urrs) {
        if (ie->type != STAROS_MEASUREMENT_METHOD || !is_for(ie, STAROS_OF_URR, urr->id))
            continue;
        urr->reports_packets = number_of(ie, "packets");
        urr->settings.method |= urr->reports_packets ? PFCP_METHOD_VOLUM : 0;
    }
    return true;
}

static bool apply_those_of(struct change *change, unsigned owner)
{
    struct reader kept = reader_of(change->draft->rare->staros_ies);

    for (struct staros_ie ie; staros_next_kept(&kept, &ie);)
        if (ie.owner == owner && !apply(change, &ie))
            return false;
    return true;
}

bool staros_compile(struct change *change)
{
    /* The more specific comes later, and wins. */
    static const uint8_t order[] = {STAROS_OF_MESSAGE, STAROS_OF_ENDPOINT, STAROS_OF_URR,
                                    STAROS_OF_FAR,     STAROS_OF_QER,      STAROS_OF_PDR};
    struct rules *rules = change->draft;

    if (rules->rare->staros_ies.length == 0 && !rules->rare->staros_fars)
        return true;
    rules->rare->staros_fars = draft_take(change, rules->fars.count + 1, sizeof *rules->rare->staros_fars);
    rules->rare->staros_qers = draft_take(change, rules->qers.count + 1, sizeof *rules->rare->staros_qers);
    if (!rules->rare->staros_fars || !rules->rare->staros_qers)
        return false;
    for (uint32_t i = 0; i < rules->qers.count; i++)
        rules->rare->staros_qers[i].of[UPLINK].exceed.action =
            rules->rare->staros_qers[i].of[DOWNLINK].exceed.action = STAROS_DROP;
    FOR_EACH (pdr, rules->pdrs)
        pdr->qci = 0;
    FOR_EACH (urr, rules->urrs)
        urr->reports_packets = false;
    for (size_t i = 0; i < COUNT_OF(order); i++)
        if (!apply_those_of(change, order[i]))
            return false;
    return true;
}

/* The ledger follows, so that what was counted is still what was or will be reported. */
static void recalculate_volume(struct session_context *context, const struct rules *rules, struct urr *urr)
{
    struct volume sum = {0};

    FOR_EACH (other, rules->urrs)
        if (other != urr && RULE_FIND(other->rare->links, urr->id))
            volume_add(&sum, &other->current.volume);
    volume_subtract(&context->counted, &urr->current.volume);
    volume_add(&context->counted, &sum);
    urr->current.volume = sum;
}

void staros_recalculate(struct session_context *context, struct session *session,
                        const struct pfcp_message *message)
{
    FOR_EACH (ie, message->private_ies) {
        struct urr *urr = RULE_FIND(session->rules->urrs, ie->id);
        if (ie->type != STAROS_RECALCULATE || ie->owner != STAROS_OF_URR || !urr)
            continue;
        usage_settle(urr, context->now);
        if (number_of(ie, "duration"))
            urr->current.duration = 0;
        if (number_of(ie, "volume"))
            recalculate_volume(context, session->rules, urr);
        session_wake_by(session, context->now);
    }
}
