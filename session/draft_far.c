/* Create, Update and Remove FAR (TS 29.244 7.5.2.3 and 7.5.4.3), and the BAR that FARs name (7.5.2.6). */
#include "session/draft.h"
#include "session/placement.h"
#include "session/redirect.h"
#include "session/services.h"

enum {
    KNOWN_ACTIONS = PFCP_DROP | PFCP_FORW | PFCP_BUFF | PFCP_NOCP | PFCP_DUPL,
    /* 8.2.26: IPMA, IPMD and DFRT, then EDRT, BDPN, DDPN, FSSM and MBSU. The rest is spare. */
    DEFINED_ACTIONS = 0x1fff,
    /* 8.2.56: UDP, IP, C-TAG and S-TAG, and then a multicast tunnel. */
    OTHER_OUTER_HEADERS = 0xfc04,
    OUTER_INDICATIONS = 0x0003, /* N19 and N6, which only a 5G VN group reads */
};

static bool refuse(struct change *change, const struct far *far)
{
    return draft_refuse_rule(change, PFCP_RULE_FAR, far->id);
}

static bool set_action(struct change *change, struct far *far, uint32_t action)
{
    if (__builtin_popcount(action & (PFCP_DROP | PFCP_FORW | PFCP_BUFF)) > 1)
        return draft_refuse(change, PFCP_MANDATORY_IE_INCORRECT, PFCP_IE_APPLY_ACTION);
    far->settings.action = action & KNOWN_ACTIONS;
    return !(action & DEFINED_ACTIONS & ~KNOWN_ACTIONS) || refuse(change, far);
}

static bool set_tunnel(struct change *change, struct far_settings *settings,
                       const struct pfcp_outer_header *header)
{
    settings->peer = services_peer_among(change->context->config, &header->addresses);
    settings->teid = header->teid;
    change->counters[COUNT_UNKNOWN_FLAG] += (header->description & OUTER_INDICATIONS) != 0;
    return !(header->description & OTHER_OUTER_HEADERS);
}

static bool set_redirect(struct change *change, struct far *far, struct bytes given)
{
    struct writer url = writer_of(draft_take(change, REDIRECT_MAX_URL, 1), REDIRECT_MAX_URL);
    bool is_valid = url.data && redirect_write_url(&url, given);

    far->rare->redirect = writer_bytes(&url);
    return is_valid;
}

static bool set_forwarding(struct change *change, struct far *far, const struct pfcp_forwarding *source)
{
    const struct config *config = change->context->config;
    struct far_settings *settings = &far->settings;

    if (source->policy.value.length > 0)
        return draft_refuse(change, PFCP_INVALID_FORWARDING_POLICY, PFCP_IE_FORWARDING_POLICY);
    if (source->destination_interface.value > PFCP_CP_FUNCTION ||
        (source->redirect.present && !source->redirect.empty &&
         source->redirect.value.type != PFCP_REDIRECT_URL))
        return refuse(change, far);
    if (source->destination_interface.present && !source->destination_interface.empty)
        settings->destination = (uint8_t)source->destination_interface.value;
    if (source->interface_type.present)
        settings->interface_type = services_type_of(source->interface_type);
    if (source->network_instance.present) {
        settings->named_network = placement_network_named(config, source->network_instance.value);
        settings->named_service = placement_service_named(config, source->network_instance.value);
    }
    if (source->marking.present) {
        uint8_t mask = (uint8_t)source->marking.value;
        settings->tos_mask = source->marking.empty ? 0 : mask ? mask : PFCP_DSCP_MASK;
        settings->tos = source->marking.value >> 8 & settings->tos_mask;
    }
    if (source->redirect.present && !set_redirect(change, far, source->redirect.value.server))
        return refuse(change, far);
    return !source->outer_header.present || set_tunnel(change, settings, &source->outer_header.value) ||
           refuse(change, far);
}

static bool apply(struct change *change, struct far *far, const struct pfcp_far *source)
{
    if (source->bar_id.present) {
        far->settings.has_bar = !source->bar_id.empty;
        far->settings.bar_id = (uint8_t)source->bar_id.value;
    }
    return (!source->action.present || set_action(change, far, source->action.value)) &&
           (!source->forwarding.present || set_forwarding(change, far, &source->forwarding.value)) &&
           draft_set_copies(change, far, source);
}

bool draft_create_far(struct change *change, const struct pfcp_far *source)
{
    struct far *old = RULE_FIND(change->draft->fars, source->id.value);
    struct far *far = DRAFT_APPEND(change->draft->fars);

    if (!DRAFT_ADD_RARE(change, far))
        return false;
    far->id = source->id.value;
    far->settings.destination = far->settings.named_network = far->settings.named_service = UNSET;
    far->settings.interface_type = PFCP_TYPE_NONE;
    if (!apply(change, far, source))
        return false;
    change->counters[COUNT_FAR_CREATED] += !old;
    change->draft->fars.count -= old != NULL;
    return !old || draft_repeat(change,
                                SAME_SETTINGS(old, far) && draft_same_copies(old, far) &&
                                    bytes_equal(old->rare->redirect, far->rare->redirect),
                                PFCP_RULE_FAR, far->id);
}

static bool is_same_tunnel(const struct far_settings *settings, struct address peer, uint32_t teid)
{
    return settings->teid == teid && address_equal(settings->peer, peer);
}

/* 5.3.2: one End Marker for each tunnel, however many FARs leave it. */
static bool end_tunnel(struct change *change, const struct far *old)
{
    const struct far_settings *settings = &old->settings;

    FOR_EACH (ended, change->end_markers)
        if (is_same_tunnel(settings, ended->exit.peer, ended->teid))
            return true;
    if (!DRAFT_RESERVE(change, change->end_markers, 1))
        return false;
    *DRAFT_APPEND(change->end_markers) = (struct old_tunnel){far_tunnel_exit(old), settings->teid};
    return true;
}

bool draft_update_far(struct change *change, const struct pfcp_far *source)
{
    struct far *far = RULE_FIND(change->draft->fars, source->id.value);

    if (!far)
        return draft_refuse_rule(change, PFCP_RULE_FAR, source->id.value);
    const struct far old = *far;
    if (!apply(change, far, source))
        return false;
    change->counters[COUNT_FAR_UPDATED]++;
    if (is_same_tunnel(&far->settings, old.settings.peer, old.settings.teid))
        return true;
    far->error_reports = (struct rate_limit){0};
    bool asked = (source->forwarding.value.flags.value | change->request->flags.value) & PFCP_SNDEM;
    return !asked || old.exit != EXIT_TUNNEL || end_tunnel(change, &old);
}

bool draft_remove_far(struct change *change, const struct pfcp_far *source)
{
    struct far *far = RULE_FIND(change->draft->fars, source->id.value);

    if (!far)
        return draft_refuse_rule(change, PFCP_RULE_FAR, source->id.value);
    if (change->request->flags.value & PFCP_SNDEM && far->exit == EXIT_TUNNEL && !end_tunnel(change, far))
        return false;
    DRAFT_REMOVE(change->draft->fars, far);
    change->counters[COUNT_FAR_REMOVED]++;
    return true;
}

/* 5.2.1: a session has one BAR at most. */
bool draft_create_bar(struct change *change, const struct pfcp_bar *source)
{
    struct bar *old = &change->draft->bar;
    struct bar bar = {.present = true, .id = (uint8_t)source->id.value};

    bar_update(&bar, source);
    if (old->present)
        return draft_repeat(change, memcmp(old, &bar, sizeof bar) == 0, PFCP_RULE_BAR, bar.id);
    *old = bar;
    change->counters[COUNT_BAR_CREATED]++;
    return true;
}

static bool has_bar(struct change *change, const struct pfcp_bar *source)
{
    const struct bar *bar = &change->draft->bar;

    return (bar->present && bar->id == source->id.value) ||
           draft_refuse_rule(change, PFCP_RULE_BAR, source->id.value);
}

bool draft_update_bar(struct change *change, const struct pfcp_bar *source)
{
    bar_update(&change->draft->bar, source);
    change->counters[COUNT_BAR_UPDATED]++;
    return has_bar(change, source);
}

bool draft_remove_bar(struct change *change, const struct pfcp_bar *source)
{
    if (!has_bar(change, source))
        return false;
    change->draft->bar = (struct bar){0};
    change->counters[COUNT_BAR_REMOVED]++;
    return true;
}
