#include "actors/ipsec.h"

#include <netinet/in.h>
#include <stdlib.h>

#include "actors/ipsec_reload.h"

struct message *datagram_message_new(const struct datagram *datagram, struct bytes header)
{
    size_t length = header.length + datagram->payload.length;
    struct datagram_message *message = message_new(MESSAGE_DATAGRAM, sizeof *message + length);
    struct writer data = writer_of(message->data, length);

    write_bytes(&data, header);
    write_bytes(&data, datagram->payload);
    message->datagram = *datagram;
    message->datagram.payload = writer_bytes(&data);
    return &message->header;
}

struct message *ike_wire_message_new(unsigned tunnel, struct ike_path path, struct bytes wire)
{
    struct ike_wire_message *message = message_new(MESSAGE_IKE, sizeof *message + wire.length);
    struct writer data = writer_of(message->wire, wire.length);

    write_bytes(&data, wire);
    message->tunnel = tunnel;
    message->path = path;
    message->length = wire.length;
    return &message->header;
}

static struct prefix *copy_subnets(struct prefix *room, const config_subnets *subnets)
{
    return memcpy(room, subnets->items, subnets->count * sizeof *room);
}

void tunnel_settings_copy(struct tunnel_settings *settings, const struct config_tunnel *config)
{
    memset(settings, 0, sizeof *settings);
    memcpy(&settings->config, config, sizeof *config);
    settings->config.local_subnet.items = copy_subnets(settings->local_subnet, &config->local_subnet);
    settings->config.peer_subnet.items = copy_subnets(settings->peer_subnet, &config->peer_subnet);
}

bool ipsec_offer(struct actor *from, const struct datagram *datagram, struct bytes header)
{
    struct datagram udp = *datagram;

    udp.protocol = IPPROTO_UDP;
    struct message *message = datagram_message_new(&udp, header);
    if (actor_offer(from, node_gateway_lane(from->node), message))
        return true;
    free(message);
    return false;
}

enum ipsec_outcome ipsec_send(struct actor *from, const struct datagram *datagram, struct bytes header)
{
    if (!config_tunnel_between(from->config, datagram->from.address, datagram->to.address))
        return IPSEC_NOT_COVERED;
    return ipsec_offer(from, datagram, header) ? IPSEC_TAKEN : IPSEC_CONGESTED;
}

bool ipsec_allows_clear_gtpu(const struct config *config, unsigned service, struct address peer)
{
    const struct config_service *own = &config->gtpu.items[service];

    return !own->is_inner && !config_tunnel_between(config, address_pair_like(&own->address, peer), peer);
}

enum ipsec_outcome ipsec_send_gtpu(struct actor *from, unsigned service, struct endpoint to, uint8_t tos,
                                   struct bytes header, struct bytes payload)
{
    const struct config_service *own = &from->config->gtpu.items[service];
    struct datagram datagram = {.from = {address_pair_like(&own->address, to.address), GTPU_PORT},
                                .to = to,
                                .tos = tos,
                                .payload = payload};
    enum ipsec_outcome outcome = ipsec_send(from, &datagram, header);

    return outcome == IPSEC_NOT_COVERED && own->is_inner ? IPSEC_REFUSED : outcome;
}

bool ipsec_make(struct node *node, struct error *error)
{
    struct ipsec_reload first = {.config = node->config};

    if (!gateway_make(node, error))
        return false;
    bool is_ready = ipsec_prepare_reload(node, &first, error);
    ipsec_finish_reload(node, &first, is_ready);
    return is_ready;
}

void ipsec_wind_down(struct node *node)
{
    for (unsigned i = 0; i < node->sa_actors; i++) {
        struct actor *actor = node->actors[node_sa_lane(node, i)];
        if (actor->is_running)
            actor_call(actor, sa_actor_leave, NULL);
        actor_stop(actor);
    }
}
