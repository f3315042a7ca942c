/* What the loop's two back ends share. For net/ only. */
#pragma once

#include <sys/socket.h>

#include "net/loop.h"
#include "net/udp.h"

enum {
    LOOP_CONTROL_SIZE = CMSG_SPACE(sizeof(int)),
    /* The largest datagram with its headers. Not a power of two, so that buffers spread over the cache. */
    LOOP_BUFFER_SIZE = 65536 + 5 * CACHE_LINE,
};

struct loop_backend {
    void (*free)(struct loop *loop);
    bool (*add)(struct loop *loop, struct loop_source *source, struct error *error);
    void (*start)(struct loop *loop);
    void (*wait)(struct loop *loop, nanos timeout);
    void (*dispatch)(struct loop *loop);
    void (*stop)(struct loop *loop);
    void (*write)(struct loop *loop, int fd, struct bytes packet);
    void (*flush)(struct loop *loop);
};

/* Each back end's state starts with this. */
struct loop {
    const struct loop_backend *backend;
    struct loop_round round;
    uint64_t failed_writes;
    struct loop_source *burst_source;
    struct loop_burst burst;
};

struct loop *loop_uring_new(unsigned sources, struct error *error);
struct loop *loop_epoll_new(unsigned sources, struct error *error);

/* Page-aligned, and resident only as far as it is used. NULL if there is no memory. */
void *loop_map(size_t size);
void loop_unmap(void *memory, size_t size);

/* `header` has the sender and the control messages. */
void loop_deliver_datagram(struct loop *loop, struct loop_source *source, struct bytes data,
                           struct msghdr *header);
void loop_deliver_packet(struct loop *loop, struct loop_source *source, struct bytes data);
/* Delivered data must stay until this is called. */
void loop_end_burst(struct loop *loop);
