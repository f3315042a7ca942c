#include "actors/ipsec.h"

#include <netinet/in.h>
#include <stdlib.h>
#include <sys/prctl.h>

struct message *datagram_message_new(unsigned tunnel, const struct datagram *datagram, struct bytes header)
{
    size_t length = header.length + datagram->payload.length;
    struct datagram_message *message = message_new(MESSAGE_DATAGRAM, sizeof *message + length);
    struct writer data = writer_of(message->data, length);

    write_bytes(&data, header);
    write_bytes(&data, datagram->payload);
    message->tunnel = tunnel;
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

enum ipsec_outcome ipsec_send(struct actor *from, const struct datagram *datagram, struct bytes header)
{
    const struct config *config = from->node->config;
    const struct config_tunnel *tunnel =
        config_tunnel_between(config, datagram->from.address, datagram->to.address);

    if (!tunnel)
        return IPSEC_NOT_COVERED;
    struct datagram udp = *datagram;
    udp.protocol = IPPROTO_UDP;
    struct message *message = datagram_message_new((unsigned)(tunnel - config->ipsec.items), &udp, header);
    if (actor_offer(from, node_gateway_lane(from->node), message))
        return IPSEC_TAKEN;
    free(message);
    return IPSEC_CONGESTED;
}

bool ipsec_allows_clear_gtpu(const struct config *config, unsigned service, struct address peer)
{
    const struct config_service *own = &config->gtpu.items[service];

    return !own->is_inner && !config_tunnel_between(config, address_pair_like(&own->address, peer), peer);
}

enum ipsec_outcome ipsec_send_gtpu(struct actor *from, unsigned service, struct endpoint to, uint8_t tos,
                                   struct bytes header, struct bytes payload)
{
    const struct config_service *own = &from->node->config->gtpu.items[service];
    struct datagram datagram = {.from = {address_pair_like(&own->address, to.address), GTPU_PORT},
                                .to = to,
                                .tos = tos,
                                .payload = payload};
    enum ipsec_outcome outcome = ipsec_send(from, &datagram, header);

    return outcome == IPSEC_NOT_COVERED && own->is_inner ? IPSEC_REFUSED : outcome;
}

/* A tunnel is its end in the gateway and its SA actor. Each is freed with its actor. */
static bool add_tunnel(struct gateway *gateway, unsigned index, struct error *error)
{
    const struct tunnel_end *end = gateway_add_tunnel(gateway, index, error);

    if (!end)
        return false;
    bool encapsulates = end->esp.config->udp_encapsulation || !end->local->sockets[GATEWAY_RAW].output;
    return sa_actor_make(gateway->actor.node, index, encapsulates, error);
}

/* The SA actor's last words have the gateway wipe the tunnel's keys. */
static void end_tunnel(struct node *node, unsigned index)
{
    struct actor *actor = node->actors[node_sa_lane(node, index)];

    if (actor->is_running)
        actor_call(actor, sa_actor_leave, NULL);
    actor_stop(actor);
}

bool ipsec_make(struct node *node, struct error *error)
{
    if (node->config->ipsec.count == 0)
        return true;
    /* Guarded memory stays out of a core dump, but a key that is in use is in registers and on a stack too.
     */
    prctl(PR_SET_DUMPABLE, 0);
    struct gateway *gateway = cipher_init(error) ? gateway_make(node, error) : NULL;
    for (unsigned i = 0; gateway && i < node->config->ipsec.count; i++)
        if (!add_tunnel(gateway, i, error))
            return false;
    return gateway;
}

void ipsec_wind_down(struct node *node)
{
    for (unsigned i = 0; i < node->config->ipsec.count; i++)
        end_tunnel(node, i);
}
