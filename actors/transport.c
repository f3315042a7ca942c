#include "actors/transport.h"

#include <netinet/udp.h>

#include "actors/control.h"
#include "actors/demux.h"
#include "net/udp.h"
#include "net/udp_batch.h"

enum {
    STORM_RATE = 25000 /* messages a second */
};

static void on_datagram(struct loop_source *source, struct bytes data, const struct endpoint *from)
{
    demux_take_datagram(CONTAINER_OF(source, struct transport_socket, source)->control, data, *from);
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
        if (!loop_add(control->actor.loop, &socket->source, error))
            return false;
    }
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

void transport_send(struct control *control, struct endpoint to, struct bytes message)
{
    udp_batch_add(control->transport.sockets[family_of(to.address)].output, &to, 0, message,
                  (struct bytes){0});
}

/* An aggregate that is read without UDP_GRO would pass for one datagram, so the socket must be empty first.
 */
static void set_bulk(struct transport_socket *socket, bool is_bulk)
{
    udp_set_option(socket->source.fd, IPPROTO_UDP, UDP_GRO, is_bulk);
    socket->is_bulk = is_bulk || udp_queued(socket->source.fd) > 0;
    if (socket->is_bulk != is_bulk)
        udp_set_option(socket->source.fd, IPPROTO_UDP, UDP_GRO, true);
    udp_batch_set_segments(socket->output, is_bulk);
}

void transport_set_bulk(struct transport *transport, bool is_bulk)
{
    for (struct transport_socket *socket = transport->sockets; socket < transport->sockets + FAMILIES;
         socket++)
        if (socket->output && socket->is_bulk != is_bulk)
            set_bulk(socket, is_bulk);
}

void transport_flush(struct transport *transport)
{
    for (unsigned family = 0; family < FAMILIES; family++)
        if (transport->sockets[family].output)
            udp_batch_flush(transport->sockets[family].output);
}
