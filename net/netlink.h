/*
 * Links and routes, through rtnetlink. Any thread may call: each call has a socket of its own, and waits for
 * the kernel. A failure returns false and sets errno.
 */
#pragma once

#include <libmnl/libmnl.h>

#include "core/address.h"

enum {
    NETLINK_ROUTE_PROTOCOL = 152 /* marks Ringway's routes: `ip route show table all proto 152` */
};

struct netlink_link {
    unsigned ifindex;
    bool is_up;
    bool is_tun; /* and not TAP */
    bool is_multi_queue;
    unsigned open_queues; /* of a multi-queue device */
    uint64_t tx_dropped;
};

struct netlink_route {
    struct prefix destination;
    unsigned ifindex;
    uint32_t table; /* 0: the main one */
    uint32_t metric;
};

/* By `name`, or by `ifindex` if that is NULL. */
bool netlink_get_link(const char *name, unsigned ifindex, struct netlink_link *link);
/* Empties a socket that subscribes to RTMGRP_LINK. If news were lost, `note` hears that link 0 is down. */
void netlink_read_link_news(int fd, void (*note)(void *context, unsigned ifindex, bool is_up), void *context);
bool netlink_set_up(unsigned ifindex, unsigned mtu);
bool netlink_set_queue_length(unsigned ifindex, unsigned packets);
/* For a new link that is still down: the kernel will send nothing of its own on it. */
bool netlink_silence_ipv6(unsigned ifindex);
bool netlink_remove_qdisc(unsigned ifindex);

/* Adding a route that is there, or removing one that is not, succeeds. */
bool netlink_set_route(const struct netlink_route *route, bool present);
/* Removes every route that netlink_set_route() gave the link, also in an earlier process. */
bool netlink_flush_routes(unsigned ifindex);
/*
 * The link that the kernel would send to `destination` on. 0 if there is none, or the address is the host's.
 */
unsigned netlink_link_towards(struct address destination);

/* For any other request: begin it, add attributes to `header` with libmnl, and ask. */
union netlink_request {
    struct nlmsghdr header;
    char room[512];
};

/* Returns the fixed part of `size` octets that follows the header, zeroed. */
void *netlink_begin(union netlink_request *request, uint16_t type, uint16_t flags, size_t size);
/* `take` gets each message of the answer, and may be NULL. */
bool netlink_ask(const union netlink_request *request, mnl_cb_t take, void *context);
bool netlink_ask_on(int bus, const union netlink_request *request, mnl_cb_t take, void *context);
/* A non-blocking socket for the news of these groups, or -1. */
int netlink_subscribe(int bus, uint32_t groups);
