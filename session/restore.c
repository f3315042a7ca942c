#include "session/detect.h"
#include "session/image.h"

static struct volume unreported_by(const struct rules *rules)
{
    struct volume sum = {0};

    FOR_EACH (urr, rules->urrs) {
        volume_add(&sum, &urr->current.volume);
        if (urr->rare->extra)
            volume_add(&sum, &urr->rare->extra->offered);
        if (urr->rare->extra && urr->rare->extra->split_at) {
            volume_add(&sum, &urr->rare->extra->before_split.volume);
            volume_add(&sum, &urr->rare->extra->offered_before_split);
        }
    }
    return sum;
}

/* Counts the derived PDRs, which come last. False if a PDR names an application that is not there. */
static bool survey_pdrs(struct rules *rules)
{
    FOR_EACH (pdr, rules->pdrs) {
        if (pdr->rare->application > rules->rare->applications.count ||
            (rules->derived_count > 0 && !pdr->is_derived))
            return false;
        rules->derived_count += pdr->is_derived;
    }
    return true;
}

bool change_prepare_restored(struct change *change)
{
    static const struct pfcp_message nothing;
    struct session *session = change->session;

    if (!session->rules || !survey_pdrs(session->rules))
        return false;
    struct volume unreported = unreported_by(session->rules);
    volume_add(&change->context->counted, &unreported);
    change->request = &nothing;
    bool is_prepared = change_prepare(change);
    session->rules = NULL;
    return is_prepared;
}

void change_commit_restored(struct change *change)
{
    struct session *session = change->session;
    const struct session_rare *read = session_rare(session);

    session->rare = NULL;
    if (read->idle.was_answered || read->idle.extended_count || read->idle.extended_until ||
        read->retired.packets[UPLINK] || read->retired.packets[DOWNLINK]) {
        *session_own_rare(session) = *read;
        session->rare->idle.notified = read->idle.was_answered;
    }
    change_commit(change);
    /* Or it would pass for a new policy, which ends each application that has no flow. */
    if (change->rules->inspects)
        detect_resolve(change->context, session);
}
