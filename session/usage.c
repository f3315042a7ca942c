/* Measuring, and finding out when a report is due. usage_report.c makes it. */
#include "session/usage.h"

/* Usage before a Monitoring Time waits this long, so that another trigger can report both sides at once. */
#define SPLIT_DELAY (2 * SECOND)

static bool is_inactive(const struct urr *urr)
{
    return urr->settings.information & PFCP_MEASURE_INAM;
}

static nanos last_traffic(const struct urr *urr)
{
    return MAX(urr->last_seen, urr->current.last_packet);
}

static uint64_t left_of(const struct limits *limits, const struct urr *urr, unsigned kind)
{
    uint64_t used = usage_against(&urr->current, kind);

    return limits->of[kind] == UNLIMITED ? UNLIMITED : limits->of[kind] - MIN(used, limits->of[kind]);
}

static uint64_t volume_left(const struct limits *limits, const struct urr *urr)
{
    uint64_t left = UNLIMITED;

    for (unsigned kind = 0; kind < LIMIT_TIME; kind++) {
        uint64_t of_kind = left_of(limits, urr, kind);
        left = MIN(left, of_kind);
    }
    return left;
}

static nanos after(nanos start, uint64_t span)
{
    return span == UNLIMITED ? NEVER : start + span;
}

/* 5.2.2.2.1: time runs on through the Inactivity Detection Time, and never beyond the quota. */
static nanos metering_end(const struct urr *urr)
{
    nanos quota_end = after(urr->metered_until, left_of(&urr->rare->quota, urr, LIMIT_TIME));
    nanos silence_end = last_traffic(urr) + urr->settings.inactivity_time * SECOND;

    return urr->settings.inactivity_time ? MIN(quota_end, silence_end) : quota_end;
}

void usage_settle(struct urr *urr, nanos now)
{
    urr->headroom = 0;
    if (!urr->metered_until)
        return;
    nanos end = metering_end(urr);
    nanos until = MAX(MIN(end, now), urr->metered_until);
    urr->current.duration += until - urr->metered_until;
    urr->metered_until = end <= now ? 0 : now;
}

static void start_metering(struct urr *urr, nanos now)
{
    if (urr->settings.method & PFCP_METHOD_DURAT && !urr->metered_until) {
        urr->metered_until = now;
        urr->last_seen = now;
    }
}

void usage_resume(struct urr *urr, nanos now)
{
    if (urr->settings.information & PFCP_MEASURE_ISTM && !urr->exhausted && !is_inactive(urr))
        start_metering(urr, now);
}

static void exhaust(struct urr *urr, unsigned what)
{
    bool volume = what == OUT_OF_VOLUME;
    const struct limits *threshold = &urr->settings.threshold;
    bool has_threshold = volume ? usage_limits_volume(threshold) : threshold->of[LIMIT_TIME] != UNLIMITED;
    bool was_granted = volume ? urr->rare->quota.of[LIMIT_TOTAL] && urr->rare->quota.of[LIMIT_UPLINK] &&
                                    urr->rare->quota.of[LIMIT_DOWNLINK]
                              : urr->rare->quota.of[LIMIT_TIME] != 0;
    bool was_used = urr->current.first_packet || urr->current.duration;

    if (urr->exhausted & what)
        return;
    urr->exhausted |= what;
    urr->metered_until = 0;
    urr->headroom = 0;
    /* 5.2.2.2.1: with no threshold, a quota is reported unasked. A zero one has nothing to report. */
    if ((was_granted || was_used) &&
        (!has_threshold || urr->settings.triggers & (volume ? PFCP_ON_VOLQU : PFCP_ON_TIMQU)))
        urr->due_triggers |= volume ? PFCP_BY_VOLQU : PFCP_BY_TIMQU;
}

static void trigger_if_asked(struct urr *urr, unsigned asked, unsigned trigger)
{
    if (urr->settings.triggers & asked)
        urr->due_triggers |= trigger;
}

static void check_limits(struct urr *urr)
{
    if (volume_left(&urr->threshold, urr) == 0)
        trigger_if_asked(urr, PFCP_ON_VOLTH, PFCP_BY_VOLTH);
    if (left_of(&urr->threshold, urr, LIMIT_TIME) == 0)
        trigger_if_asked(urr, PFCP_ON_TIMTH, PFCP_BY_TIMTH);
    if (volume_left(&urr->rare->quota, urr) == 0)
        exhaust(urr, OUT_OF_VOLUME);
    if (left_of(&urr->rare->quota, urr, LIMIT_TIME) == 0)
        exhaust(urr, OUT_OF_TIME);
}

/* 5.2.2.2.1 NOTE 9: what is left of the quota is discarded. */
static void expire(struct urr *urr, unsigned asked, unsigned trigger)
{
    trigger_if_asked(urr, asked, trigger);
    urr->exhausted |= OUT_OF_VALIDITY | (usage_limits_volume(&urr->rare->quota) ? OUT_OF_VOLUME : 0) |
                      (urr->rare->quota.of[LIMIT_TIME] != UNLIMITED ? OUT_OF_TIME : 0);
    urr->metered_until = urr->rare->validity_due = urr->rare->held_since = 0;
    urr->flowing = false;
}

static void replace_limits(struct limits *limits, const struct limits *subsequent)
{
    if (usage_limits_volume(subsequent))
        memcpy(limits->of, subsequent->of, LIMIT_TIME * sizeof *limits->of);
    if (subsequent->of[LIMIT_TIME] != UNLIMITED)
        limits->of[LIMIT_TIME] = subsequent->of[LIMIT_TIME];
}

static void split_at_monitoring_time(struct urr *urr, nanos now)
{
    struct urr_extra *extra = urr->rare->extra;
    const struct limits *quota = &extra->settings.subsequent_quota;

    extra->monitoring_due = 0;
    extra->split_at = now;
    extra->before_split = urr->current;
    extra->offered_before_split = extra->offered;
    usage_restart(urr, now);
    replace_limits(&urr->settings.threshold, &extra->settings.subsequent_threshold);
    replace_limits(&urr->threshold, &extra->settings.subsequent_threshold);
    replace_limits(&urr->rare->quota, quota);
    urr->exhausted &= ~((usage_limits_volume(quota) ? OUT_OF_VOLUME : 0) |
                        (quota->of[LIMIT_TIME] != UNLIMITED ? OUT_OF_TIME : 0));
}

static nanos or_never(nanos deadline)
{
    return deadline ? deadline : NEVER;
}

static nanos holding_deadline(const struct urr *urr)
{
    nanos since = MAX(urr->rare->held_since, last_traffic(urr));

    return urr->rare->held_since ? since + urr->rare->settings.holding_time * SECOND : NEVER;
}

static nanos stop_deadline(const struct urr *urr)
{
    bool watches = urr->settings.triggers & PFCP_ON_STOPT && !urr->only_applications && !is_inactive(urr);

    return urr->flowing && watches ? last_traffic(urr) + usage_stop_silence(urr) : NEVER;
}

/* A second Monitoring Time waits until the first has been reported. */
static nanos monitoring_deadline(const struct urr *urr)
{
    if (!urr->rare->extra)
        return NEVER;
    nanos next = or_never(urr->rare->extra->monitoring_due);
    return urr->rare->extra->split_at ? MIN(next, urr->rare->extra->split_at + SPLIT_DELAY) : next;
}

static void check_times(struct urr *urr, nanos now)
{
    if (now >= monitoring_deadline(urr) && urr->rare->extra->split_at)
        urr->due_triggers |= PFCP_BY_MONIT;
    else if (now >= monitoring_deadline(urr))
        split_at_monitoring_time(urr, now);
    if (now >= or_never(urr->period_due)) {
        nanos period = urr->settings.period * SECOND;
        urr->due_triggers |= PFCP_BY_PERIO;
        urr->period_due += ((now - urr->period_due) / period + 1) * period;
    }
    if (now >= stop_deadline(urr)) {
        urr->due_triggers |= PFCP_BY_STOPT;
        urr->flowing = false;
    }
    if (now >= holding_deadline(urr))
        expire(urr, PFCP_ON_QUHTI, PFCP_BY_QUHTI);
    if (now >= or_never(urr->rare->validity_due))
        expire(urr, PFCP_ON_QUVTI, PFCP_BY_QUVTI);
}

static nanos next_deadline(const struct urr *urr)
{
    bool meters = urr->metered_until != 0;
    const nanos deadlines[] = {
        or_never(urr->period_due),
        or_never(urr->rare->validity_due),
        holding_deadline(urr),
        stop_deadline(urr),
        monitoring_deadline(urr),
        meters ? metering_end(urr) : NEVER,
        meters && urr->settings.triggers & PFCP_ON_TIMTH
            ? after(urr->metered_until, left_of(&urr->threshold, urr, LIMIT_TIME))
            : NEVER,
    };
    nanos next = NEVER;

    for (size_t i = 0; i < COUNT_OF(deadlines); i++)
        next = MIN(next, deadlines[i]);
    return next;
}

nanos usage_tick(struct session_context *context, struct rules *rules)
{
    nanos next = NEVER;

    FOR_EACH (urr, rules->urrs) {
        usage_settle(urr, context->now);
        check_times(urr, context->now);
        check_limits(urr);
    }
    if (context->holds_reports)
        return context->now;
    usage_report_due(context, rules);
    FOR_EACH (urr, rules->urrs) {
        nanos deadline = next_deadline(urr);
        next = MIN(next, deadline);
    }
    return next;
}

/* Ends a closer look at the URRs of `pdr`. */
static void follow_up(struct session_context *context, struct session *session, const struct pdr *pdr)
{
    bool any_due = false;

    FOR_EACH (ref, pdr->urrs)
        any_due |= session->rules->urrs.items[ref->index].due_triggers != 0;
    if (any_due && context->holds_reports)
        session_wake_by(session, context->now);
    else if (any_due)
        usage_report_due(context, session->rules);
    FOR_EACH (ref, pdr->urrs)
        session_wake_by(session, next_deadline(&session->rules->urrs.items[ref->index]));
}

/*
 * A packet that does not fit whole ends the quota, so that not a byte passes beyond it. A threshold within
 * the quota is then as good as reached, and the control plane may have asked for no other report.
 */
static void check_fit(struct urr *urr, enum direction way, size_t length, nanos now)
{
    const unsigned kinds[] = {LIMIT_TOTAL, LIMIT_UPLINK + way};

    for (size_t i = 0; i < COUNT_OF(kinds) && !(urr->exhausted & OUT_OF_VOLUME); i++) {
        if (length <= left_of(&urr->rare->quota, urr, kinds[i]))
            continue;
        usage_settle(urr, now);
        exhaust(urr, OUT_OF_VOLUME);
        if (!(urr->due_triggers & PFCP_BY_VOLQU) &&
            volume_left(&urr->threshold, urr) <= left_of(&urr->rare->quota, urr, kinds[i]))
            trigger_if_asked(urr, PFCP_ON_VOLTH, PFCP_BY_VOLTH);
    }
}

/* A URR has one FAR for Quota Action for both directions. Downlink that took the uplink's way would loop. */
static bool leads_back(const struct far *far, const struct far *own, const struct pdr *pdr)
{
    return far->settings.action & PFCP_FORW && far->exit == EXIT_NETWORK && !far->rare->redirect.length &&
           pdr->direction == DOWNLINK && own->exit != EXIT_NETWORK;
}

const struct far *usage_choose_far(struct session_context *context, struct session *session,
                                   const struct pdr *pdr, size_t length)
{
    struct rules *rules = session->rules;
    const struct far *own = &rules->fars.items[pdr->far.index], *chosen = own;
    bool forwards = own->settings.action & PFCP_FORW && own->exit != EXIT_NOWHERE;

    FOR_EACH (ref, pdr->urrs) {
        struct urr *urr = &rules->urrs.items[ref->index];
        if (is_inactive(urr))
            continue;
        if (!urr->flowing) {
            trigger_if_asked(urr, PFCP_ON_START, PFCP_BY_START);
            urr->flowing = true;
        }
        urr->last_seen = context->now;
        if (forwards)
            check_fit(urr, pdr->direction, length, context->now);
        if (urr->exhausted && forwards && (chosen == own || !urr->rare->settings.has_quota_far))
            chosen = urr->rare->settings.has_quota_far
                         ? RULE_FIND(rules->fars, urr->rare->settings.quota_far_id)
                         : NULL;
    }
    follow_up(context, session, pdr);
    return chosen && leads_back(chosen, own, pdr) ? NULL : chosen;
}

static void add(struct session_context *context, struct volume *volume, enum direction way, size_t length)
{
    volume->bytes[way] += length;
    volume->packets[way]++;
    context->counted.bytes[way] += length;
    context->counted.packets[way]++;
}

static bool measures_offered(const struct urr *urr)
{
    return urr->settings.information & PFCP_MEASURE_MBQE && urr->settings.method & PFCP_METHOD_VOLUM;
}

static void count_closely(struct session_context *context, struct urr *urr, enum direction way, size_t length)
{
    if (is_inactive(urr))
        return;
    if (measures_offered(urr))
        add(context, &urr->rare->extra->offered, way, length);
    if (urr->exhausted)
        return;
    usage_settle(urr, context->now);
    start_metering(urr, context->now);
    urr->current.first_packet = urr->current.first_packet ? urr->current.first_packet : context->now;
    urr->current.last_packet = context->now;
    if (urr->settings.method & PFCP_METHOD_VOLUM)
        add(context, &urr->current.volume, way, length);
    check_limits(urr);
    if (urr->exhausted || measures_offered(urr) || !(urr->settings.method & PFCP_METHOD_VOLUM))
        return;
    uint64_t to_threshold =
        urr->settings.triggers & PFCP_ON_VOLTH ? volume_left(&urr->threshold, urr) : UNLIMITED;
    uint64_t to_quota = volume_left(&urr->rare->quota, urr);
    urr->headroom = (uint32_t)MIN(MIN(to_threshold, to_quota), UINT32_MAX);
}

void usage_count(struct session_context *context, struct session *session, const struct pdr *pdr,
                 size_t length)
{
    bool routine = true;

    FOR_EACH (ref, pdr->urrs) {
        struct urr *urr = &session->rules->urrs.items[ref->index];
        if (length < urr->headroom) {
            urr->headroom -= (uint32_t)length;
            urr->current.last_packet = context->now;
            add(context, &urr->current.volume, pdr->direction, length);
        } else {
            count_closely(context, urr, pdr->direction, length);
            routine = false;
        }
    }
    if (!routine)
        follow_up(context, session, pdr);
}

static void count_dropped_downlink(struct urr *urr, size_t length)
{
    struct urr_extra *extra = urr->rare->extra;
    const uint64_t *threshold = extra->settings.dropped_threshold;

    extra->dropped[PFCP_DROPPED_PACKETS]++;
    extra->dropped[PFCP_DROPPED_BYTES] += length;
    for (size_t i = 0; i < COUNT_OF(extra->dropped); i++) {
        if (threshold[i] && extra->dropped[i] >= threshold[i]) {
            trigger_if_asked(urr, PFCP_ON_DROTH, PFCP_BY_DROTH);
            memset(extra->dropped, 0, sizeof extra->dropped);
        }
    }
}

void usage_count_drop(struct session_context *context, struct session *session, const struct pdr *pdr,
                      size_t length)
{
    FOR_EACH (ref, pdr->urrs) {
        struct urr *urr = &session->rules->urrs.items[ref->index];
        if (!urr->rare->extra || is_inactive(urr))
            continue;
        if (measures_offered(urr))
            add(context, &urr->rare->extra->offered, pdr->direction, length);
        if (pdr->direction == DOWNLINK)
            count_dropped_downlink(urr, length);
    }
    follow_up(context, session, pdr);
}

bool usage_note_end_marker(struct rules *rules, const struct pdr *pdr)
{
    bool is_asked = false;

    FOR_EACH (ref, pdr->urrs) {
        struct urr *urr = &rules->urrs.items[ref->index];
        trigger_if_asked(urr, PFCP_ON_REEMR, PFCP_BY_EMRRE);
        is_asked |= urr->settings.triggers & PFCP_ON_REEMR;
    }
    return is_asked;
}
