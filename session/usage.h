/*
 * Usage measurement and reporting (TS 29.244 5.2.2). A report is a record in the context's list.
 *
 * Most packets only add to a URR's counters. Its `headroom` says for how many bytes that is so, and is zero
 * whenever the next packet needs a closer look. Time is measured lazily, at reports and in usage_tick().
 */
#pragma once

#include "session/session.h"

static inline bool usage_is_routine(const struct rules *rules, const struct pdr *pdr, size_t length)
{
    FOR_EACH (ref, pdr->urrs)
        if (length >= rules->urrs.items[ref->index].headroom)
            return false;
    return true;
}

/* For a packet that is not routine: the PDR's FAR, the FAR for Quota Action, or NULL for no quota. */
const struct far *usage_choose_far(struct session_context *context, struct session *session,
                                   const struct pdr *pdr, size_t length);
/* One of these two for each packet that matched, once its fate is known. */
void usage_count(struct session_context *context, struct session *session, const struct pdr *pdr,
                 size_t length);
void usage_count_drop(struct session_context *context, struct session *session, const struct pdr *pdr,
                      size_t length);

/* 5.2.2.5: an End Marker has reached `pdr`. True if that makes a report due. */
bool usage_note_end_marker(struct rules *rules, const struct pdr *pdr);

/* Reports what time or a change has made due. Returns when to call again. */
nanos usage_tick(struct session_context *context, struct rules *rules);
/* Reports each URR that has `due_triggers`, and those that are linked to it. */
void usage_report_due(struct session_context *context, struct rules *rules);
/* Brings the time measurement up to `now`. Call it before any change to the URR. */
void usage_settle(struct urr *urr, nanos now);
/* Starts the time measurement at once, where the URR asks for that and nothing stops it. */
void usage_resume(struct urr *urr, nanos now);

static inline uint64_t usage_against(const struct measurement *measurement, unsigned kind)
{
    const uint64_t *bytes = measurement->volume.bytes;

    if (kind == LIMIT_TIME)
        return measurement->duration;
    return kind == LIMIT_TOTAL ? bytes[UPLINK] + bytes[DOWNLINK] : bytes[kind - LIMIT_UPLINK];
}

/* The silence that counts as the stop of traffic. */
static inline nanos usage_stop_silence(const struct urr *urr)
{
    return (urr->settings.inactivity_time ? urr->settings.inactivity_time : 30) * SECOND;
}

static inline bool usage_limits_volume(const struct limits *limits)
{
    return (limits->of[LIMIT_TOTAL] & limits->of[LIMIT_UPLINK] & limits->of[LIMIT_DOWNLINK]) != UNLIMITED;
}

/* Takes the measurement off the thresholds and quotas, and starts a new one. For usage*.c. */
void usage_restart(struct urr *urr, nanos now);

/* Alone, these report an event, and the measurement goes on. */
#define USAGE_EVENTS (PFCP_BY_START | PFCP_BY_DROTH)

/* Makes due the URRs that follow those which are. */
void usage_follow_links(struct rules *rules);
