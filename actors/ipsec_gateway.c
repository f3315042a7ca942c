#include <netinet/in.h>

#include "actors/ipsec.h"
#include "bfd/packet.h"
#include "core/memory.h"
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
    struct udp_batch *output = end->local->sockets[port].output;

    if (output)
        udp_batch_add(output, &(struct endpoint){end->esp.config->peer, peer_port}, tos, header, payload);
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
    const struct config *config = node->config;
    struct endpoint to = datagram->to;
    bool is_pfcp = to.port == PFCP_PORT && is_at(&config->pfcp.address, to.address);
    bool is_bfd = (to.port == BFD_SINGLE_HOP_PORT || to.port == BFD_MULTIHOP_PORT) && config->bfd.count > 0;

    if (is_pfcp || is_bfd)
        return offer(end->gateway, is_pfcp ? node_control_lane(node) : node_monitor_lane(node),
                     datagram_message_new(end->index, datagram, (struct bytes){0}));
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
    if (!is_served(end->gateway->actor.node->config, datagram->to.address) || !inner_turn_echo(datagram))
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

    for (unsigned i = 0; i < CONFIG_MAX_TUNNELS; i++) {
        struct tunnel_end *end = local->gateway->tunnels[i];
        if (!end || end->local != local)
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
        const struct datagram_message *clear = (const struct datagram_message *)message;
        esp_tunnel_send(&tunnels[clear->tunnel]->esp, &clear->datagram);
    } else if (message->type == MESSAGE_IKE) {
        const struct ike_wire_message *ike = (const struct ike_wire_message *)message;
        send_ike(tunnels[ike->tunnel], ike);
    } else {
        const struct esp_order_message *order = (const struct esp_order_message *)message;
        esp_tunnel_obey(&tunnels[order->tunnel]->esp, &order->order, actor->now);
    }
    free(message);
}

/* ESP leaves before IKE, so that no deletion overtakes the last packets of its SA. */
static void end_round(struct actor *actor)
{
    struct gateway *gateway = gateway_of(actor);

    for (unsigned i = 0; i < CONFIG_MAX_TUNNELS; i++)
        if (gateway->tunnels[i])
            esp_tunnel_rest(&gateway->tunnels[i]->esp);
    for (unsigned i = 0; i < gateway->address_count; i++)
        for (int port = GATEWAY_RAW; port >= GATEWAY_IKE; port--)
            if (gateway->addresses[i].sockets[port].output)
                udp_batch_flush(gateway->addresses[i].sockets[port].output);
}

struct tunnel_end *gateway_add_tunnel(struct gateway *gateway, unsigned index, struct error *error)
{
    static const struct esp_hooks hooks = {send_esp, deliver, report};
    const struct config_tunnel *config = &gateway->actor.node->config->ipsec.items[index];
    struct gateway_address *local = gateway_listen(gateway, config->local, error);

    if (!local)
        return NULL;
    struct tunnel_end *end = gateway->tunnels[index] = allocate(sizeof *end);
    end->gateway = gateway;
    end->local = local;
    end->index = index;
    end->esp.config = config;
    end->esp.hooks = &hooks;
    return end;
}

void gateway_remove_tunnel(struct gateway *gateway, unsigned index)
{
    if (gateway->tunnels[index])
        esp_tunnel_clear(&gateway->tunnels[index]->esp);
    free(gateway->tunnels[index]);
    gateway->tunnels[index] = NULL;
}

static void free_gateway(struct actor *actor)
{
    struct gateway *gateway = gateway_of(actor);

    for (unsigned i = 0; i < CONFIG_MAX_TUNNELS; i++)
        gateway_remove_tunnel(gateway, i);
    actor_destroy(actor);
    gateway_close_sockets(gateway);
    free(gateway);
}

struct gateway *gateway_make(struct node *node, struct error *error)
{
    static const struct actor_type type = {
        .name = "ipsec-gateway", .free = free_gateway, .receive = receive, .end_round = end_round};
    struct gateway *gateway = allocate(sizeof *gateway);
    unsigned sources = GATEWAY_PORTS * CONFIG_MAX_TUNNELS;

    return actor_init(&gateway->actor, &type, node, node_gateway_lane(node), sources, 1, error) ? gateway
                                                                                                : NULL;
}
