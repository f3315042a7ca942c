#include "actors/manager_legs.h"

#include "actors/manager.h"
#include "core/memory.h"
#include "session/placement.h"
#include "session/roaming.h"

enum {
    MAX_HOPS = 12,
    INDICATION_SIZE = 64,
};

static struct endpoint socket_of(const struct manager *manager, unsigned service, struct address like)
{
    return (struct endpoint){address_pair_like(&manager->context.config->gtpu.items[service].address, like),
                             GTPU_PORT};
}

static void indicate_error(struct manager *manager, const struct tunnel_exit *exit, uint32_t teid)
{
    uint8_t buffer[INDICATION_SIZE];
    struct writer writer = writer_of(buffer, sizeof buffer);
    struct endpoint from = socket_of(manager, exit->next_service, exit->peer);

    gtpu_write_error_indication(&writer, teid, exit->peer, GTPU_PORT);
    manager->context.counters[COUNT_ERROR_INDICATION_TX]++;
    manager_take_packet(manager, (struct entry){ARRIVES_IN_TUNNEL, exit->service}, writer_bytes(&writer),
                        &from, 0);
}

static void find_next(const struct manager *manager, struct crossing *crossing)
{
    struct claim_key key = {
        .teid = crossing->message.teid, .kind = CLAIM_TUNNEL, .scope = crossing->exit.next_service};

    crossing->next = directory_find(manager->actor.node->directory, &key);
}

static const struct owned_session *own_next(const struct manager *manager, const struct crossing *crossing)
{
    return crossing->next && crossing->next->worker == manager->actor.lane ? crossing->next->session : NULL;
}

// NOLINTBEGIN(misc-no-recursion): bounded by MAX_HOPS
static void cross(struct manager *manager, struct crossing *crossing)
{
    const struct gtpu_message *message = &crossing->message;
    struct packet *packet = &crossing->packet;

    if (!crossing->next) {
        manager->context.drops[DROP_UNKNOWN_TEID]++;
        roaming_count_stray(&manager->context, packet);
        if (message->type == GTPU_GPDU && message->teid != 0)
            indicate_error(manager, &crossing->exit, message->teid);
        return;
    }
    struct endpoint from = socket_of(manager, crossing->exit.service, crossing->exit.peer);
    struct owned_session *owned = manager_own_or_hand_off(manager, crossing->next, packet, &from);
    manager->context.counters[owned ? COUNT_CONVERGED_IN_PLACE : COUNT_CONVERGED_BY_MAILBOX]++;
    if (owned)
        manager_take_in_session(manager, owned, packet, &from);
}

void manager_cross_gathered(struct manager *manager)
{
    struct crossing *first = manager->crossings.gathered, *end = first + manager->crossings.count;
    const struct owned_session *owned;

    manager->crossings.count = 0;
    for (struct crossing *crossing = first; crossing < end; crossing++) {
        find_next(manager, crossing);
        if ((owned = own_next(manager, crossing)))
            prefetch(owned, 2 * CACHE_LINE);
    }
    for (const struct crossing *crossing = first; crossing < end; crossing++)
        if ((owned = own_next(manager, crossing)))
            prefetch(owned->session.rules, RULES_USUAL_SIZE);
    for (struct crossing *crossing = first; crossing < end; crossing++)
        cross(manager, crossing);
}

static bool is_within(const void *pointer, const void *memory, size_t size)
{
    return (uintptr_t)pointer - (uintptr_t)memory < size;
}

static void begin_crossing(struct crossing *crossing, const struct tunnel_exit *exit, struct bytes header,
                           struct bytes data, const struct packet *before)
{
    struct packet *packet = &crossing->packet;

    crossing->exit = *exit;
    packet_begin(packet, (struct entry){ARRIVES_IN_TUNNEL, exit->next_service}, data, &crossing->message);
    packet->head = header;
    packet->hops = before ? before->hops + 1 : 1;
    gtpu_read_apart(header, data, &crossing->message);
    if (before && data.data == before->data.data && before->is_ip) {
        packet->data = data;
        packet->is_ip = true;
        packet->ip = before->ip;
    } else {
        packet_parse(packet);
    }
}

static bool gather(struct crossings *crossings, const struct tunnel_exit *exit,
                   const struct gtpu_header *fields, struct bytes data, const struct packet *before)
{
    if (!is_within(before, crossings->burst.data, crossings->burst.length) ||
        data.data != before->data.data || crossings->count == COUNT_OF(crossings->gathered))
        return false;
    struct crossing *crossing = &crossings->gathered[crossings->count];
    struct writer header = writer_of(crossing->header, sizeof crossing->header);
    gtpu_write_header(&header, fields, data.length);
    if (header.failed)
        return false;
    begin_crossing(crossing, exit, writer_bytes(&header), data, before);
    crossings->count++;
    return true;
}

static void cross_at_once(struct manager *manager, const struct tunnel_exit *exit, struct bytes header,
                          struct bytes data, const struct packet *before)
{
    /* Other legs may edit their own packets in the scratch room. */
    bool is_edited = is_within(data.data, manager->scratch, sizeof manager->scratch);
    void *moved = is_edited ? memcpy(allocate(data.length), data.data, data.length) : NULL;
    struct crossing crossing;

    data.data = moved ? moved : data.data;
    manager_cross_gathered(manager);
    begin_crossing(&crossing, exit, header, data, before);
    find_next(manager, &crossing);
    cross(manager, &crossing);
    free(moved);
}

/* On the loopback device the first hop goes unmarked, so that two legs talk plain GTP-U. */
static uint8_t hops_so_far(const struct manager *manager, const struct packet *packet,
                           const struct endpoint *from)
{
    const struct config *config = manager->context.config;

    if (!packet || packet->hops || config->converged)
        return packet ? packet->hops : 0;
    return packet->tunnel && from && placement_service_at(config, from->address) != UNSET;
}

void manager_send_to_leg(struct manager *manager, const struct tunnel_exit *exit, struct gtpu_header *fields,
                         struct bytes data, const struct packet *packet, const struct endpoint *from)
{
    bool converged = manager->context.config->converged;
    uint8_t hops = hops_so_far(manager, packet, from);
    uint8_t buffer[GTPU_MAX_HEADER];
    struct writer header = writer_of(buffer, sizeof buffer);

    if (converged && hops < MAX_HOPS && gather(&manager->crossings, exit, fields, data, packet))
        return;
    fields->hops = hops > 0 && !converged ? hops + 1 : 0;
    gtpu_write_header(&header, fields, data.length);
    if (hops >= MAX_HOPS || header.failed)
        manager->context.drops[header.failed ? DROP_SEND_FAILED : DROP_LEG_LOOP]++;
    else if (converged)
        cross_at_once(manager, exit, writer_bytes(&header), data, packet);
    else
        manager_send_gtpu(manager, exit->service, socket_of(manager, exit->next_service, exit->peer),
                          exit->tos, writer_bytes(&header), data);
}
// NOLINTEND(misc-no-recursion)

static void add_leg(const struct manager *manager, const struct owned_session *owned, struct claim_key key,
                    struct leg_list *legs)
{
    const struct directory_entry *entry = directory_find(manager->actor.node->directory, &key);

    if (!entry || entry->seid[0] == owned->address.seid || legs->count == COUNT_OF(legs->seids))
        return;
    for (unsigned i = 0; i < legs->count; i++)
        if (legs->seids[i] == entry->seid[0])
            return;
    legs->seids[legs->count++] = entry->seid[0];
}

static void add_senders(const struct manager *manager, const struct owned_session *owned,
                        const struct claim_key *tunnel, struct leg_list *legs)
{
    const struct config_service *service = &manager->context.config->gtpu.items[tunnel->scope];
    const struct address own[] = {service->address.v4, service->address.v6, service->advertise.v4,
                                  service->advertise.v6};

    for (size_t i = 0; i < COUNT_OF(own); i++)
        add_leg(manager, owned, (struct claim_key){own[i], tunnel->teid, CLAIM_REMOTE_TUNNEL, 0, 0}, legs);
}

struct leg_list manager_peer_legs(const struct manager *manager, const struct owned_session *owned)
{
    struct leg_list legs = {0};

    if (!manager->context.config->converged)
        return legs;
    FOR_EACH (far, owned->session.rules->fars)
        if (far->exit == EXIT_TUNNEL && far->next_service != UNSET)
            add_leg(manager, owned,
                    (struct claim_key){
                        .teid = far->settings.teid, .kind = CLAIM_TUNNEL, .scope = far->next_service},
                    &legs);
    for (const struct directory_entry *entry = owned->claims; entry; entry = entry->next_of_session)
        if (entry->key.kind == CLAIM_TUNNEL)
            add_senders(manager, owned, &entry->key, &legs);
    return legs;
}
