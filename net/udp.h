/* UDP sockets: non-blocking, with buffers that take a burst, and free to fragment what outgrows the path. */
#pragma once

#include <netinet/in.h>

#include "core/address.h"
#include "core/error.h"

enum {
    UDP_BUFFER_SIZE = 64 << 20 /* a limit, not an allocation; over 50,000 full-size packets */
};

union socket_address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

/* Returns the length of `out`. */
socklen_t socket_address_from(struct endpoint endpoint, union socket_address *out);
struct endpoint socket_address_endpoint(const union socket_address *address);

/*
 * -1 on failure. `key` is the configuration key that the error tells the user to look at. If the port is in
 * use, it waits up to a second for a daemon that was killed to let go of it.
 */
int udp_open(struct endpoint local, const char *key, struct error *error);
/* For an address inside an IPsec tunnel, which the host need not have. So is `is_inner` below. */
int udp_open_inner(struct endpoint local, const char *key, struct error *error);
/*
 * With no wait, and on one device unless that is empty. After a failure, errno tells if the port is in use.
 */
int udp_open_at_once(struct endpoint local, const char *device, bool is_inner, const char *key,
                     struct error *error);
/* A raw socket, which the loop and a udp_batch can use like the others, with port 0. -1 sets errno. */
int udp_open_raw(struct address local, int protocol);
bool udp_set_option(int fd, int level, int name, int value);

/*
 * One GTP-U socket a worker on the same port, which must be free: a second ringwayd never joins in.
 * A packet goes to socket `TEID % count` as far as steering.h allows, and else by its addresses and ports.
 * Either way, a tunnel's packets from one port go to one socket. Without steering, UDP_GRO is on.
 */
bool udp_open_gtpu(struct endpoint local, bool is_inner, unsigned count, int *fds, const char *key,
                   struct error *error);

/* Has the kernel discard whatever reaches `fd` through one of these devices. */
bool udp_refuse_devices(int fd, const unsigned *ifindexes, size_t count, struct error *error);
/* Datagrams that the kernel dropped at this socket, as when its buffer was full. */
uint64_t udp_overruns(int fd);
/* The memory that its unread datagrams take, with the kernel's overhead. */
size_t udp_queued(int fd);
/* Below UDP_BUFFER_SIZE if net.core.rmem_max is, and the process lacks CAP_NET_ADMIN on the host. */
size_t udp_receive_buffer(int fd);
