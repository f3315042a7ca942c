/*
 * A copy of what the kernel forwards by: links, rules, routes and neighbours. It answers only where it is
 * sure that the kernel would do the same, and leaves all else to the kernel.
 *
 * fib_netlink.c reads it, and fib.c looks things up. Once sealed it does not change, so any thread may use
 * it.
 */
#pragma once

#include <linux/if_ether.h>
#include <stdatomic.h>

#include "core/address.h"

enum {
    FIB_MAX_ITEMS = 1 << 21, /* of each kind */
    FIB_LOOPBACK = 1,        /* the link that the host's own packets count as arriving on */
    FIB_WATCHES = 2,
};

struct fib_link {
    unsigned ifindex, mtu;
    char name[16];
    uint8_t mac[ETH_ALEN];
    bool is_running, is_ethernet, is_virtual, has_master, needs_no_arp;
    bool forwards_v4, forwards_v6;
};

struct fib_rule {
    bool is_v4;
    bool is_opaque;         /* it tests or does something that we do not follow */
    struct prefix from, to; /* `from` has no bits if any source will do */
    unsigned iif;           /* 0: any */
    uint32_t table;         /* 0: it names none */
    int suppressed_length;  /* a route no longer than this is passed over; -1 for none */
};

enum fib_route_type {
    FIB_OTHER, /* for the kernel to deal with */
    FIB_UNICAST,
    FIB_LOCAL,
    FIB_THROW,
};

struct fib_route {
    struct prefix destination;
    uint32_t table;
    uint64_t rank; /* of those to one prefix, the lowest counts */
    enum fib_route_type type;
    unsigned ifindex, mtu;         /* an `mtu` of 0 is the link's */
    struct address gateway;        /* if any */
    const struct fib_route *wider; /* the next in its table that takes in this one */
};

struct fib_neighbour {
    unsigned ifindex;
    struct address address;
    uint8_t mac[ETH_ALEN];
    bool is_stale;
    atomic_bool is_used; /* the one thing that readers write */
};

struct fib {
    ARRAY(struct fib_link) links;
    ARRAY(struct fib_rule) rules; /* each family's in order of priority */
    ARRAY(struct fib_route) routes;
    ARRAY(struct fib_neighbour) neighbours;
    ARRAY(struct prefix) protected; /* both sides of each of the kernel's IPsec policies */
    bool has_source_rules;
    /*
     * A bit for the last two octets of each address in the local table, so that most others need no search.
     */
    uint64_t own_endings[(UINT16_MAX + 1) / 64];
};

/* A packet that the kernel would route. */
struct fib_query {
    unsigned iif;
    struct address source;     /* if unset, one that no rule names */
    struct prefix destination; /* stands for those of its addresses that no longer prefix takes in */
};

/* Where an Ethernet frame goes. */
struct fib_hop {
    const struct fib_link *link;
    unsigned mtu;
    uint8_t mac[ETH_ALEN];
};

/* Those that no router forwards from or to, and multicast. */
extern const struct prefix fib_special_prefixes[];
extern const size_t fib_special_prefix_count;
bool fib_is_special(const struct prefix *prefix);

/* Reads the caller's network namespace. A failure sets errno. Destroy it either way. */
bool fib_read(struct fib *fib);
/* Has the kernel check the stale neighbours that were used, as it would if the packets had been its own. */
void fib_probe_neighbours(const struct fib *fib);
/* Sockets that are readable once any of it has changed. One is -1 if the kernel has no such thing. */
bool fib_watch(int fds[FIB_WATCHES]);

/* After the last item was added. */
void fib_seal(struct fib *fib);
void fib_destroy(struct fib *fib);
/* By family, then address, then length: each comes just before those that it takes in. */
int fib_compare_prefixes(const struct prefix *a, const struct prefix *b);

const struct fib_link *fib_link(const struct fib *fib, unsigned ifindex);
/* NULL if there is none, or if only the kernel can tell. */
const struct fib_route *fib_route(const struct fib *fib, const struct fib_query *query);
/* The same, but only a unicast route that the kernel would pass the packet on by. */
const struct fib_route *fib_forwarding_route(const struct fib *fib, const struct fib_query *query);
/* False also while the neighbour is unknown: a packet that the kernel gets makes it ask. */
bool fib_next_hop(const struct fib *fib, const struct fib_query *query, struct fib_hop *hop);
/* False for the host's own addresses and the special ones, from which the kernel forwards nothing. */
bool fib_is_foreign(const struct fib *fib, const struct address *source);
/* Whether an IPsec policy of the kernel may apply to any of these addresses. */
bool fib_is_protected(const struct fib *fib, struct prefix prefix);
