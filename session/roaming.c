#include "session/roaming.h"

/* A FAR that has had a tunnel and asks for notification is an idle UE's, whose packets are classified. */
static bool waits_for_rules(const struct rules *rules, const struct pdr *pdr)
{
    const struct far_settings *settings = &rules->fars.items[pdr->far.index].settings;

    return settings->action & PFCP_BUFF &&
           (!(settings->action & PFCP_NOCP) || !address_is_set(settings->peer));
}

static bool is_placeholder(const struct rules *rules, const struct pdr *pdr)
{
    if (pdr->arrival != ARRIVES_IN_TUNNEL || !waits_for_rules(rules, pdr))
        return false;
    FOR_EACH (other, rules->pdrs)
        if (other->arrival == ARRIVES_IN_TUNNEL && other->traffic.tunnel.teid == pdr->traffic.tunnel.teid &&
            other->source == pdr->source && !waits_for_rules(rules, other))
            return false;
    return true;
}

void roaming_compile(struct rules *rules)
{
    rules->has_placeholders = false;
    FOR_EACH (pdr, rules->pdrs) {
        pdr->is_placeholder = is_placeholder(rules, pdr);
        rules->has_placeholders |= pdr->is_placeholder;
        pdr->qos_class = pdr->qci ? QOS_CLASS_FIRST_QCI + pdr->qci : pdr->container.qfi;
    }
}

struct pdr *roaming_placeholder(const struct rules *rules, const struct packet *packet, struct pdr *matched)
{
    if ((matched && !matched->is_derived) || !packet->tunnel)
        return matched && matched->is_placeholder ? matched : NULL;
    FOR_EACH (pdr, rules->pdrs) {
        const struct tunnel *tunnel = &pdr->traffic.tunnel;
        if (pdr->is_placeholder && tunnel->teid == packet->tunnel->teid &&
            memchr(tunnel->services, packet->entry.via, sizeof tunnel->services))
            return pdr;
    }
    return NULL;
}

/* What a session's rules tell of the networks around it. */
struct surroundings {
    bool partner_in_core, partner_in_access;
    uint8_t network; /* the data network that it reaches, or UNSET */
};

static void note_interface(struct surroundings *seen, unsigned interface, unsigned type)
{
    bool to_partner = type == PFCP_TYPE_N9_ROAMING || type == PFCP_TYPE_S8_U || type == PFCP_TYPE_GP_U;

    seen->partner_in_core |= to_partner && interface == PFCP_CORE;
    seen->partner_in_access |= to_partner && interface == PFCP_ACCESS;
}

static struct surroundings surroundings_of(const struct rules *rules)
{
    struct surroundings seen = {.network = UNSET};

    FOR_EACH (pdr, rules->pdrs) {
        note_interface(&seen, pdr->source, pdr->interface_type);
        seen.network = MIN(seen.network, pdr->network);
    }
    FOR_EACH (far, rules->fars) {
        note_interface(&seen, far->settings.destination, far->settings.interface_type);
        if (far->exit == EXIT_NETWORK)
            seen.network = MIN(seen.network, far->via);
    }
    return seen;
}

static bool starts_with(const char *digits, const char *start)
{
    return strncmp(digits, start, strlen(start)) == 0;
}

/* Of an IMSI or a PLMN. It takes both its digits and the home PLMNs to tell. */
static bool is_foreign(const struct config *config, const char *digits)
{
    FOR_EACH (plmn, config->roaming.home_plmns)
        if (starts_with(digits, plmn->digits))
            return false;
    return digits[0] && config->roaming.home_plmns.count > 0;
}

static enum roaming_status status_of(const struct config *config, const struct session *session,
                                     struct surroundings seen)
{
    const char *imsi = session->imsi, *serving = session->rules->serving_plmn.digits;
    bool is_anchor = seen.network != UNSET;

    if (seen.partner_in_core || seen.partner_in_access)
        return seen.partner_in_core ? ROAMING_VISITED_HOME_ROUTED : ROAMING_ROAMER;
    if (is_foreign(config, imsi))
        return is_anchor ? ROAMING_VISITED_LOCAL_BREAKOUT : ROAMING_VISITED_HOME_ROUTED;
    if (config->roaming.home_plmns.count > 0)
        return is_foreign(config, serving) ? ROAMING_ROAMER : ROAMING_HOMER;
    if (imsi[0] && !starts_with(imsi, serving))
        return is_anchor ? ROAMING_ROAMER : ROAMING_VISITED_HOME_ROUTED;
    return ROAMING_HOMER;
}

void roaming_follow_change(struct session_context *context, struct session *session, const struct rules *old)
{
    struct rules *rules = session->rules;
    struct surroundings seen = surroundings_of(rules);

    rules->roaming_status = (uint8_t)status_of(context->config, session, seen);
    rules->tally_network = MIN(seen.network, TALLY_NO_NETWORK);
    if (old && roaming_group(context, old) == roaming_group(context, rules))
        return;
    if (old)
        roaming_group(context, old)->released++;
    roaming_group(context, rules)->setup++;
}

void roaming_count_discarded(struct session_context *context, const struct rules *rules,
                             const struct pdr *pdr, struct entry entry, size_t length)
{
    static const struct gtpu_message any;
    const struct packet packet = {
        .entry = entry, .tunnel = entry.arrival == ARRIVES_IN_TUNNEL ? &any : NULL, .data.length = length};

    roaming_count(context, rules, &packet, pdr, NULL);
}
