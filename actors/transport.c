#include "actors/transport.h"

#include "actors/control.h"
#include "actors/demux.h"
#include "net/udp_batch.h"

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
            {LOOP_UDP, fd, .handle = on_datagram}, control, udp_batch_new(fd, false)};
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

void transport_send(struct control *control, struct endpoint to, struct bytes message)
{
    struct udp_batch *output = control->transport.sockets[family_of(to.address)].output;

    /* In an overload, sending is most of what a refusal costs. At other times a capture is to show each
     * message. */
    udp_batch_set_segments(output, admission_is_protecting(&control->load.admission, control->actor.now));
    udp_batch_add(output, &to, 0, message, (struct bytes){0});
}

void transport_flush(struct transport *transport)
{
    for (unsigned family = 0; family < FAMILIES; family++)
        if (transport->sockets[family].output)
            udp_batch_flush(transport->sockets[family].output);
}
