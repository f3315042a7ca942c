/* The packet path, from the session on: have it decide, and send. */
#include <stdlib.h>

#include "actors/manager.h"
#include "actors/staros.h"
#include "actors/trace.h"
#include "net/tun_batch.h"
#include "net/udp_batch.h"
#include "session/flows.h"
#include "session/idle.h"

enum {
    FEW_HANDOFFS = 1024 /* that may wait for one manager while memory is short */
};

struct owned_session *manager_own_or_hand_off(struct manager *manager, const struct directory_entry *entry,
                                              const struct packet *packet, const struct endpoint *from)
{
    if (entry->worker == manager->actor.lane)
        return entry->session;
    if (manager->context.memory != MEMORY_AMPLE &&
        mailbox_depth(manager->actor.node->actors[entry->worker]->mailbox, manager->actor.lane) >=
            FEW_HANDOFFS) {
        manager->context.drops[DROP_HANDOFF_FULL]++;
        return NULL;
    }
    struct packet_message *message =
        message_new(MESSAGE_PACKET, sizeof *message + packet_wire_length(packet));
    message->entry = packet->entry;
    message->from = from ? *from : (struct endpoint){0};
    message->hops = packet->hops;
    message->length = packet_wire_length(packet);
    packet_copy_wire(packet, message->wire);
    if (actor_offer(&manager->actor, entry->worker, &message->header)) {
        manager->context.counters[COUNT_PACKETS_HANDED_OFF]++;
    } else {
        manager->context.drops[DROP_HANDOFF_FULL]++;
        free(message);
    }
    return NULL;
}

/* Each tunnel keeps its order, so `flow` is a G-PDU's TEID. */
static void send_in_flow(struct manager *manager, unsigned service, struct endpoint to, uint8_t tos,
                         uint32_t flow, struct bytes header, struct bytes payload)
{
    if (!manager->xdp || !manager_send_gtpu_by_xdp(manager, service, to, tos, header, payload))
        udp_batch_add(manager->services[service][family_of(to.address)].output, &to, tos, flow, header,
                      payload);
}

void manager_send_gtpu(struct manager *manager, unsigned service, struct endpoint to, uint8_t tos,
                       struct bytes header, struct bytes payload)
{
    send_in_flow(manager, service, to, tos, UDP_NO_FLOW, header, payload);
}

static struct bytes clamp_mss(const struct manager *manager, unsigned network, const struct packet *packet,
                              struct writer *copy)
{
    unsigned mss = manager->context.config->data_networks.items[network].tcp_mss;

    return mss && ip_clamp_mss(&packet->ip, (uint16_t)mss, copy) ? writer_bytes(copy) : packet->data;
}

static void send_to_tunnel(struct manager *manager, const struct packet *packet, struct verdict verdict,
                           const struct endpoint *from)
{
    const struct far *far = verdict.far;
    uint8_t buffer[GTPU_MAX_HEADER];
    struct writer header = writer_of(buffer, sizeof buffer);
    struct writer copy = writer_of(manager->scratch[0], sizeof manager->scratch[0]);
    struct gtpu_header fields = packet_header(packet, verdict);
    struct bytes data = packet->tunnel || packet->entry.via == UNSET
                            ? packet->data
                            : clamp_mss(manager, packet->entry.via, packet, &copy);

    if (far->next_service != UNSET) {
        struct tunnel_exit exit = far_tunnel_exit(far);
        manager_send_to_leg(manager, &exit, &fields, data, packet, from);
        return;
    }
    gtpu_write_header(&header, &fields, data.length);
    if (header.failed)
        manager->context.drops[DROP_SEND_FAILED]++;
    else
        send_in_flow(manager, far->via, (struct endpoint){far->settings.peer, GTPU_PORT}, far->settings.tos,
                     fields.teid, writer_bytes(&header), data);
}

static struct packet packet_for_network(const struct ip_packet *ip, uint8_t network)
{
    return (struct packet){
        .entry = {ARRIVES_FOR_UE, network}, .wire = ip->whole, .data = ip->whole, .is_ip = true, .ip = *ip};
}

const struct ip_packet *manager_edit_for_network(struct manager *manager, const struct packet *packet,
                                                 const struct far *far, struct ip_packet *edited)
{
    struct writer clamped = writer_of(manager->scratch[0], sizeof manager->scratch[0]);
    struct writer marked = writer_of(manager->scratch[1], sizeof manager->scratch[1]);
    const struct ip_packet *ip = &packet->ip;

    clamp_mss(manager, far->via, packet, &clamped);
    if (clamped.length > 0 && ip_read(writer_bytes(&clamped), edited))
        ip = edited;
    if (far->settings.tos_mask && ip_mark(ip, far->settings.tos, far->settings.tos_mask, &marked) &&
        ip_read(writer_bytes(&marked), edited))
        ip = edited;
    return ip;
}

static void forward(struct manager *manager, struct owned_session *owned, struct packet *packet,
                    const struct endpoint *from);

/* A packet for another UE goes straight to that one's downlink rules. */
// NOLINTNEXTLINE(misc-no-recursion)
static void send_to_network(struct manager *manager, const struct packet *packet, const struct far *far)
{
    struct ip_packet edited;
    const struct ip_packet *ip = manager_edit_for_network(manager, packet, far, &edited);
    const struct directory_entry *other =
        packet->tunnel
            ? directory_find_ue(manager->actor.node->directory, CLAIM_DESTINATION, far->via, ip->destination)
            : NULL;

    if (!other) {
        if (!manager->xdp || !manager_send_packet_by_xdp(manager, far->via, ip))
            tun_batch_add(manager->networks[far->via].writes, ip);
        return;
    }
    struct packet turned = packet_for_network(ip, far->via);
    turned.hops = packet->hops + (packet->hops < UINT8_MAX);
    struct owned_session *owned = manager_own_or_hand_off(manager, other, &turned, NULL);
    if (owned)
        forward(manager, owned, &turned, NULL);
}

// NOLINTNEXTLINE(misc-no-recursion): an answer came in no tunnel, so it goes to no other session
static void send_redirect_answer(struct manager *manager)
{
    const struct redirect_answer *answer = &manager->context.inspector->answer;
    struct packet packet;

    if (!answer->way.far)
        return;
    packet_begin(&packet, (struct entry){ARRIVES_NEVER, UNSET},
                 (struct bytes){answer->packet, answer->length}, NULL);
    packet_parse(&packet);
    if (answer->way.far->exit == EXIT_TUNNEL)
        send_to_tunnel(manager, &packet, answer->way, NULL);
    else
        send_to_network(manager, &packet, answer->way.far);
}

// NOLINTNEXTLINE(misc-no-recursion)
void manager_send_on(struct manager *manager, const struct packet *packet, struct verdict verdict,
                     const struct endpoint *from)
{
    if (verdict.far->exit == EXIT_TUNNEL)
        send_to_tunnel(manager, packet, verdict, from);
    else
        send_to_network(manager, packet, verdict.far);
}

static bool needs_attention(const struct manager *manager, const struct owned_session *owned)
{
    return owned->session.due != timer_deadline(&owned->timer) || owned->is_as_stored ||
           manager->context.records.count > 0;
}

// NOLINTNEXTLINE(misc-no-recursion)
static void forward(struct manager *manager, struct owned_session *owned, struct packet *packet,
                    const struct endpoint *from)
{
    /* A timer can be late, and a quota must not be. */
    if (owned->session.due <= manager->context.now && !packet->held_since)
        manager_attend(manager, owned);
    struct verdict verdict = packet_admit(&manager->context, &owned->session, packet);
    if (trace_is_on(&manager->actor))
        trace_packet(manager, owned, packet, &verdict, from);
    if (needs_attention(manager, owned))
        manager_follow_up(manager, owned);

    if (verdict.copying)
        manager_send_copies(manager, verdict.copying, packet);
    if (verdict.dropped == DROP_UNKNOWN_EXTENSION && from)
        manager_notify_extensions(manager, packet, from);
    else if (verdict.far && owned->session.rules->rare->staros_fars)
        manager_send_for_staros(manager, owned->session.rules, packet, verdict, from);
    else if (verdict.far)
        manager_send_on(manager, packet, verdict, from);
    else if (verdict.dropped == DROP_REDIRECTED)
        send_redirect_answer(manager);
}

void manager_take_in_session(struct manager *manager, struct owned_session *owned, struct packet *packet,
                             const struct endpoint *from)
{
    if (packet->tunnel && packet->tunnel->type == GTPU_END_MARKER)
        manager_relay_end_marker(manager, owned, packet, from);
    else
        forward(manager, owned, packet, from);
}

void manager_release_buffer(struct manager *manager, struct owned_session *owned)
{
    struct list packets = idle_release(&manager->context, &owned->session);

    LIST_FOR_EACH (held, packets, struct held_packet, link) {
        struct gtpu_message message;
        struct packet packet;
        struct bytes wire = {held->wire, held->length};
        bool in_tunnel = held->entry.arrival == ARRIVES_IN_TUNNEL && gtpu_read(wire, &message);
        packet_begin(&packet, held->entry, wire, in_tunnel ? &message : NULL);
        packet.held_since = held->since;
        packet.was_copied = held->was_copied;
        packet_parse(&packet);
        manager_take_in_session(manager, owned, &packet, NULL);
        free(held);
    }
}
