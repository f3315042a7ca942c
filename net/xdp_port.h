/*
 * One worker's use of AF_XDP. It gets the same bursts as from a GTP-U socket or a TUN queue, and offers this
 * what it would otherwise give to one of those. Only that worker may call.
 */
#pragma once

#include "net/frame.h"
#include "net/loop.h"
#include "net/xdp.h"

struct xdp_owner {
    void *context;
    void (*take)(void *context, enum xdp_kind kind, uint8_t via, const struct loop_burst *burst);
    /*
     * Sends what waits for the sockets and TUN queues, so that a frame of the same flow does not overtake it.
     */
    void (*flush_sockets)(void *context);
};

/* Of one interface. */
struct xdp_counts {
    uint64_t received, sent;
    uint64_t invalid;  /* received, and such as the kernel would have discarded */
    uint64_t overruns; /* dropped by the kernel, before they were received */
    uint64_t unsent;   /* dropped, because the link was behind or would not take them */
};

struct xdp_port;

/* How many sources a port adds to its loop. `xdp` may be NULL. */
unsigned xdp_port_sources(const struct xdp *xdp);
struct xdp_port *xdp_port_new(struct xdp *xdp, unsigned worker, struct xdp_owner owner);
bool xdp_port_join(struct xdp_port *port, struct loop *loop, struct error *error);
void xdp_port_free(struct xdp_port *port);
struct xdp_counts xdp_port_counts(const struct xdp_port *port, unsigned interface);

void xdp_port_begin_round(struct xdp_port *port);
/* Hands over all that has come. Call it before taking anything from a socket, which may have come later. */
void xdp_port_catch_up(struct xdp_port *port);
/* False if some frames must wait: call again soon. */
bool xdp_port_flush(struct xdp_port *port);

/* If these are false, the packet is for the socket or the TUN queue, and nothing of its flow still waits
 * here. */
bool xdp_port_send_datagram(struct xdp_port *port, struct frame_datagram *datagram);
bool xdp_port_send_packet(struct xdp_port *port, unsigned network, const struct ip_packet *packet);
