#include <netinet/in.h>

#include "actors/ipsec.h"
#include "bfd/packet.h"
#include "core/memory.h"
#include "net/udp.h"
#include "net/udp_batch.h"

enum {
    /* IKE_SA_INIT requests of one tunnel, a second and at once. No flood then queues before its other IKE. */
    OPENING_RATE = 2000,
    OPENING_BURST = 500,
    STORM_RATE = 10000, /* packets a second */
    GTPU_TEID_OFFSET = 4,
};

static struct tunnel_end *end_of(struct esp_tunnel *esp)
{
    return CONTAINER_OF(esp, struct tunnel_end, esp);
}

static enum ipsec_drop offer(struct gateway *gateway, unsigned lane, struct message *message)
{
    if (actor_offer(&gateway->actor, lane, message))
        return IPSEC_ACCEPTED;
    free(message);
    return IPSEC_DROP_CONGESTED;
}

/* Outwards. */

static void transmit(struct tunnel_end *end, enum gateway_port port, uint16_t peer_port, uint8_t tos,
                     struct bytes header, struct bytes payload)
{
    struct udp_batch *output = end->local ? end->local->sockets[port].output : NULL;

    if (output)
        udp_batch_add(output, &(struct endpoint){end->esp.config->peer, peer_port}, tos, UDP_NO_FLOW, header,
                      payload);
    else
        end->esp.counters.drops[IPSEC_DROP_NO_SA]++;
}

static void send_esp(struct esp_tunnel *esp, uint16_t port, uint8_t tos, struct bytes packet)
{
    struct tunnel_end *end = end_of(esp);
    nanos now = end->gateway->actor.now;

    /* As with PFCP in the clear: GSO in a storm, and at other times a capture that shows each packet. */
    if (!rate_limit_allows(&end->local->calm, now, STORM_RATE, STORM_RATE / 10))
        end->local->storm_until = now + 100 * MILLISECOND;
    udp_batch_set_segments(end->local->sockets[GATEWAY_NAT].output, now < end->local->storm_until);
    transmit(end, port ? GATEWAY_NAT : GATEWAY_RAW, port, tos, (struct bytes){0}, packet);
}

/* The sender's tunnels may be those of a moment ago, so the choice is made here. */
static void send_by_selectors(struct gateway *gateway, const struct datagram *datagram)
{
    for (unsigned i = 0; i < gateway->tunnel_count; i++) {
        struct tunnel_end *end = gateway->tunnels[i];
        if (end->local &&
            config_tunnel_covers(end->esp.config, datagram->from.address, datagram->to.address)) {
            esp_tunnel_send(&end->esp, datagram);
            return;
        }
    }
    gateway->uncovered++;
}

/* RFC 3948 2.2 and 2.3 */
static void send_ike(struct tunnel_end *end, const struct ike_wire_message *message)
{
    static const uint8_t marker[IKE_MARKER_SIZE] = {0}, keepalive = IKE_KEEPALIVE;
    struct ike_path path = message->path;
    struct bytes header = {marker, path.is_floated ? sizeof marker : 0};

    transmit(end, path.is_floated ? GATEWAY_NAT : GATEWAY_IKE, path.port, 0,
             message->length > 0 ? header : (struct bytes){&keepalive, 1},
             (struct bytes){message->wire, message->length});
}

/* Inwards. */

static bool is_at(const struct address_pair *own, struct address address)
{
    return address_equal(address_pair_like(own, address), address);
}

/* To the manager that the kernel would have steered it to. */
static enum ipsec_drop deliver_gtpu(struct gateway *gateway, unsigned service,
                                    const struct datagram *datagram)
{
    struct reader reader = reader_of(datagram->payload);
    struct packet_message *message = message_new(MESSAGE_PACKET, sizeof *message + reader.left);

    message->entry = (struct entry){ARRIVES_IN_TUNNEL, (uint8_t)service};
    message->from = datagram->from;
    message->length = reader.left;
    memcpy(message->wire, reader.next, reader.left);
    read_skip(&reader, GTPU_TEID_OFFSET);
    return offer(gateway, read_u32(&reader) % gateway->actor.node->config->workers, &message->header);
}

static enum ipsec_drop deliver_udp(struct tunnel_end *end, const struct datagram *datagram)
{
    const struct node *node = end->gateway->actor.node;
    const struct config *config = end->gateway->actor.config;
    struct endpoint to = datagram->to;
    bool is_pfcp = to.port == PFCP_PORT && is_at(&config->pfcp.address, to.address);
    bool is_bfd = (to.port == BFD_SINGLE_HOP_PORT || to.port == BFD_MULTIHOP_PORT) && config->bfd.count > 0;

    if (is_pfcp || is_bfd)
        return offer(end->gateway, is_pfcp ? node_control_lane(node) : node_monitor_lane(node),
                     datagram_message_new(datagram, (struct bytes){0}));
    for (unsigned service = 0; to.port == GTPU_PORT && service < config->gtpu.count; service++)
        if (is_at(&config->gtpu.items[service].address, to.address))
            return deliver_gtpu(end->gateway, service, datagram);
    return IPSEC_DROP_NO_SERVICE;
}

static bool is_served(const struct config *config, struct address address)
{
    FOR_EACH (service, config->gtpu)
        if (is_at(&service->address, address))
            return true;
    return is_at(&config->pfcp.address, address);
}

static enum ipsec_drop deliver(struct esp_tunnel *esp, struct datagram *datagram)
{
    struct tunnel_end *end = end_of(esp);

    if (datagram->protocol == IPPROTO_UDP)
        return datagram->from.port ? deliver_udp(end, datagram) : IPSEC_DROP_MALFORMED;
    if (!is_served(end->gateway->actor.config, datagram->to.address) || !inner_turn_echo(datagram))
        return IPSEC_DROP_NO_SERVICE;
    esp_tunnel_send(esp, datagram);
    return IPSEC_ACCEPTED;
}

static void report(struct esp_tunnel *esp, struct esp_report news)
{
    struct tunnel_end *end = end_of(esp);
    struct actor *actor = &end->gateway->actor;
    struct esp_report_message *message = message_new(MESSAGE_ESP_REPORT, sizeof *message);

    message->report = news;
    actor_send(actor, node_sa_lane(actor->node, end->index), &message->header);
}

/* A request that shows a cookie has a limit of its own, which a blind flood does not use up. */
static enum ipsec_drop take_ike(struct tunnel_end *end, struct ike_path from, struct bytes wire)
{
    struct actor *actor = &end->gateway->actor;
    struct ike_header header;

    if (wire.length > IKE_MAX_RECEIVED)
        return IPSEC_DROP_OVERSIZED;
    if (!ike_read_header(wire, &header) || from.port == 0)
        return IPSEC_DROP_MALFORMED;
    if (header.exchange == IKE_SA_INIT && !(header.flags & IKE_FLAG_RESPONSE) &&
        !rate_limit_allows(&end->openings[header.first_payload == PAYLOAD_NOTIFY], actor->now, OPENING_RATE,
                           OPENING_BURST))
        return IPSEC_DROP_THROTTLED;
    return offer(end->gateway, node_sa_lane(actor->node, end->index),
                 ike_wire_message_new(end->index, from, wire));
}

static enum ipsec_drop take(struct tunnel_end *end, enum gateway_port port, struct bytes packet,
                            uint16_t from)
{
    struct reader reader = reader_of(packet);

    if (port == GATEWAY_IKE)
        return take_ike(end, (struct ike_path){from, false}, packet);
    if (port == GATEWAY_NAT && packet.length == 1 && packet.data[0] == IKE_KEEPALIVE)
        return IPSEC_ACCEPTED;
    if (port == GATEWAY_NAT && read_u32(&reader) == 0)
        return take_ike(end, (struct ike_path){from, true}, read_rest(&reader));
    esp_tunnel_receive(&end->esp, packet, port == GATEWAY_NAT ? from : 0, end->gateway->actor.now);
    return IPSEC_ACCEPTED;
}

/* A stranger's packet is counted with the first tunnel of the address that it came to. */
void gateway_take(struct gateway_address *local, enum gateway_port port, struct bytes packet,
                  struct endpoint from)
{
    struct tunnel_end *first = NULL;

    for (unsigned i = 0; i < local->gateway->tunnel_count; i++) {
        struct tunnel_end *end = local->gateway->tunnels[i];
        if (end->local != local)
            continue;
        if (address_equal(end->esp.config->peer, from.address)) {
            enum ipsec_drop drop = take(end, port, packet, from.port);
            end->esp.counters.drops[drop] += drop != IPSEC_ACCEPTED;
            return;
        }
        first = first ? first : end;
    }
    if (first)
        first->esp.counters.drops[IPSEC_DROP_UNKNOWN_PEER]++;
    log_limited(LOG_INFO, "IPsec from %s is dropped: no tunnel on %s has that peer",
                address_text(from.address).text, address_text(local->address).text);
}

/* The actor. */

static void receive(struct actor *actor, struct message *message)
{
    struct tunnel_end **tunnels = gateway_of(actor)->tunnels;

    if (message->type == MESSAGE_DATAGRAM) {
        send_by_selectors(gateway_of(actor), &((const struct datagram_message *)message)->datagram);
    } else if (message->type == MESSAGE_IKE) {
        const struct ike_wire_message *ike = (const struct ike_wire_message *)message;
        send_ike(tunnels[ike->tunnel], ike);
    } else {
        const struct esp_order_message *order = (const struct esp_order_message *)message;
        esp_tunnel_obey(&tunnels[order->tunnel]->esp, &order->order, actor->now);
    }
    free(message);
}

static size_t queued_bytes(const struct gateway *gateway)
{
    size_t bytes = 0;

    for (unsigned i = 0; i < gateway->address_count; i++)
        for (int port = GATEWAY_NAT; port <= GATEWAY_RAW; port++)
            if (gateway->addresses[i].sockets[port].output)
                bytes += udp_queued(gateway->addresses[i].sockets[port].source.fd);
    return bytes;
}

static void end_round(struct actor *actor)
{
    struct gateway *gateway = gateway_of(actor);

    for (unsigned i = 0; i < gateway->tunnel_count; i++)
        esp_tunnel_rest(&gateway->tunnels[i]->esp);
    gateway_flush(gateway);
    gateway->queued_bytes = actor->last_round.more ? queued_bytes(gateway) : 0;
}

static void start(struct actor *actor)
{
    gateway_of(actor)->thread = pthread_self();
    gateway_of(actor)->has_thread = true;
}

void gateway_add_slot(struct gateway *gateway)
{
    static const struct esp_hooks hooks = {send_esp, deliver, report};
    struct tunnel_end *end = allocate(sizeof *end);

    end->gateway = gateway;
    end->index = gateway->tunnel_count++;
    end->esp.config = &end->settings.config;
    end->esp.hooks = &hooks;
    gateway->tunnels[end->index] = end;
}

void gateway_fill(struct tunnel_end *end, const struct config_tunnel *config)
{
    tunnel_settings_copy(&end->settings, config);
    end->local = gateway_find_address(end->gateway, config->local);
}

void gateway_vacate(struct tunnel_end *end)
{
    esp_tunnel_clear(&end->esp);
    end->gateway->former_drops += ipsec_drops_sum(end->esp.counters.drops);
    end->esp.counters = (struct esp_counters){0};
    end->local = NULL;
}

static void free_gateway(struct actor *actor)
{
    struct gateway *gateway = gateway_of(actor);

    for (unsigned i = 0; i < gateway->tunnel_count; i++) {
        gateway_vacate(gateway->tunnels[i]);
        free(gateway->tunnels[i]);
    }
    gateway->tunnel_count = 0;
    gateway_close_unused(gateway);
    actor_destroy(actor);
    free(gateway);
}

/* It polls, since epoll forgets a socket that is closed. */
bool gateway_make(struct node *node, struct error *error)
{
    static const struct actor_type type = {.name = "ipsec-gateway",
                                           .polls = true,
                                           .free = free_gateway,
                                           .receive = receive,
                                           .start = start,
                                           .end_round = end_round};
    struct gateway *gateway = allocate(sizeof *gateway);
    unsigned sources = GATEWAY_PORTS * COUNT_OF(gateway->addresses);

    return actor_init(&gateway->actor, &type, node, node_gateway_lane(node), sources, 1, error);
}
