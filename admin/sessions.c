#include "admin/sessions.h"

#include "actors/control.h"
#include "admin/selection.h"

enum {
    MAX_LISTED_ADDRESSES = 64
};

#define COLUMNS "seid peer imsi dnn ue_addresses worker uplink_bytes downlink_bytes"

void sessions_add_addresses(json_t *list, const struct traffic *traffic)
{
    FOR_EACH (ue, traffic->ue) {
        struct address_text text =
            ue->prefix.bits == ADDRESS_BITS ? address_text(ue->prefix.address) : prefix_text(ue->prefix);
        size_t count = json_array_size(list), known = 0;
        while (known < count && strcmp(json_string_value(json_array_get(list, known)), text.text) != 0)
            known++;
        if (known == count && count < MAX_LISTED_ADDRESSES)
            json_array_append_new(list, json_string(text.text));
    }
}

json_t *sessions_summary(const struct manager *manager, const struct owned_session *owned)
{
    const struct session *session = &owned->session;
    struct volume traffic = session_traffic(session);
    struct leg_list legs = manager_peer_legs(manager, owned);
    json_t *addresses = json_array(), *peer_legs = json_array();

    for (unsigned i = 0; i < legs.count; i++)
        json_array_append_new(peer_legs, json_seid(legs.seids[i]));
    FOR_EACH (pdr, session->rules->pdrs)
        sessions_add_addresses(addresses, &pdr->traffic);
    return JSON_FIELDS({"seid", json_seid(owned->address.seid)},
                       {"cp_seid", json_seid(owned->address.cp_seid)},
                       {"peer", json_count(owned->address.association)}, {"ue_addresses", addresses},
                       {"dnn", json_text(pfcp_name_text(session->rules->dnn).text)},
                       {"imsi", json_text(session->imsi)}, {"worker", json_count(manager->actor.lane)},
                       {"roaming", json_string(roaming_status_label(session->rules->roaming_status))},
                       {"converged", json_boolean(legs.count > 0)}, {"peer_legs", peer_legs},
                       {"pdrs", json_count(session->rules->pdrs.count - session->rules->derived_count)},
                       {"uplink_packets", json_count(traffic.packets[UPLINK])},
                       {"uplink_bytes", json_count(traffic.bytes[UPLINK])},
                       {"downlink_packets", json_count(traffic.packets[DOWNLINK])},
                       {"downlink_bytes", json_count(traffic.bytes[DOWNLINK])},
                       {"buffered_packets", json_count(session_rare(session)->idle.held.count)});
}

static void list_addresses(struct actor *actor, void *addresses)
{
    const struct peers *peers = &control_of(actor)->peers;

    for (unsigned slot = 0; slot < peers->count; slot++)
        json_array_append_new(addresses, json_address(peers->slots[slot].endpoint.address));
}

json_t *sessions_peer_addresses(struct call *call)
{
    json_t *addresses = json_array();

    call_control(call, list_addresses, addresses);
    return addresses;
}

void sessions_name_peer(json_t *summary, const json_t *addresses)
{
    json_t *address = json_array_get(addresses, (size_t)json_integer_value(json_object_get(summary, "peer")));

    json_object_set(summary, "peer", address ? address : json_null());
}

struct pages {
    struct walk walk;
    struct listing listing;
    json_t *rows, *addresses;
};

static void add_row(struct walk *walk, struct manager *manager, struct owned_session *owned)
{
    json_array_append_new(CONTAINER_OF(walk, struct pages, walk)->rows, sessions_summary(manager, owned));
}

static bool print_page(struct walk *walk)
{
    struct pages *pages = CONTAINER_OF(walk, struct pages, walk);
    bool is_read = true;

    for (size_t i = 0; i < json_array_size(pages->rows); i++) {
        sessions_name_peer(json_array_get(pages->rows, i), pages->addresses);
        is_read = listing_add(&pages->listing, json_incref(json_array_get(pages->rows, i)));
    }
    json_array_clear(pages->rows);
    return is_read;
}

bool show_sessions(struct call *call)
{
    struct pages pages = {.walk = {.visit = add_row, .turn_page = print_page}};

    if (!selection_take_all(call, &pages.walk.selector))
        return false;
    pages.listing =
        listing_begin(call, call->node->config->converged ? COLUMNS " converged peer_legs" : COLUMNS);
    pages.rows = json_array();
    pages.addresses = sessions_peer_addresses(call);
    selection_walk(call, &pages.walk);
    json_decref(pages.rows);
    json_decref(pages.addresses);
    return listing_end(&pages.listing);
}
