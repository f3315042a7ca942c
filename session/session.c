#include "session/session.h"

#include "core/memory.h"
#include "session/detect.h"
#include "session/idle.h"
#include "session/roaming.h"
#include "session/usage.h"

const struct session_rare *session_rare(const struct session *session)
{
    static const struct session_rare usual;

    return session->rare ? session->rare : &usual;
}

struct session_rare *session_own_rare(struct session *session)
{
    if (!session->rare)
        session->rare = allocate(sizeof *session->rare);
    return session->rare;
}

/* TS 29.244 5.11.2: one report, and the next only after there was traffic again. */
static bool has_become_inactive(const struct session_context *context, struct session *session)
{
    nanos deadline = session->last_packet + session->inactivity_timer * SECOND;

    if (!session->inactivity_timer || session->inactivity_reported)
        return false;
    session->inactivity_reported = context->now >= deadline;
    if (!session->inactivity_reported)
        session_wake_by(session, deadline);
    return session->inactivity_reported;
}

static unsigned count_exhausted(const struct rules *rules)
{
    unsigned count = 0;

    FOR_EACH (urr, rules->urrs)
        count += urr->exhausted != 0;
    return count;
}

struct session_events session_tick(struct session_context *context, struct session *session)
{
    unsigned exhausted = count_exhausted(session->rules);
    struct session_events events;

    session->due = usage_tick(context, session->rules);
    events.quota_renewed = count_exhausted(session->rules) < exhausted;
    if (session->rules->inspects && !context->holds_reports)
        detect_tick(context, session);
    if (session->flows)
        flows_tick(context, session);
    events.downlink_data = idle_tick(context, session);
    events.inactive = has_become_inactive(context, session);
    return events;
}

void session_end(struct session_context *context, struct session *session, uint32_t trigger)
{
    idle_reset(context, session);
    flows_free(context, session);
    FOR_EACH (urr, session->rules->urrs)
        urr->due_triggers |= trigger;
    usage_report_due(context, session->rules);
    roaming_group(context, session->rules)->released++;
    free(session->rules);
    session->rules = NULL;
    free(session->rare);
    session->rare = NULL;
}

struct volume session_traffic(const struct session *session)
{
    struct volume traffic = session_rare(session)->retired;

    FOR_EACH (pdr, session->rules->pdrs) {
        traffic.packets[pdr->direction] += pdr->packets;
        traffic.bytes[pdr->direction] += pdr->bytes;
    }
    return traffic;
}

bool session_is_in_set(const struct session *session, const struct pfcp_fq_csid *set)
{
    FOR_EACH (own, session->rules->rare->sets)
        for (unsigned i = 0; i < set->count; i++)
            if (own->id == set->csids[i] && address_equal(own->node, set->node))
                return true;
    return false;
}
