#include "session/detect.h"
#include "session/image.h"

static struct volume unreported_by(const struct rules *rules)
{
    struct volume sum = {0};

    FOR_EACH (urr, rules->urrs) {
        volume_add(&sum, &urr->current.volume);
        if (urr->extra)
            volume_add(&sum, &urr->extra->offered);
        if (urr->extra && urr->extra->split_at) {
            volume_add(&sum, &urr->extra->before_split.volume);
            volume_add(&sum, &urr->extra->offered_before_split);
        }
    }
    return sum;
}

/* Counts the derived PDRs, which come last. False if a PDR names an application that is not there. */
static bool survey_pdrs(struct rules *rules)
{
    FOR_EACH (pdr, rules->pdrs) {
        if (pdr->application > rules->applications.count || (rules->derived_count > 0 && !pdr->is_derived))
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
    session->idle.notified = session->idle.was_answered;
    change->request = &nothing;
    bool is_prepared = change_prepare(change);
    session->rules = NULL;
    return is_prepared;
}

void change_commit_restored(struct change *change)
{
    change_commit(change);
    /* Or it would pass for a new policy, which ends each application that has no flow. */
    if (change->rules->inspects)
        detect_resolve(change->context, change->session);
}
