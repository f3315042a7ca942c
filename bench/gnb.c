#include "bench/gnb.h"

#include <stdlib.h>

struct gnb *gnb_open(struct address_pair address, struct error *error)
{
    const struct address families[] = {address.v4, address.v6};
    struct gnb *gnb = malloc(sizeof *gnb);

    if (!gnb) {
        error_set(error, "out of memory");
        return NULL;
    }
    gnb->address = address;
    gnb->fds[0] = gnb->fds[1] = -1;
    for (size_t i = 0; i < COUNT_OF(families); i++) {
        if (!address_is_set(families[i]))
            continue;
        gnb->fds[i] = peers_open((struct endpoint){families[i], GTPU_PORT}, "--gnb", error);
        if (gnb->fds[i] < 0) {
            gnb_close(gnb);
            return NULL;
        }
    }
    return gnb;
}

void gnb_close(struct gnb *gnb)
{
    for (size_t i = 0; gnb && i < COUNT_OF(gnb->fds); i++)
        peers_close(&gnb->fds[i]);
    free(gnb);
}

struct address gnb_choose(const struct gnb *gnb, const struct address_pair *addresses)
{
    if (gnb->fds[0] >= 0 && address_is_set(addresses->v4))
        return addresses->v4;
    return gnb->fds[1] >= 0 ? addresses->v6 : (struct address){0};
}

int gnb_fd_towards(const struct gnb *gnb, struct address address)
{
    return gnb->fds[address_is_v4(address) ? 0 : 1];
}

void gnb_write_gpdu(struct writer *datagram, const struct gnb_tunnel *tunnel, struct bytes packet)
{
    struct gtpu_header header = {.type = GTPU_GPDU, .teid = tunnel->teid, .container = tunnel->container};

    gtpu_write_header(datagram, &header, packet.length);
    write_bytes(datagram, packet);
}

bool gnb_send(struct gnb *gnb, const struct gnb_tunnel *tunnel, struct bytes packet)
{
    struct writer datagram = writer_of(gnb->datagram, sizeof gnb->datagram);

    gnb_write_gpdu(&datagram, tunnel, packet);
    return !datagram.failed &&
           peers_send(gnb_fd_towards(gnb, tunnel->address), (struct endpoint){tunnel->address, GTPU_PORT},
                      writer_bytes(&datagram));
}

static void answer_echo(int fd, struct endpoint to, uint16_t sequence)
{
    uint8_t buffer[32];
    struct writer response = writer_of(buffer, sizeof buffer);

    gtpu_write_echo_response(&response, sequence);
    peers_send(fd, to, writer_bytes(&response));
}

/* What is no GTP-U comes out with type 0. */
bool gnb_receive(struct gnb *gnb, struct gtpu_message *message)
{
    struct writer datagram = writer_of(gnb->datagram, sizeof gnb->datagram);
    struct endpoint from;

    for (size_t i = 0; i < COUNT_OF(gnb->fds); i++) {
        if (!peers_receive(gnb->fds[i], &datagram, &from))
            continue;
        if (!gtpu_read(writer_bytes(&datagram), message))
            *message = (struct gtpu_message){0};
        if (message->type == GTPU_ECHO_REQUEST)
            answer_echo(gnb->fds[i], from, message->sequence);
        return true;
    }
    return false;
}
