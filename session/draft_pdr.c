/* Create, Update and Remove PDR (TS 29.244 7.5.2.2, 7.5.4.2 and 7.5.4.6). */
#include "session/draft.h"
#include "session/policy_file.h"
#include "session/services.h"

static bool refuse(struct change *change, const struct pdr *pdr)
{
    return draft_refuse_rule(change, PFCP_RULE_PDR, pdr->id);
}

/* Either all of a session's PDRs name a Traffic Endpoint, and repeat nothing of it, or none does. */
static bool suits_endpoints(const struct rules *draft, const struct pfcp_pdi *pdi)
{
    if (!pdi->endpoint_id.present)
        return !draft->uses_endpoints;
    return !pdi->fteid.present && !pdi->network_instance.present && !pdi->ue_addresses.present &&
           !pdi->framed_routes.present && !pdi->framed_ipv6_routes.present;
}

/* 7.5.4.2: a PDI replaces the one before it whole. */
static bool set_pdi(struct change *change, struct pdr *pdr, const struct pfcp_pdi *pdi, bool updates)
{
    struct pfcp_refusal refusal = {
        .cause = PFCP_RULE_FAILURE, .has_rule = true, .rule = {PFCP_RULE_PDR, pdr->id}};
    struct traffic traffic = {.named_network = UNSET, .announce = pdr->traffic.announce};

    if (pdi->source_interface.value > PFCP_CP_FUNCTION || !suits_endpoints(change->draft, pdi))
        return refuse(change, pdr);
    if (!draft_set_application(change, pdr, pdi))
        return false;
    if (!draft_set_traffic(change, &traffic, pdi, updates ? &pdr->traffic : NULL, refusal))
        return false;
    pdr->traffic = traffic;
    pdr->source = (uint8_t)pdi->source_interface.value;
    pdr->interface_type = services_type_of(pdi->interface_type);
    pdr->has_endpoint = pdi->endpoint_id.present;
    pdr->endpoint_id = (uint8_t)pdi->endpoint_id.value;
    return draft_set_filters(change, pdr, pdi) || refuse(change, pdr);
}

static bool apply(struct change *change, struct pdr *pdr, const struct pfcp_pdr *source, bool updates)
{
    uint8_t removal = source->header_removal.value.description;

    /* Table 8.2.64-1 NOTE 7 */
    if (removal >= PFCP_REMOVE_FIRST_SPARE)
        return draft_refuse(change, PFCP_MANDATORY_IE_INCORRECT, PFCP_IE_OUTER_HEADER_REMOVAL);
    if (removal != PFCP_REMOVE_GTPU_V4 && removal != PFCP_REMOVE_GTPU_V6 && removal != PFCP_REMOVE_GTPU)
        return refuse(change, pdr);
    if (source->activate_rules.count + source->deactivate_rules.count > 0 &&
        !draft_name_rules(change, pdr, source))
        return false;
    if (source->header_removal.present)
        pdr->delete_container = source->header_removal.value.delete_container;
    if (source->precedence.present)
        pdr->precedence = source->precedence.empty ? UINT32_MAX : source->precedence.value;
    if (source->far_id.present) {
        pdr->has_far = !source->far_id.empty;
        pdr->far = (struct rule_ref){source->far_id.value, .fresh = true};
    }
    return (!source->pdi.present || set_pdi(change, pdr, &source->pdi.value, updates)) &&
           (!source->qer_ids.present || draft_set_refs(change, &pdr->qers, &source->qer_ids)) &&
           (!source->urr_ids.present || draft_set_refs(change, &pdr->named_urrs, &source->urr_ids));
}

static bool same_ue(const struct traffic *old, const struct traffic *new)
{
    for (uint32_t i = 0; i < MIN(old->ue.count, new->ue.count); i++) {
        const struct ue_prefix *had = &old->ue.items[i], *has = &new->ue.items[i];
        bool was_chosen = has->origin >= UE_WANTS_V4 && had->origin >= UE_ALLOCATED;
        if (!was_chosen && memcmp(had, has, sizeof *has) != 0)
            return false;
    }
    return old->ue.count == new->ue.count;
}

static bool same_traffic(const struct traffic *old, const struct traffic *new)
{
    bool same_tunnel = old->tunnel.present == new->tunnel.present &&
                       (new->tunnel.chosen ? old->tunnel.chosen : old->tunnel.teid == new->tunnel.teid);

    return same_tunnel && old->named_network == new->named_network &&same_ue(old, new);
}

static bool is_same(const struct pdr *old, const struct pdr *new)
{
    return old->precedence == new->precedence && old->source == new->source && old->has_far == new->has_far &&
           (!new->has_far || old->far.id == new->far.id) &&
           old->rare->application ==
               new->rare->application &&bytes_equal(old->rare->names, new->rare->names) &&
           old->delete_container == new->delete_container && old->traffic.qfis == new->traffic.qfis &&
           (new->has_endpoint ? old->endpoint_id == new->endpoint_id
                              : same_traffic(&old->traffic, &new->traffic)) &&
           SAME_ITEMS(old->filters, new->filters) && draft_same_refs(old->qers, new->qers) &&
           draft_same_refs(old->named_urrs, new->named_urrs);
}

bool draft_create_pdr(struct change *change, const struct pfcp_pdr *source)
{
    /* With no Precedence, it comes last. */
    struct pdr pdr = {.id = source->id.value, .precedence = UINT32_MAX};
    struct pdr *old = RULE_FIND(change->draft->pdrs, pdr.id);

    if (!DRAFT_ADD_RARE(change, &pdr) || !apply(change, &pdr, source, false))
        return false;
    if (old) {
        old->traffic.announce = pdr.traffic.announce;
        return draft_repeat(change, is_same(old, &pdr), PFCP_RULE_PDR, pdr.id);
    }
    *DRAFT_APPEND(change->draft->pdrs) = pdr;
    change->counters[COUNT_PDR_CREATED]++;
    change->counters[COUNT_PDR_PREDEFINED] += pdr.rare->names.length > 0;
    return true;
}

bool draft_update_pdr(struct change *change, const struct pfcp_pdr *source)
{
    struct pdr *pdr = RULE_FIND(change->draft->pdrs, source->id.value);

    change->counters[COUNT_PDR_UPDATED]++;
    return pdr ? apply(change, pdr, source, true)
               : draft_refuse_rule(change, PFCP_RULE_PDR, source->id.value);
}

void draft_drop_pdr(struct change *change, struct pdr *pdr)
{
    change->retired.packets[pdr->direction] += pdr->packets;
    change->retired.bytes[pdr->direction] += pdr->bytes;
    change->counters[COUNT_PDR_REMOVED]++;
    DRAFT_REMOVE(change->draft->pdrs, pdr);
}

bool draft_remove_pdr(struct change *change, const struct pfcp_pdr *source)
{
    struct pdr *pdr = RULE_FIND(change->draft->pdrs, source->id.value);

    if (!pdr)
        return draft_refuse_rule(change, PFCP_RULE_PDR, source->id.value);
    draft_drop_pdr(change, pdr);
    return true;
}

/* 6.3.3.3: a PDR loses the FAR that is removed. It drops what it matches, but for what its rules forward. */
void draft_release_removed_fars(struct change *change)
{
    if (change->request->remove.fars.count == 0)
        return;
    FOR_EACH (pdr, change->draft->pdrs) {
        if (!pdr->has_far || pdr->far.fresh || RULE_FIND(change->draft->fars, pdr->far.id))
            continue;
        pdr->far.id = FAR_OF_NOTHING;
        pdr->has_far = pdr->rare->names.length == 0;
    }
}
