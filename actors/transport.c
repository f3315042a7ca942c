#include "actors/transport.h"

#include <netinet/udp.h>

#include "actors/control.h"
#include "actors/demux.h"
#include "actors/ipsec.h"
#include "actors/trace.h"
#include "net/udp.h"
#include "net/udp_batch.h"

enum {
    STORM_RATE = 25000, /* messages a second */
    /* What the kernel charges a socket for a request of the usual size. */
    DATAGRAM_COST = 1280,
};

static void note(struct control *control, struct bytes datagram, struct endpoint remote, bool is_sent)
{
    control->counters[is_sent ? COUNT_PFCP_BYTES_TX : COUNT_PFCP_BYTES_RX] += datagram.length;
    if (trace_is_on(&control->actor))
        trace_pfcp(control, datagram, remote, is_sent);
}

static void take(struct control *control, struct endpoint from, struct bytes datagram)
{
    note(control, datagram, from, false);
    demux_take_datagram(control, from, datagram);
}

static void on_datagram(struct loop_source *source, struct bytes data, const struct endpoint *from)
{
    struct transport_socket *socket = CONTAINER_OF(source, struct transport_socket, source);

    if (!socket->is_protected) {
        take(socket->control, *from, data);
        return;
    }
    socket->control->transport.unprotected++;
    log_limited(LOG_WARNING,
                "PFCP from %s is dropped: it came in the clear to an address that IPsec protects",
                address_text(from->address).text);
}

static bool divert_to_ipsec(void *owner, const struct endpoint *to, uint8_t tos, struct bytes header,
                            struct bytes payload)
{
    struct control *control = owner;
    struct endpoint from = {address_pair_like(&control->config->pfcp.address, to->address), PFCP_PORT};
    enum ipsec_outcome outcome = ipsec_send(
        &control->actor, &(struct datagram){.from = from, .to = *to, .tos = tos, .payload = payload}, header);

    control->transport.unprotected += outcome == IPSEC_NOT_COVERED;
    control->transport.congested += outcome == IPSEC_CONGESTED;
    return true;
}

/* An address that was only inside a tunnel must not come out into the open when the tunnel is removed. */
static bool is_stranded(const struct transport_socket *socket, struct address own)
{
    if (!socket->is_protected || node_host_has(own))
        return false;
    log_warning("PFCP on %s is cut off: no tunnel covers that address, and this host does not have it",
                address_text(own).text);
    return true;
}

void transport_protect(struct control *control)
{
    for (unsigned family = 0; family < FAMILIES; family++) {
        struct transport_socket *socket = &control->transport.sockets[family];
        struct address own = address_in_family(&control->config->pfcp.address, family);
        if (!socket->output)
            continue;
        socket->is_protected = config_is_protected(control->config, own) || is_stranded(socket, own);
        udp_batch_divert(socket->output, socket->is_protected ? divert_to_ipsec : NULL, control);
    }
}

bool transport_open(struct control *control, struct error *error)
{
    for (unsigned family = 0; family < FAMILIES; family++) {
        struct transport_socket *socket = &control->transport.sockets[family];
        int fd = control->actor.node->pfcp_fds[family];
        if (fd < 0)
            continue;
        *socket = (struct transport_socket){
            {LOOP_UDP, fd, .handle = on_datagram}, .control = control, .output = udp_batch_new(fd, false)};
        /* The kernel allows twice the nominal size. */
        control->transport.buffered = (uint32_t)(udp_receive_buffer(fd) / DATAGRAM_COST);
        if (!loop_add(control->actor.loop, &socket->source, error))
            return false;
    }
    transport_protect(control);
    return true;
}

void transport_close(struct transport *transport)
{
    for (unsigned family = 0; family < FAMILIES; family++)
        udp_batch_free(transport->sockets[family].output);
}

/* In a storm, sending one by one is much of the work. At other times a capture is to show each message. */
static bool is_storm(struct control *control)
{
    struct transport *transport = &control->transport;
    nanos now = control->actor.now;

    if (!rate_limit_allows(&transport->calm, now, STORM_RATE, STORM_RATE / 10))
        transport->storm_until = now + 100 * MILLISECOND;
    return now < transport->storm_until || admission_is_protecting(&control->load.admission, now);
}

void transport_take_decrypted(struct control *control, const struct message *message)
{
    const struct datagram *datagram = &((const struct datagram_message *)message)->datagram;

    control->transport.decrypted++;
    take(control, datagram->from, datagram->payload);
}

static bool is_protected(const struct transport *transport)
{
    return transport->sockets[0].is_protected || transport->sockets[1].is_protected;
}

uint32_t transport_capacity(const struct transport *transport)
{
    return is_protected(transport) ? MIN(transport->buffered, ACTOR_MAILBOX_DEPTH / 2) : transport->buffered;
}

/* Answers wait on their way out too, and are lost there as surely. */
static size_t waiting_with_ipsec(const struct control *control)
{
    const struct node *node = control->actor.node;
    struct actor *gateway = node->actors[node_gateway_lane(node)];

    return gateway_of(gateway)->queued_bytes / DATAGRAM_COST +
           mailbox_depth(control->actor.mailbox, gateway->lane) +
           mailbox_depth(gateway->mailbox, control->actor.lane);
}

/* The kernel is asked only after a round that did not empty the sockets. */
struct transport_backlog transport_backlog(struct control *control)
{
    struct transport *transport = &control->transport;
    struct loop_round round = control->actor.last_round;
    size_t waiting = is_protected(transport) ? waiting_with_ipsec(control) : 0;
    uint32_t served = round.packets + transport->decrypted;

    for (unsigned family = 0; round.more && family < FAMILIES; family++)
        if (transport->sockets[family].output)
            waiting += udp_queued(transport->sockets[family].source.fd) / DATAGRAM_COST;
    transport->decrypted = 0;
    return (struct transport_backlog){served, (uint32_t)waiting};
}

void transport_send(struct control *control, struct endpoint to, struct bytes message)
{
    struct udp_batch *output = control->transport.sockets[family_of(to.address)].output;

    note(control, message, to, true);
    udp_batch_set_segments(output, is_storm(control));
    udp_batch_add(output, &to, 0, UDP_NO_FLOW, message, (struct bytes){0});
}

/*
 * An aggregate that is read without UDP_GRO would pass for one datagram, so the socket must be empty first.
 */
static void set_bulk(struct transport_socket *socket, bool is_bulk)
{
    udp_set_option(socket->source.fd, IPPROTO_UDP, UDP_GRO, is_bulk);
    socket->is_bulk = is_bulk || udp_queued(socket->source.fd) > 0;
    if (socket->is_bulk != is_bulk)
        udp_set_option(socket->source.fd, IPPROTO_UDP, UDP_GRO, true);
}

void transport_set_bulk(struct transport *transport, bool is_bulk)
{
    for (struct transport_socket *socket = transport->sockets; socket < transport->sockets + FAMILIES;
         socket++)
        if (socket->output && socket->is_bulk != is_bulk)
            set_bulk(socket, is_bulk);
}

uint64_t transport_unsent(const struct transport *transport)
{
    uint64_t sum = 0;

    for (unsigned family = 0; family < FAMILIES; family++)
        if (transport->sockets[family].output)
            sum += udp_batch_failures(transport->sockets[family].output);
    return sum;
}

void transport_flush(struct transport *transport)
{
    for (unsigned family = 0; family < FAMILIES; family++)
        if (transport->sockets[family].output)
            udp_batch_flush(transport->sockets[family].output);
}
