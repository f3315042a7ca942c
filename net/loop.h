/*
 * One thread's I/O: io_uring where the kernel allows it, else epoll and mmsg.
 *
 * Any thread may make a loop and add its sources. From loop_start() on, one thread alone uses it.
 */
#pragma once

#include "core/config.h"

enum loop_source_kind {
    LOOP_UDP,     /* a socket: the handler gets each datagram, with GRO undone */
    LOOP_PACKETS, /* a TUN queue: the handler gets each packet */
    LOOP_WAKEUP,  /* anything else: the handler is told that it is readable */
};

enum {
    LOOP_BURST = 32
};

/* Packets of one source, in order. Their bytes last until the handler returns, and are its to change. */
struct loop_burst {
    unsigned count;
    struct bytes data[LOOP_BURST];
    struct endpoint from[LOOP_BURST]; /* of LOOP_UDP */
};

/* Stays where it is for as long as the loop lives. */
struct loop_source {
    enum loop_source_kind kind;
    int fd;
    /* `data` lasts until it returns. `from` is NULL except for LOOP_UDP. */
    void (*handle)(struct loop_source *source, struct bytes data, const struct endpoint *from);
    /* Optional, in its place. */
    void (*handle_burst)(struct loop_source *source, const struct loop_burst *burst);
};

/* What one loop_dispatch() did. */
struct loop_round {
    unsigned packets;
    bool more; /* a source may have had more than its share */
};

struct loop;

/* Whether this process may use all that the io_uring back end needs. If not, `why` says so. */
bool loop_uring_works(struct error *why);

/* `io` is not CONFIG_IO_AUTO. `sources` is how many will be added at most. */
struct loop *loop_new(enum config_io io, unsigned sources, struct error *error);
void loop_free(struct loop *loop);
bool loop_add(struct loop *loop, struct loop_source *source, struct error *error);

void loop_start(struct loop *loop);
/* Returns when a source is ready, or after `timeout`, which may be 0 or NEVER. */
void loop_wait(struct loop *loop, nanos timeout);
struct loop_round loop_dispatch(struct loop *loop);
/* For the handler of a LOOP_WAKEUP source that reads packets itself. */
void loop_count_packets(struct loop *loop, unsigned count);
/* Lets go of the sources, so that closing them frees their addresses at once. */
void loop_stop(struct loop *loop);

/* Writes one frame to a TUN queue, in order. Its bytes must stay until the next loop_flush(). */
void loop_write(struct loop *loop, int fd, struct bytes packet);
void loop_flush(struct loop *loop);
uint64_t loop_failed_writes(const struct loop *loop);
