/* Create, Update and Remove QER (TS 29.244 7.5.2.5, 7.5.4.5 and 7.5.4.9). */
#include "session/draft.h"

static void set_rates(uint64_t rates[DIRECTIONS], struct pfcp_bit_rate source)
{
    rates[UPLINK] = source.uplink;
    rates[DOWNLINK] = source.downlink;
}

static void apply(struct qer *qer, const struct pfcp_qer *source)
{
    struct qer_settings *settings = &qer->settings;
    struct qer_rare_settings *rare = &qer->rare->settings;

    /* 8.2.7: two bits a direction, of which only 0 is open. */
    if (source->gates.present) {
        settings->closed[UPLINK] = source->gates.value >> 2 != 0;
        settings->closed[DOWNLINK] = (source->gates.value & 3) != 0;
    }
    if (source->correlation_id.present) {
        rare->correlated = !source->correlation_id.empty;
        rare->correlation_id = source->correlation_id.value;
    }
    if (source->mbr.present)
        set_rates(settings->mbr, source->mbr.value);
    if (source->gbr.present)
        set_rates(rare->gbr, source->gbr.value);
    if (source->packet_rate.present) {
        rare->packet_rate[UPLINK] = source->packet_rate.value.uplink;
        rare->packet_rate[DOWNLINK] = source->packet_rate.value.downlink;
    }
    if (source->qfi.present)
        settings->qfi = (uint8_t)source->qfi.value;
    if (source->rqi.present)
        settings->reflective = source->rqi.value;
    if (source->paging_policy.present) {
        settings->has_paging_policy = !source->paging_policy.empty;
        settings->paging_policy = (uint8_t)source->paging_policy.value;
    }
}

bool draft_create_qer(struct change *change, const struct pfcp_qer *source)
{
    struct qer *old = RULE_FIND(change->draft->qers, source->id.value);
    struct qer *qer = DRAFT_APPEND(change->draft->qers);

    if (!DRAFT_ADD_RARE(change, qer))
        return false;
    qer->id = source->id.value;
    apply(qer, source);
    change->counters[COUNT_QER_CREATED] += !old;
    change->draft->qers.count -= old != NULL;
    return !old || draft_repeat(change, SAME_SETTINGS(old, qer) && SAME_SETTINGS(old->rare, qer->rare),
                                PFCP_RULE_QER, qer->id);
}

bool draft_update_qer(struct change *change, const struct pfcp_qer *source)
{
    struct qer *qer = RULE_FIND(change->draft->qers, source->id.value);

    if (!qer)
        return draft_refuse_rule(change, PFCP_RULE_QER, source->id.value);
    const struct qer_settings old = qer->settings;
    const struct qer_rare_settings old_rare = qer->rare->settings;
    apply(qer, source);
    /* A debt that was run up at the old rate says nothing of the new one. */
    for (int way = 0; way < DIRECTIONS; way++) {
        if (qer->settings.mbr[way] != old.mbr[way])
            qer->meter.paid_until[way] = 0;
        if (qer->rare->settings.packet_rate[way].period != old_rare.packet_rate[way].period)
            qer->meter.window[way] = 0;
    }
    change->counters[COUNT_QER_UPDATED]++;
    return true;
}

bool draft_remove_qer(struct change *change, const struct pfcp_qer *source)
{
    struct qer *qer = RULE_FIND(change->draft->qers, source->id.value);

    if (!qer)
        return draft_refuse_rule(change, PFCP_RULE_QER, source->id.value);
    DRAFT_REMOVE(change->draft->qers, qer);
    change->counters[COUNT_QER_REMOVED]++;
    return true;
}
