/* Create, Update, Query and Remove URR (TS 29.244 5.2.2.2, 7.5.2.4, 7.5.4.4, 7.5.4.8 and 7.5.4.10). */
#include "session/draft.h"
#include "session/rule_index.h"
#include "session/usage.h"

enum {
    KNOWN_TRIGGERS = PFCP_ON_PERIO | PFCP_ON_VOLTH | PFCP_ON_TIMTH | PFCP_ON_QUHTI | PFCP_ON_START |
                     PFCP_ON_STOPT | PFCP_ON_DROTH | PFCP_ON_LIUSA | PFCP_ON_VOLQU | PFCP_ON_TIMQU |
                     PFCP_ON_QUVTI | PFCP_ON_REEMR,
    DEFINED_TRIGGERS = (1 << 18) - 1,
    METHOD_EVENT = 1 << 2,
    /* 8.2.68. An Update URR does not repeat the first two (7.5.4.4). The others are for pause of charging. */
    LASTING_INFORMATION = PFCP_MEASURE_MBQE | PFCP_MEASURE_MNOP,
    UNSUPPORTED_INFORMATION = 0xe0,
};

static const struct limits no_limits = {{UNLIMITED, UNLIMITED, UNLIMITED, UNLIMITED}};

/* A zero quota allows nothing, but a zero threshold would be reached without end, so it stands for none. */
static uint64_t limit_of(bool is_given, uint64_t value, bool is_quota)
{
    return is_given && (value > 0 || is_quota) ? MIN(value, UNLIMITED - 1) : UNLIMITED;
}

static void set_limits(struct limits *limits, const pfcp_volume_ie *volume, const pfcp_number *time,
                       bool is_quota)
{
    for (unsigned kind = 0; volume->present && kind < LIMIT_TIME; kind++)
        limits->of[kind] = limit_of(volume->value.fields >> kind & 1, volume->value.values[kind], is_quota);
    if (time->present)
        limits->of[LIMIT_TIME] = limit_of(!time->empty, time->value * SECOND, is_quota);
}

#define SET_IF_PRESENT(member, ie) ((member) = (ie).present ? (__typeof__(member))(ie).value : (member))

static void apply_settings(struct urr *urr, const struct pfcp_urr *source)
{
    struct urr_settings *settings = &urr->settings;
    struct urr_rare_settings *rare = &urr->rare->settings;
    uint8_t lasting = source->information.empty ? 0 : settings->information & LASTING_INFORMATION;

    SET_IF_PRESENT(settings->method, source->method);
    SET_IF_PRESENT(settings->triggers, source->triggers);
    SET_IF_PRESENT(settings->information, source->information);
    settings->information |= lasting;
    SET_IF_PRESENT(settings->period, source->period);
    SET_IF_PRESENT(rare->holding_time, source->holding_time);
    SET_IF_PRESENT(rare->validity_time, source->validity_time);
    SET_IF_PRESENT(settings->inactivity_time, source->inactivity_time);
    SET_IF_PRESENT(rare->quota_far_id, source->quota_far_id);
    if (source->quota_far_id.present)
        rare->has_quota_far = !source->quota_far_id.empty;
    set_limits(&settings->threshold, &source->volume_threshold, &source->time_threshold, false);
    set_limits(&rare->quota, &source->volume_quota, &source->time_quota, true);
    /* A limit can only be kept by measuring. */
    if (usage_limits_volume(&settings->threshold) || usage_limits_volume(&rare->quota))
        settings->method |= PFCP_METHOD_VOLUM;
    if ((settings->threshold.of[LIMIT_TIME] & rare->quota.of[LIMIT_TIME]) != UNLIMITED)
        settings->method |= PFCP_METHOD_DURAT;
}

static nanos instant_of(const struct session_context *context, uint32_t stamp)
{
    int32_t ahead = (int32_t)(stamp - pfcp_time_stamp(context->wall));

    return ahead <= 0 ? context->now : context->now + (nanos)ahead * SECOND - context->wall % SECOND;
}

static bool apply_extra(struct change *change, struct urr *urr, const struct pfcp_urr *source)
{
    bool needed = source->dropped_threshold.present || source->monitoring_time.present ||
                  urr->settings.information & PFCP_MEASURE_MBQE ||
                  source->subsequent_volume_threshold.present || source->subsequent_time_threshold.present ||
                  source->subsequent_volume_quota.present || source->subsequent_time_quota.present;

    if (!needed)
        return true;
    if (!urr->rare->extra) {
        urr->rare->extra = draft_take(change, 1, sizeof *urr->rare->extra);
        if (!urr->rare->extra)
            return false;
        urr->rare->extra->settings.subsequent_threshold = urr->rare->extra->settings.subsequent_quota =
            no_limits;
    }
    struct urr_extra_settings *settings = &urr->rare->extra->settings;
    if (source->dropped_threshold.present)
        memcpy(settings->dropped_threshold, source->dropped_threshold.value.values,
               sizeof settings->dropped_threshold);
    /* One that is sent again after it has passed does not split the usage again. */
    if (source->monitoring_time.present && source->monitoring_time.value != settings->monitoring_time) {
        settings->monitoring_time = source->monitoring_time.value;
        urr->rare->extra->monitoring_due =
            source->monitoring_time.empty ? 0 : instant_of(change->context, settings->monitoring_time);
    }
    set_limits(&settings->subsequent_threshold, &source->subsequent_volume_threshold,
               &source->subsequent_time_threshold, false);
    set_limits(&settings->subsequent_quota, &source->subsequent_volume_quota, &source->subsequent_time_quota,
               true);
    return true;
}

static nanos deadline_after(nanos now, uint32_t seconds)
{
    return seconds ? now + seconds * SECOND : 0;
}

/* What was measured before a Monitoring Time is not reported yet either. */
static void grant_limits(struct limits *limits, const struct urr *urr, const pfcp_volume_ie *volume,
                         const pfcp_number *time, bool is_quota)
{
    set_limits(limits, volume, time, is_quota);
    for (unsigned kind = 0; urr->rare->extra && urr->rare->extra->split_at && kind < LIMIT_KINDS; kind++) {
        uint64_t used = usage_against(&urr->rare->extra->before_split, kind);
        if ((kind == LIMIT_TIME ? time->present : volume->present) && limits->of[kind] != UNLIMITED)
            limits->of[kind] -= MIN(used, limits->of[kind]);
    }
}

/* 5.2.2.3.1: a new threshold or quota replaces what was left, and counts from the last report. */
static void take_grant(struct urr *urr, const struct pfcp_urr *source, nanos now)
{
    bool grants = source->volume_quota.present || source->time_quota.present;

    grant_limits(&urr->threshold, urr, &source->volume_threshold, &source->time_threshold, false);
    grant_limits(&urr->rare->quota, urr, &source->volume_quota, &source->time_quota, true);
    urr->exhausted &= ~((source->volume_quota.present ? OUT_OF_VOLUME : 0) |
                        (source->time_quota.present ? OUT_OF_TIME : 0));
    if (grants || source->holding_time.present || source->validity_time.present) {
        urr->exhausted &= ~OUT_OF_VALIDITY;
        urr->rare->held_since = urr->rare->settings.holding_time ? now : 0;
    }
    if (grants || source->validity_time.present)
        urr->rare->validity_due = deadline_after(now, urr->rare->settings.validity_time);
}

static bool apply(struct change *change, struct urr *urr, const struct pfcp_urr *source)
{
    struct urr_settings *settings = &urr->settings;
    nanos now = change->context->now;
    uint32_t old_period = settings->period;

    usage_settle(urr, now);
    apply_settings(urr, source);
    if (settings->triggers & DEFINED_TRIGGERS & ~KNOWN_TRIGGERS || settings->method & METHOD_EVENT)
        change->counters[COUNT_UNKNOWN_TRIGGER]++;
    change->counters[COUNT_UNKNOWN_FLAG] += (source->information.value & UNSUPPORTED_INFORMATION) != 0;
    if (!(settings->triggers & PFCP_ON_PERIO))
        urr->period_due = 0;
    else if (!urr->period_due || settings->period != old_period)
        urr->period_due = deadline_after(now, settings->period);
    take_grant(urr, source, now);
    if (settings->information & PFCP_MEASURE_INAM || !(settings->method & PFCP_METHOD_DURAT))
        urr->metered_until = 0;
    usage_resume(urr, now);
    return apply_extra(change, urr, source) &&
           (!source->linked_urr_ids.present ||
            draft_set_refs(change, &urr->rare->links, &source->linked_urr_ids));
}

static bool is_same(const struct urr *old, const struct urr *new)
{
    const struct urr_extra *had = old->rare->extra, *has = new->rare->extra;

    return SAME_SETTINGS(old, new) && SAME_SETTINGS(old->rare, new->rare) &&
           draft_same_refs(old->rare->links, new->rare->links) &&
           (had && has ? SAME_SETTINGS(had, has) : had == has);
}

bool draft_create_urr(struct change *change, const struct pfcp_urr *source)
{
    struct urr *old = RULE_FIND(change->draft->urrs, source->id.value);
    struct urr *urr = DRAFT_APPEND(change->draft->urrs);

    if (!DRAFT_ADD_RARE(change, urr))
        return false;
    urr->id = source->id.value;
    urr->created = urr->current.start = change->context->now;
    urr->threshold = urr->rare->quota = urr->settings.threshold = urr->rare->settings.quota = no_limits;
    if (!apply(change, urr, source))
        return false;
    change->counters[COUNT_URR_CREATED] += !old;
    change->draft->urrs.count -= old != NULL;
    return !old || draft_repeat(change, is_same(old, urr), PFCP_RULE_URR, urr->id);
}

/* A control plane that let a PDR name a URR that it never created will speak of that one again. */
static bool tolerate_unknown(struct change *change, uint32_t id)
{
    change->counters[COUNT_UNKNOWN_URR]++;
    FOR_EACH (pdr, change->session->rules->pdrs)
        if (RULE_FIND(pdr->named_urrs, id))
            return true;
    return draft_refuse_rule(change, PFCP_RULE_URR, id);
}

bool draft_update_urr(struct change *change, const struct pfcp_urr *source)
{
    struct urr *urr = RULE_FIND(change->draft->urrs, source->id.value);

    if (!urr)
        return draft_refuse_rule(change, PFCP_RULE_URR, source->id.value);
    change->counters[COUNT_URR_UPDATED]++;
    return apply(change, urr, source);
}

static bool make_due(struct change *change, const struct pfcp_urr *source, uint32_t trigger)
{
    struct urr *urr = RULE_FIND(change->draft->urrs, source->id.value);

    if (urr)
        urr->due_triggers |= trigger;
    return urr || tolerate_unknown(change, source->id.value);
}

static void drop_urr(struct change *change, struct urr *urr)
{
    DRAFT_REMOVE(change->draft->urrs, urr);
    change->counters[COUNT_URR_REMOVED]++;
}

bool draft_report_urrs(struct change *change)
{
    const struct pfcp_message *request = change->request;
    bool queries_all = request->flags.value & PFCP_QAURR;

    FOR_EACH (source, request->query_urrs)
        if (!make_due(change, source, PFCP_BY_IMMER))
            return false;
    FOR_EACH (urr, change->draft->urrs) {
        urr->due_triggers |= queries_all ? PFCP_BY_IMMER : 0;
        change->counters[COUNT_URR_QUERIED] += urr->due_triggers != 0;
    }
    change->counters[COUNT_URR_QUERIES_BY_ID] += request->query_urrs.count > 0;
    change->counters[COUNT_URR_QUERIES_OF_ALL] += queries_all;
    FOR_EACH (source, request->remove.urrs)
        if (!make_due(change, source, PFCP_BY_TERMR))
            return false;
    usage_report_due(change->context, change->draft);
    LIST_FOR_EACH (record, change->context->records, struct record, link)
        if (record->trigger & (PFCP_BY_IMMER | PFCP_BY_LIUSA))
            record->query_reference = request->query_reference;
    FOR_EACH (source, request->remove.urrs) {
        struct urr *urr = RULE_FIND(change->draft->urrs, source->id.value);
        if (urr)
            drop_urr(change, urr);
    }
    return true;
}

/* By their places in the draft. */
static void find_named(const struct rules *rules, bool *is_named)
{
    struct rule_index urrs;

    RULE_INDEX(&urrs, rules->urrs, 0);
    memset(is_named, false, rules->urrs.count);
    FOR_EACH (pdr, rules->pdrs) {
        FOR_EACH (ref, pdr->named_urrs) {
            const struct urr *urr = rule_index_find(&urrs, ref->id);
            if (urr)
                is_named[urr - rules->urrs.items] = true;
        }
    }
}

/* 5.2.2.3.1 NOTE 5: a URR that has lost its last PDR stays, as it was provisioned. */
static void rewind_urr(struct urr *urr)
{
    urr->threshold = urr->settings.threshold;
    urr->rare->quota = urr->rare->settings.quota;
    urr->exhausted = 0;
    urr->metered_until = urr->rare->validity_due = urr->rare->held_since = 0;
    urr->flowing = false;
}

static void resume_urr(struct urr *urr, nanos now)
{
    if (!urr->rare->validity_due && !urr->rare->held_since && !urr->exhausted) {
        urr->rare->validity_due = deadline_after(now, urr->rare->settings.validity_time);
        urr->rare->held_since = urr->rare->settings.holding_time ? now : 0;
    }
    usage_resume(urr, now);
}

void draft_retire_urrs(struct change *change)
{
    struct rules *draft = change->draft;
    bool any = false, is_named[RULES_MAX_OF_A_KIND];

    find_named(draft, is_named);
    FOR_EACH (urr, draft->urrs) {
        if (urr->in_use && !is_named[urr - draft->urrs.items]) {
            urr->due_triggers |= PFCP_BY_TERMR;
            any = true;
        }
    }
    if (any)
        usage_report_due(change->context, draft);
    for (uint32_t i = draft->urrs.count; i-- > 0;) {
        struct urr *urr = &draft->urrs.items[i];
        bool named = is_named[i], doomed = urr->rare->doomed;
        if (urr->in_use && !named)
            rewind_urr(urr);
        else if (named && !urr->in_use)
            resume_urr(urr, change->context->now);
        urr->in_use = named;
        urr->rare->doomed = false;
        if (doomed && !named)
            drop_urr(change, urr);
    }
}
