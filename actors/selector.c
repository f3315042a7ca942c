#include "actors/selector.h"

#include <strings.h>

#include "actors/manager.h"
#include "pfcp/staros.h"

static unsigned term_if(bool holds, unsigned term)
{
    return holds ? term : 0;
}

static bool overlaps(const struct prefix *a, const struct prefix *b)
{
    return prefix_contains(a, b->address) || prefix_contains(b, a->address);
}

static unsigned terms_of_names(const struct session_selector *selector, const char *imsi, struct bytes dnn)
{
    return term_if(imsi[0] && strcmp(imsi, selector->imsi) == 0, SELECT_IMSI | SELECT_NUMBER) |
           term_if(selector->terms & SELECT_DNN && strcasecmp(pfcp_name_text(dnn).text, selector->dnn) == 0,
                   SELECT_DNN);
}

static unsigned terms_of_rules(const struct session_selector *selector, const struct rules *rules)
{
    unsigned met = 0;

    FOR_EACH (pdr, rules->pdrs) {
        const struct tunnel *tunnel = &pdr->traffic.tunnel;
        FOR_EACH (ue, pdr->traffic.ue)
            met |= term_if(overlaps(&ue->prefix, &selector->ue), SELECT_UE);
        met |= term_if(tunnel->present && tunnel->teid == selector->teid, SELECT_TEID);
        met |= term_if(!tunnel->present && pdr->network == selector->network, SELECT_NETWORK);
    }
    FOR_EACH (far, rules->fars) {
        bool has_tunnel = address_is_set(far->settings.peer);
        met |= term_if(has_tunnel && far->settings.teid == selector->teid, SELECT_TEID);
        met |= term_if(has_tunnel && address_equal(far->settings.peer, selector->peer), SELECT_PEER);
        met |= term_if(far->exit == EXIT_NETWORK && far->via == selector->network, SELECT_NETWORK);
    }
    return met;
}

bool selector_matches(const struct session_selector *selector, const struct owned_session *owned)
{
    const struct session_address *address = &owned->address;
    const struct rules *rules = owned->session.rules;
    unsigned met = terms_of_names(selector, owned->session.imsi, rules->dnn);

    met |= term_if(address->seid == selector->seid, SELECT_SEID | SELECT_NUMBER);
    met |= term_if(address->cp_seid == selector->seid, SELECT_SEID);
    met |= term_if(association_set_has(&selector->associations, address->association) ||
                       (address_is_set(selector->peer) && address_equal(address->cp_address, selector->peer)),
                   SELECT_PEER);
    met |= term_if(owned->is_monitored, SELECT_MONITORED);
    met |= term_if(rules->roaming_status == selector->roaming, SELECT_ROAMING);
    if (selector->terms & ~met & (SELECT_UE | SELECT_TEID | SELECT_PEER | SELECT_NETWORK))
        met |= terms_of_rules(selector, rules);
    return !(selector->terms & ~met);
}

static unsigned terms_of_pdi(const struct session_selector *selector, const struct pfcp_pdi *pdi)
{
    unsigned met = term_if(pdi->fteid.present && pdi->fteid.value.teid == selector->teid, SELECT_TEID);

    FOR_EACH (ue, pdi->ue_addresses) {
        struct prefix v6 = prefix_of(ue->addresses.v6, ue->prefix_length ? ue->prefix_length : 64);
        met |= term_if(prefix_contains(&selector->ue, ue->addresses.v4) ||
                           (address_is_set(v6.address) && overlaps(&v6, &selector->ue)),
                       SELECT_UE);
    }
    return met;
}

bool selector_foresees(const struct session_selector *selector, const struct pfcp_message *request,
                       struct address from)
{
    char imsi[PFCP_IMSI_SIZE] = "";

    staros_message_imsi(request, imsi);
    unsigned met = terms_of_names(selector, imsi, request->dnn.value);
    met |= term_if(request->fseid.value.seid == selector->seid, SELECT_SEID);
    met |= term_if(address_equal(from, selector->peer), SELECT_PEER);
    FOR_EACH (pdr, request->create.pdrs)
        met |= terms_of_pdi(selector, &pdr->pdi.value);
    FOR_EACH (endpoint, request->create.endpoints)
        met |= terms_of_pdi(selector, endpoint);
    return !(selector->terms & ~met);
}

bool selector_matches_stray(const struct session_selector *selector, const struct packet *packet)
{
    unsigned met = term_if(packet->tunnel && packet->tunnel->teid == selector->teid, SELECT_TEID);

    met |= term_if(packet->is_ip && (prefix_contains(&selector->ue, packet->ip.source) ||
                                     prefix_contains(&selector->ue, packet->ip.destination)),
                   SELECT_UE);
    return !(selector->terms & ~met);
}
