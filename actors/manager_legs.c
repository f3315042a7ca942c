/*
 * Tunnels that end at one of Ringway's own services: from one leg of a UE's path to the next.
 *
 * No link is stored. A packet finds the next leg in the directory, as it would if it came from a socket, and
 * with the header that it would have had there. So both legs do just what they do with `converged` off.
 */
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

// NOLINTNEXTLINE(misc-no-recursion): bounded by MAX_HOPS
static void cross(struct manager *manager, const struct tunnel_exit *exit, struct packet *packet)
{
    const struct gtpu_message *message = packet->tunnel;
    struct claim_key key = {.teid = message->teid, .kind = CLAIM_TUNNEL, .scope = exit->next_service};
    const struct directory_entry *next = directory_find(manager->actor.node->directory, &key);

    if (!next) {
        manager->context.drops[DROP_UNKNOWN_TEID]++;
        roaming_count_stray(&manager->context, packet);
        if (message->type == GTPU_GPDU && message->teid != 0)
            indicate_error(manager, exit, message->teid);
        return;
    }
    struct endpoint from = socket_of(manager, exit->service, exit->peer);
    struct owned_session *owned = manager_own_or_hand_off(manager, next, packet, &from);
    manager->context.counters[owned ? COUNT_CONVERGED_IN_PLACE : COUNT_CONVERGED_BY_MAILBOX]++;
    if (owned)
        manager_take_in_session(manager, owned, packet, &from);
}

static bool is_in_scratch(const struct manager *manager, struct bytes data)
{
    return (uintptr_t)data.data - (uintptr_t)manager->scratch < sizeof manager->scratch;
}

// NOLINTNEXTLINE(misc-no-recursion)
static void converge(struct manager *manager, const struct tunnel_exit *exit, struct bytes header,
                     struct bytes data, const struct packet *before)
{
    /* The next leg may edit its own packets in the scratch room. */
    void *moved = is_in_scratch(manager, data) ? memcpy(allocate(data.length), data.data, data.length) : NULL;
    struct gtpu_message message;
    struct packet packet;

    data.data = moved ? moved : data.data;
    packet_begin(&packet, (struct entry){ARRIVES_IN_TUNNEL, exit->next_service}, data, &message);
    packet.head = header;
    packet.hops = before ? before->hops + 1 : 1;
    gtpu_read_apart(header, data, &message);
    if (before && data.data == before->data.data && before->is_ip) {
        packet.data = data;
        packet.is_ip = true;
        packet.ip = before->ip;
    } else {
        packet_parse(&packet);
    }
    cross(manager, exit, &packet);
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

// NOLINTNEXTLINE(misc-no-recursion)
void manager_send_to_leg(struct manager *manager, const struct tunnel_exit *exit, struct gtpu_header *fields,
                         struct bytes data, const struct packet *packet, const struct endpoint *from)
{
    bool converged = manager->context.config->converged;
    uint8_t hops = hops_so_far(manager, packet, from);
    uint8_t buffer[GTPU_MAX_HEADER];
    struct writer header = writer_of(buffer, sizeof buffer);

    fields->hops = hops > 0 && !converged ? hops + 1 : 0;
    gtpu_write_header(&header, fields, data.length);
    if (hops >= MAX_HOPS || header.failed)
        manager->context.drops[header.failed ? DROP_SEND_FAILED : DROP_LEG_LOOP]++;
    else if (converged)
        converge(manager, exit, writer_bytes(&header), data, packet);
    else
        manager_send_gtpu(manager, exit->service, socket_of(manager, exit->next_service, exit->peer),
                          exit->tos, writer_bytes(&header), data);
}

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
