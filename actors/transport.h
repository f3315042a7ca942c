/* The one way by which PFCP enters and leaves the control thread. */
#pragma once

#include "actors/node.h"

struct control;

struct transport {
    struct transport_socket {
        struct loop_source source;
        struct control *control;
        struct udp_batch *output;
        bool is_bulk;
        bool is_protected; /* PFCP then passes only through IPsec */
    } sockets[FAMILIES];
    uint64_t unprotected, congested; /* dropped messages */
    unsigned decrypted;              /* datagrams from the IPsec gateway, since transport_backlog() */
    uint32_t buffered;               /* how many usual requests fill half a socket's buffer */
    struct rate_limit calm;
    nanos storm_until;
};

/* From then on, each datagram goes to demux_take_datagram(). */
bool transport_open(struct control *control, struct error *error);
void transport_close(struct transport *transport);
/* After the tunnels have changed. */
void transport_protect(struct control *control);

/* A MESSAGE_DATAGRAM from the IPsec gateway. */
void transport_take_decrypted(struct control *control, const struct message *message);

/* The messages that were taken since the last call, and those that still wait: in sockets, or with IPsec. */
struct transport_backlog {
    uint32_t served, waiting;
} transport_backlog(struct control *control);
/* How many may wait there before new sessions are refused. */
uint32_t transport_capacity(const struct transport *transport);

/* It leaves at the end of the round. */
void transport_send(struct control *control, struct endpoint to, struct bytes message);
/* With UDP GRO and GSO a message costs far less, but a packet capture on this host shows several as one. */
void transport_set_bulk(struct transport *transport, bool is_bulk);
void transport_flush(struct transport *transport);
/* Messages that the kernel would not send. */
uint64_t transport_unsent(const struct transport *transport);
