/* Devices, addresses and routes of the caller's network namespace. */
#pragma once

#include <linux/if_ether.h>

#include "core/address.h"
#include "core/error.h"

/* Where the kernel would send a packet. */
struct route {
    unsigned ifindex;
    bool into_tun;          /* to a program on this host */
    struct address gateway; /* if any */
    unsigned length;        /* of the prefix that matched */
};

/* `name` gets the hardware address `mac`. Its other end is made in `peer_netns`. */
bool link_add_veth(const char *name, const uint8_t mac[ETH_ALEN], const char *peer, int peer_netns,
                   struct error *error);
/* A new device that goes with its descriptor. Each read or write is one bare IP packet. -1 on failure. */
int link_add_tun(const char *name, bool blocking, struct error *error);

/* An `mtu` of 0 leaves it as it is. */
bool link_bring_up(const char *name, unsigned mtu, struct error *error);
/* Switches each feature whose name, as `ethtool -k` shows it, is `pattern` in the manner of the shell. */
bool link_set_features(const char *name, const char *pattern, bool on, struct error *error);
bool link_add_address(const char *name, struct address address, unsigned length, struct error *error);
/* `gateway` may be unset. */
bool link_add_route(const char *name, struct prefix prefix, struct address gateway, struct error *error);

/*
 * False unless the route for `ue` may lead to a UPF: into a TUN device, or to a gateway. A default route does
 * not count, so that test traffic goes only where the user has pointed it.
 */
bool link_find_ue_route(struct address ue, struct route *route, struct error *error);
