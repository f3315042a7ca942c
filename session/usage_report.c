/* Making usage reports (TS 29.244 5.2.2.3 and 5.2.2.4). */
#include "core/memory.h"
#include "session/usage.h"

static void take_off(struct limits *limits, const struct measurement *measurement)
{
    for (unsigned kind = 0; kind < LIMIT_KINDS; kind++) {
        uint64_t used = usage_against(measurement, kind);
        if (limits->of[kind] != UNLIMITED)
            limits->of[kind] -= MIN(used, limits->of[kind]);
    }
}

void usage_restart(struct urr *urr, nanos now)
{
    take_off(&urr->threshold, &urr->current);
    take_off(&urr->rare->quota, &urr->current);
    urr->last_seen = MAX(urr->last_seen, urr->current.last_packet);
    urr->current = (struct measurement){.start = now};
    urr->headroom = 0;
    if (urr->rare->extra)
        urr->rare->extra->offered = (struct volume){0};
}

static nanos wall_time(const struct session_context *context, nanos instant)
{
    return instant ? context->wall - (context->now - instant) : 0;
}

static struct record *new_record(struct session_context *context, struct urr *urr)
{
    struct record *record = allocate(sizeof *record);

    record->urr_id = urr->id;
    record->urr_created = urr->created;
    record->sequence = urr->sequence++;
    record->trigger = urr->due_triggers;
    list_append(&context->records, &record->link);
    return record;
}

/* The part that is rounded away goes into the next report, so that a URR's reports add up. */
static uint32_t whole_seconds(struct urr *urr, nanos duration)
{
    int64_t owed = (int64_t)duration + urr->rounding;
    int64_t seconds = (owed + (int64_t)SECOND / 2) / (int64_t)SECOND;

    urr->rounding = (int32_t)(owed - seconds * (int64_t)SECOND);
    return (uint32_t)seconds;
}

static bool has_packets(const struct volume *volume)
{
    return volume->packets[UPLINK] || volume->packets[DOWNLINK];
}

static struct record *report_volume(struct session_context *context, struct urr *urr,
                                    const struct volume *volume, nanos start, nanos end)
{
    struct record *record = new_record(context, urr);

    record->start = wall_time(context, start);
    record->end = wall_time(context, end);
    record->has_volume = urr->settings.method & PFCP_METHOD_VOLUM || has_packets(volume);
    record->has_packets = urr->settings.information & PFCP_MEASURE_MNOP;
    record->has_packet_measurement = urr->reports_packets;
    record->volume = *volume;
    return record;
}

static void report_span(struct session_context *context, struct urr *urr,
                        const struct measurement *measurement, const struct volume *offered, nanos end,
                        uint8_t information)
{
    struct record *record = report_volume(context, urr, &measurement->volume, measurement->start, end);

    record->has_duration = urr->settings.method & PFCP_METHOD_DURAT || measurement->duration;
    record->seconds = whole_seconds(urr, measurement->duration);
    record->first_packet = wall_time(context, measurement->first_packet);
    record->last_packet = wall_time(context, measurement->last_packet);
    record->information = information;
    if (offered && (urr->settings.information & PFCP_MEASURE_MBQE || has_packets(offered))) {
        record->information |= PFCP_USAGE_UAE;
        report_volume(context, urr, offered, measurement->start, end)->information =
            information | PFCP_USAGE_UBE;
    }
}

static void report_measurement(struct session_context *context, struct urr *urr)
{
    struct urr_extra *extra = urr->rare->extra;
    bool is_split = extra && extra->split_at;

    usage_settle(urr, context->now);
    if (is_split)
        report_span(context, urr, &extra->before_split, &extra->offered_before_split, extra->split_at,
                    PFCP_USAGE_BEF);
    report_span(context, urr, &urr->current, extra ? &extra->offered : NULL, context->now,
                is_split || (extra && extra->after_split) ? PFCP_USAGE_AFT : 0);
    if (extra) {
        extra->after_split = is_split && urr->due_triggers & PFCP_BY_MONIT;
        extra->split_at = 0;
    }
    usage_restart(urr, context->now);
    if (urr->due_triggers & (PFCP_BY_VOLTH | PFCP_BY_TIMTH))
        urr->threshold = urr->settings.threshold;
}

/* 7.5.8.3: only the start of traffic goes without its times. */
static void report_event(struct session_context *context, struct urr *urr)
{
    struct record *record = new_record(context, urr);

    if (record->trigger & PFCP_BY_DROTH) {
        record->start = wall_time(context, urr->current.start);
        record->end = context->wall;
    }
}

void usage_report_due(struct session_context *context, struct rules *rules)
{
    usage_follow_links(rules);
    FOR_EACH (urr, rules->urrs) {
        if (urr->due_triggers & ~USAGE_EVENTS)
            report_measurement(context, urr);
        else if (urr->due_triggers)
            report_event(context, urr);
        urr->due_triggers = 0;
    }
}
