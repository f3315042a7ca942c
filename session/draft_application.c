/* The Application ID of a PDI, and the list of the applications that a session looks for. */
#include "session/draft.h"
#include "session/policy.h"

bool draft_use_application(struct change *change, struct pdr *pdr, struct bytes id)
{
    struct rules *draft = change->draft;
    uint32_t count = draft->rare->applications.count;

    for (pdr->rare->application = 1; pdr->rare->application <= count; pdr->rare->application++)
        if (bytes_equal(draft->rare->applications.items[pdr->rare->application - 1].id, id))
            return true;
    if (!DRAFT_RESERVE_ONE(change, change->draft->rare, applications, RULES_MAX_DERIVED))
        return false;
    DRAFT_APPEND(draft->rare->applications)->id = id;
    return true;
}

bool draft_set_application(struct change *change, struct pdr *pdr, const struct pfcp_pdi *pdi)
{
    struct bytes id = pdi->application_id.value;

    pdr->rare->application = 0;
    if (id.length == 0)
        return true;
    /* One that the session has stays good while its PFDs are withdrawn, so that a handover can repeat the
     * PDI. */
    bool is_known = policy_knows_application(change->context->policy, id);
    FOR_EACH (use, change->draft->rare->applications)
        is_known |= bytes_equal(use->id, id);
    return is_known ? draft_use_application(change, pdr, id)
                    : draft_refuse(change, PFCP_UNKNOWN_APPLICATION, PFCP_IE_APPLICATION_ID);
}

/* A watch that was there before goes on where it was. */
static bool add_watches(struct change *change, struct application_use *use, const struct application_use *old,
                        const struct pdr *pdr)
{
    FOR_EACH (ref, pdr->urrs) {
        const struct watch *before = RULE_FIND(old->watches, ref->id);
        if (!(change->draft->urrs.items[ref->index].settings.triggers & (PFCP_ON_START | PFCP_ON_STOPT)) ||
            RULE_FIND(use->watches, ref->id))
            continue;
        if (!DRAFT_RESERVE(change, use->watches, 1))
            return false;
        *DRAFT_APPEND(use->watches) = before ? *before : (struct watch){.id = ref->id};
    }
    return true;
}

/* Leaves out those that no PDR has any more. */
static bool list_applications(struct change *change)
{
    struct rules *draft = change->draft;
    const struct application_use *old = draft->rare->applications.items;
    uint16_t *renumbered = draft_take(change, draft->rare->applications.count, sizeof *renumbered);

    draft->rare->applications.items = draft_take(change, draft->rare->applications.count, sizeof *old);
    draft->rare->applications.count = 0;
    if (!renumbered || !draft->rare->applications.items)
        return false;
    FOR_EACH (pdr, draft->pdrs) {
        if (!pdr->rare->application)
            continue;
        uint32_t index = pdr->rare->application - 1U;
        if (!renumbered[index]) {
            DRAFT_APPEND(draft->rare->applications)->id = old[index].id;
            renumbered[index] = (uint16_t)draft->rare->applications.count;
        }
        pdr->rare->application = renumbered[index];
        if (!add_watches(change, &draft->rare->applications.items[pdr->rare->application - 1], &old[index],
                         pdr))
            return false;
    }
    return true;
}

/* 5.2.1 and 5.4.11: with neither a tunnel nor a UE address, the session is for all UEs. It matches none. */
static bool is_wildcard(const struct rules *rules)
{
    FOR_EACH (pdr, rules->pdrs)
        if (pdr->traffic.tunnel.present || pdr->traffic.ue.count > 0)
            return false;
    return rules->pdrs.count > 0;
}

bool draft_compile_inspection(struct change *change)
{
    struct rules *draft = change->draft;

    if (draft->rare->applications.count > 0 && !list_applications(change))
        return false;
    change->counters[draft->rare->applications.count > 0 ? COUNT_UNSOLICITED : COUNT_WILDCARD] +=
        is_wildcard(draft);
    FOR_EACH (urr, draft->urrs)
        urr->only_applications = draft->rare->applications.count > 0;
    FOR_EACH (pdr, draft->pdrs)
        FOR_EACH (ref, pdr->urrs)
            draft->urrs.items[ref->index].only_applications &= pdr->rare->application || pdr->rare->by_name;
    draft->redirects = false;
    FOR_EACH (far, draft->fars)
        draft->redirects |= far->rare->redirect.length > 0;
    draft->inspects = draft->redirects || draft->rare->applications.count > 0;
    draft->reads_transport |= draft->inspects;
    draft->resolved_for = 0;
    return true;
}
