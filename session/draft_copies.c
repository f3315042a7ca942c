/* Duplicating Parameters (TS 29.244 7.5.2.3-3 and 7.5.4.3-3), for lawful intercept (5.7.2). */
#include "session/draft.h"
#include "session/placement.h"
#include "session/services.h"

enum {
    MAX_COPIES = 8,
};

static bool set_tunnel(const struct config *config, struct copy *copy, const struct pfcp_outer_header *header,
                       struct service_wish wish)
{
    copy->peer = services_peer_among(config, &header->addresses);
    copy->teid = header->teid;
    copy->service = services_choose(config, wish, address_is_v4(copy->peer));
    /* A copy that came back in could be copied again, without end. */
    return header->description & (PFCP_OUTER_GTPU_V4 | PFCP_OUTER_GTPU_V6) && address_is_set(copy->peer) &&
           copy->service != UNSET && placement_service_at(config, copy->peer) == UNSET;
}

static bool apply(struct change *change, const struct far *far, struct copy *copy,
                  const struct pfcp_forwarding *source)
{
    const struct config *config = change->context->config;
    struct service_wish wish = {.type = UNSET,
                                .named = placement_service_named(config, source->network_instance.value),
                                .familiar = UNSET,
                                .interface = PFCP_LI_FUNCTION};

    if (source->policy.value.length > 0)
        return draft_refuse(change, PFCP_INVALID_FORWARDING_POLICY, PFCP_IE_FORWARDING_POLICY);
    if (source->marking.present)
        copy->tos = source->marking.value >> 8 & PFCP_DSCP_MASK;
    if (!source->outer_header.present)
        return address_is_set(copy->peer) ||
               draft_refuse(change, PFCP_CONDITIONAL_IE_MISSING, PFCP_IE_OUTER_HEADER_CREATION);
    return set_tunnel(config, copy, &source->outer_header.value, wish) ||
           draft_refuse_rule(change, PFCP_RULE_FAR, far->id);
}

/* The IE has no ID, so each updates the one in its place. If all name a tunnel, they are the whole list. */
static uint32_t count_after(const struct far *far, const struct pfcp_far *source)
{
    FOR_EACH (parameters, source->duplicating)
        if (!parameters->outer_header.present)
            return MAX(far->rare->copies.count, source->duplicating.count);
    return source->duplicating.count;
}

bool draft_set_copies(struct change *change, struct far *far, const struct pfcp_far *source)
{
    uint32_t count = source->duplicating.present ? count_after(far, source) : far->rare->copies.count;
    uint32_t more = count - MIN(count, far->rare->copies.count);

    if (count > MAX_COPIES || !DRAFT_RESERVE(change, far->rare->copies, more))
        return draft_refuse(change, PFCP_NO_RESOURCES, PFCP_IE_DUPLICATING_PARAMETERS);
    far->rare->copies.count = count;
    for (uint32_t i = 0; i < source->duplicating.count; i++)
        if (!apply(change, far, &far->rare->copies.items[i], &source->duplicating.items[i]))
            return false;
    return count > 0 || !(far->settings.action & PFCP_DUPL) ||
           draft_refuse(change, PFCP_CONDITIONAL_IE_MISSING, PFCP_IE_DUPLICATING_PARAMETERS);
}

bool draft_same_copies(const struct far *a, const struct far *b)
{
    for (uint32_t i = 0; i < MIN(a->rare->copies.count, b->rare->copies.count); i++)
        if (a->rare->copies.items[i].teid != b->rare->copies.items[i].teid ||
            !address_equal(a->rare->copies.items[i].peer, b->rare->copies.items[i].peer))
            return false;
    return a->rare->copies.count == b->rare->copies.count;
}
