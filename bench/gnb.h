/* The far end of the UPF's tunnels. It answers echo requests by itself. */
#pragma once

#include "bench/peers.h"
#include "gtpu/gtpu.h"

/* The UPF's end of a tunnel. */
struct gnb_tunnel {
    struct address address;
    uint32_t teid;
    struct gtpu_container container;
};

struct gnb {
    struct address_pair address;
    int fds[2]; /* IPv4 and IPv6, or -1 */
    uint8_t datagram[UINT16_MAX];
};

/* NULL on failure. */
struct gnb *gnb_open(struct address_pair address, struct error *error);
void gnb_close(struct gnb *gnb);

/* One of `addresses` that we can send to, or none. */
struct address gnb_choose(const struct gnb *gnb, const struct address_pair *addresses);
int gnb_fd_towards(const struct gnb *gnb, struct address address);

void gnb_write_gpdu(struct writer *datagram, const struct gnb_tunnel *tunnel, struct bytes packet);
bool gnb_send(struct gnb *gnb, const struct gnb_tunnel *tunnel, struct bytes packet);
/* False when nothing is waiting. The message lasts until the next call to send or receive. */
bool gnb_receive(struct gnb *gnb, struct gtpu_message *message);
