/*
 * One queue of an interface, as AF_XDP sockets: its memory, and one socket for each thread.
 *
 * A socket's two rings are its thread's alone. But the kernel has one fill ring and one completion ring a
 * queue, so the threads take turns at those, once for a batch.
 */
#pragma once

#include <ck_spinlock.h>
#include <xdp/xsk.h>

#include "core/bytes.h"

enum {
    XDP_BATCH = 64,
    XDP_SEND_RING = 1024,
};

struct xdp_queue_settings {
    const char *interface;
    unsigned index, sockets;
    unsigned ring;       /* frames that a socket may have received and not yet read; a power of two */
    unsigned frame_size; /* 2048 or 4096 */
    uint16_t bind_flags; /* XDP_COPY, XDP_ZEROCOPY or neither */
};

struct xdp_socket {
    _Alignas(CACHE_LINE) struct xdp_queue *queue;
    struct xsk_socket *xsk;
    int fd;
    struct xsk_ring_cons received;
    struct xsk_ring_prod sending;
    uint8_t *memory;
    unsigned frame_size;
    unsigned prefetched; /* of those that have come */
    unsigned unsent;     /* written since the last flush */
    uint64_t discarded;  /* frames that the driver would not take */
    unsigned spare_count, read_count;
    uint64_t spare[XDP_BATCH], read[8 * XDP_BATCH];
};

struct xdp_queue;

/* NULL with errno set. */
struct xdp_queue *xdp_queue_open(const struct xdp_queue_settings *settings);
void xdp_queue_close(struct xdp_queue *queue);
struct xdp_socket *xdp_queue_socket(struct xdp_queue *queue, unsigned index);
bool xdp_queue_is_zero_copy(const struct xdp_queue *queue);
/* The longest frame that it can receive. */
size_t xdp_queue_capacity(unsigned frame_size);
/* Frames that the kernel dropped for lack of room. Any thread may call. */
uint64_t xdp_socket_overruns(const struct xdp_socket *socket);

/* How many frames have come. */
unsigned xdp_socket_waiting(struct xdp_socket *socket);
/* Up to XDP_BATCH of them. They last until the next call of this or of xdp_socket_recycle(). */
unsigned xdp_socket_receive(struct xdp_socket *socket, struct bytes *frames, unsigned count);
void xdp_socket_recycle(struct xdp_socket *socket);

/* Room for the next frame. It has none while the link is behind. */
struct writer xdp_socket_begin(struct xdp_socket *socket);
/* It leaves by the next flush at the latest. */
void xdp_socket_send(struct xdp_socket *socket, const struct writer *frame);
/* False if the link had no room for all: call again soon. */
bool xdp_socket_flush(struct xdp_socket *socket);
