/* F-TEIDs (TS 29.244 5.5) and Traffic Endpoints (5.2.1A.2). */
#include "session/draft.h"
#include "session/placement.h"
#include "session/services.h"

static bool refuse_as(struct change *change, struct pfcp_refusal refusal)
{
    change->refusal = change->refusal.cause ? change->refusal : refusal;
    return false;
}

static bool has_choose_id(const struct traffic *traffic, uint8_t id)
{
    return traffic->tunnel.has_choose_id && traffic->tunnel.choose_id == id;
}

/* After a handover, Access may be another interface type with a service of its own. */
static bool is_on_interface(const struct pdr *pdr, struct service_wish wish, const uint8_t services[2])
{
    const uint8_t *own = pdr->traffic.tunnel.services;

    return pdr->source == wish.interface &&
           (wish.type == UNSET || wish.type == pdr->interface_type || memcmp(own, services, 2) == 0);
}

/*
 * Open5GS and OAI use a CHOOSE ID again in later requests, so it lasts while a PDR of that interface has it.
 */
static const struct tunnel *tunnel_chosen_as(const struct rules *draft, uint8_t id, struct service_wish wish,
                                             const uint8_t services[2])
{
    FOR_EACH (pdr, draft->pdrs)
        if (has_choose_id(&pdr->traffic, id) &&
            (pdr->traffic.announce || is_on_interface(pdr, wish, services)))
            return &pdr->traffic.tunnel;
    FOR_EACH (endpoint, draft->rare->endpoints)
        if (has_choose_id(&endpoint->traffic, id))
            return &endpoint->traffic.tunnel;
    return NULL;
}

static bool choose_tunnel(struct change *change, struct tunnel *tunnel, const struct pfcp_pdi *pdi)
{
    const struct config *config = change->context->config;
    const struct pfcp_fteid *fteid = &pdi->fteid.value;
    struct service_wish wish = services_wish_of(config, change->request, pdi);
    struct tunnel fresh = {.present = true,
                           .chosen = true,
                           .has_choose_id = fteid->has_choose_id,
                           .choose_id = fteid->choose_id};

    services_choose_pair(config, wish, fteid->v4 || !fteid->v6, fteid->v6 || !fteid->v4, fresh.services);
    const struct tunnel *shared =
        fteid->has_choose_id ? tunnel_chosen_as(change->draft, fteid->choose_id, wish, fresh.services) : NULL;
    if (!shared)
        fresh.teid = change->context->choose_teid(change->context);
    *tunnel = shared ? *shared : fresh;
    return tunnel->services[0] != UNSET || tunnel->services[1] != UNSET;
}

/* An address that is not ours may be one that is translated to ours, so the interface decides. */
static struct tunnel given_tunnel(const struct change *change, const struct pfcp_pdi *pdi)
{
    const struct config *config = change->context->config;
    const struct pfcp_fteid *fteid = &pdi->fteid.value;
    struct tunnel tunnel = {
        .teid = fteid->teid,
        .services = {placement_service_at(config, fteid->addresses.v4),
                     placement_service_at(config, fteid->addresses.v6)},
        .present = true,
    };

    if (tunnel.services[0] == UNSET && tunnel.services[1] == UNSET)
        services_choose_pair(config, services_wish_of(config, change->request, pdi), true, true,
                             tunnel.services);
    return tunnel;
}

static bool set_tunnel(struct change *change, struct traffic *traffic, const struct pfcp_pdi *pdi,
                       const struct traffic *before)
{
    if (pdi->fteid.empty) {
        traffic->tunnel = (struct tunnel){0};
        return true;
    }
    if (pdi->fteid.value.choose)
        return choose_tunnel(change, &traffic->tunnel, pdi);
    traffic->tunnel = given_tunnel(change, pdi);
    /* An update that names what we chose leaves it as it is, with its CHOOSE ID. */
    if (before && before->tunnel.chosen && before->tunnel.teid == traffic->tunnel.teid)
        traffic->tunnel = before->tunnel;
    return true;
}

bool draft_set_traffic(struct change *change, struct traffic *traffic, const struct pfcp_pdi *pdi,
                       const struct traffic *before, struct pfcp_refusal owner)
{
    if (pdi->network_instance.present)
        traffic->named_network =
            placement_network_named(change->context->config, pdi->network_instance.value);
    if (pdi->qfis.present)
        traffic->qfis = 0;
    FOR_EACH (qfi, pdi->qfis)
        traffic->qfis |= UINT64_C(1) << *qfi;
    if ((pdi->fteid.present && !set_tunnel(change, traffic, pdi, before)) ||
        !draft_set_addresses(change, traffic, pdi, before))
        return refuse_as(change, owner);
    if ((pdi->fteid.value.choose || draft_asks_for_address(pdi)) && !traffic->announce)
        traffic->announce = before ? ANNOUNCE_UPDATED : ANNOUNCE_CREATED;
    return true;
}

/* A Failed Rule ID cannot name a Traffic Endpoint. */
static struct pfcp_refusal bad_endpoint(uint16_t ie)
{
    return (struct pfcp_refusal){.cause = PFCP_MANDATORY_IE_INCORRECT, .offending_ie = ie};
}

static bool names_no_address(const struct pfcp_pdi *source, const struct traffic *traffic)
{
    return source->ue_addresses.count > 0 && traffic->ue.count == 0;
}

bool draft_create_endpoint(struct change *change, const struct pfcp_pdi *source)
{
    struct rules *draft = change->draft;
    struct pfcp_refusal refusal = bad_endpoint(PFCP_IE_CREATE_TRAFFIC_ENDPOINT);
    struct traffic traffic = {.named_network = UNSET};

    if (!draft->uses_endpoints || RULE_FIND(draft->rare->endpoints, source->endpoint_id.value))
        return refuse_as(change, refusal);
    /* Table 7.5.2.1-1 NOTE 4: a session that is restored brings the F-TEIDs that it had. */
    if (source->fteid.present && !source->fteid.value.choose &&
        !(change->request->establishment_flags.value & PFCP_RESTI))
        return draft_refuse(change, PFCP_INVALID_FTEID_OPTION, PFCP_IE_F_TEID);
    if (!draft_set_traffic(change, &traffic, source, NULL, refusal) || names_no_address(source, &traffic))
        return refuse_as(change, refusal);
    *DRAFT_APPEND(draft->rare->endpoints) = (struct traffic_endpoint){
        source->endpoint_id.value, services_type_of(source->interface_type), traffic};
    change->counters[COUNT_ENDPOINT_CREATED]++;
    return true;
}

bool draft_update_endpoint(struct change *change, const struct pfcp_pdi *source)
{
    struct traffic_endpoint *endpoint = RULE_FIND(change->draft->rare->endpoints, source->endpoint_id.value);
    struct pfcp_refusal refusal = bad_endpoint(PFCP_IE_UPDATE_TRAFFIC_ENDPOINT);

    if (!endpoint)
        return refuse_as(change, refusal);
    struct traffic before = endpoint->traffic;
    if (!draft_set_traffic(change, &endpoint->traffic, source, &before, refusal) ||
        names_no_address(source, &endpoint->traffic))
        return refuse_as(change, refusal);
    if (source->interface_type.present)
        endpoint->interface_type = services_type_of(source->interface_type);
    change->counters[COUNT_ENDPOINT_UPDATED]++;
    return true;
}

#define DOOM(rules, id)                                        \
    do {                                                       \
        __typeof__((rules).items) rule = RULE_FIND(rules, id); \
        if (rule)                                              \
            rule->rare->doomed = true;                         \
    } while (0)

static bool is_of_endpoint(const struct pdr *pdr, uint32_t id)
{
    return pdr->has_endpoint && pdr->endpoint_id == id;
}

/*
 * Its PDRs go, and with them the rules that nothing else names when the change is complete. That holds also
 * for those of a PDR that the request has removed by name.
 */
bool draft_remove_endpoint(struct change *change, const struct pfcp_pdi *source)
{
    struct rules *draft = change->draft;
    struct traffic_endpoint *endpoint = RULE_FIND(draft->rare->endpoints, source->endpoint_id.value);

    if (!endpoint)
        return refuse_as(change, bad_endpoint(PFCP_IE_REMOVE_TRAFFIC_ENDPOINT));
    FOR_EACH (pdr, change->session->rules->pdrs) {
        if (!is_of_endpoint(pdr, endpoint->id) || pdr->is_derived)
            continue;
        DOOM(draft->fars, pdr->far.id);
        FOR_EACH (ref, pdr->qers)
            DOOM(draft->qers, ref->id);
        FOR_EACH (ref, pdr->urrs)
            DOOM(draft->urrs, ref->id);
    }
    for (uint32_t i = draft->pdrs.count; i-- > 0;)
        if (is_of_endpoint(&draft->pdrs.items[i], endpoint->id))
            draft_drop_pdr(change, &draft->pdrs.items[i]);
    DRAFT_REMOVE(draft->rare->endpoints, endpoint);
    change->counters[COUNT_ENDPOINT_REMOVED]++;
    return true;
}
