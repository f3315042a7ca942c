/*
 * The routes to one TUN device. They are remembered, since the kernel forgets them when the device is set
 * down. For tun.c only.
 */
#pragma once

#include "core/config.h"
#include "core/list.h"
#include "core/table.h"

#define TUN_GRANT_NET_ADMIN "run as root, or grant CAP_NET_ADMIN (in a container: --cap-add NET_ADMIN)"

/* Set the first three, and zero the rest. */
struct tun_routes {
    const struct config_network *network;
    unsigned rank, ifindex;

    struct list all;
    struct table by_prefix;
    size_t missing; /* so many at the head of `all` are yet to be put back */
    bool is_down;
};

bool tun_routes_add_subnets(struct tun_routes *routes, struct error *error);
bool tun_routes_set(struct tun_routes *routes, struct prefix prefix, bool present, struct error *error);
/* The device is down, or has been. */
void tun_routes_note_loss(struct tun_routes *routes, bool is_down);
/* Puts some back. True while more are missing. */
bool tun_routes_restore(struct tun_routes *routes);
/* Leaves the kernel's as they are. */
void tun_routes_free(struct tun_routes *routes);
