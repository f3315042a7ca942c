#include <errno.h>
#include <net/if.h>
#include <net/if_arp.h>

#include <linux/fib_rules.h>
#include <linux/netconf.h>
#include <linux/rtnetlink.h>
#include <linux/xfrm.h>

#include "core/memory.h"
#include "net/fib.h"
#include "net/netlink_attributes.h"

enum {
    /* A neighbour in any other state has no address that the kernel would use. */
    NUD_USABLE = NUD_PERMANENT | NUD_NOARP | NUD_REACHABLE | NUD_PROBE | NUD_STALE | NUD_DELAY,
};

#define BIT(number) (UINT64_C(1) << (number))

/* The room doubles whenever the count is a power of two. */
static void *grown(void *items, uint32_t count, size_t size)
{
    return count & (count - 1) ? items
                               : memory_or_abort(reallocarray(items, MAX(2 * (size_t)count, 1), size));
}

/* The verdict for libmnl. */
#define APPEND(array, item)                                                                               \
    ((array).count == FIB_MAX_ITEMS ? (errno = E2BIG, MNL_CB_ERROR)                                       \
                                    : ((array).items = grown((array).items, (array).count, sizeof(item)), \
                                       (array).items[(array).count++] = (item), MNL_CB_OK))

static bool is_ip(unsigned family)
{
    return family == AF_INET || family == AF_INET6;
}

static int take_link(const struct nlmsghdr *message, void *context)
{
    struct fib *fib = context;
    const struct ifinfomsg *fixed = mnl_nlmsg_get_payload(message);
    struct netlink_attributes has = netlink_attributes_of(message, sizeof *fixed);
    struct reader mac = netlink_value(has.of[IFLA_ADDRESS]), name = netlink_value(has.of[IFLA_IFNAME]);
    struct fib_link link = {
        .ifindex = (unsigned)fixed->ifi_index,
        .mtu = netlink_number(has.of[IFLA_MTU], 0),
        .is_running = fixed->ifi_flags & IFF_UP && fixed->ifi_flags & IFF_RUNNING,
        .is_ethernet = fixed->ifi_type == ARPHRD_ETHER,
        .is_virtual = netlink_nested(has.of[IFLA_LINKINFO]).of[IFLA_INFO_KIND] != NULL,
        .has_master = has.of[IFLA_MASTER] != NULL,
        .needs_no_arp = fixed->ifi_flags & IFF_NOARP,
    };

    read_into(&mac, link.mac, sizeof link.mac);
    read_into(&name, link.name, MIN(name.left, sizeof link.name - 1));
    return APPEND(fib->links, link);
}

/* IPv4 forwards by the setting of the link that a packet arrives on, and IPv6 by the one for all links. */
static int take_forwarding(const struct nlmsghdr *message, void *context)
{
    struct fib *fib = context;
    const struct netconfmsg *fixed = mnl_nlmsg_get_payload(message);
    struct netlink_attributes has = netlink_attributes_of(message, sizeof *fixed);
    uint32_t ifindex = netlink_number(has.of[NETCONFA_IFINDEX], 0);
    bool is_on = netlink_number(has.of[NETCONFA_FORWARDING], 0);

    FOR_EACH (link, fib->links) {
        if (fixed->ncm_family == AF_INET && ifindex == link->ifindex)
            link->forwards_v4 = is_on;
        if (fixed->ncm_family == AF_INET6 && ifindex == (uint32_t)NETCONFA_IFINDEX_ALL)
            link->forwards_v6 = is_on;
    }
    return MNL_CB_OK;
}

static unsigned link_named(const struct fib *fib, const char *name)
{
    FOR_EACH (link, fib->links)
        if (strcmp(link->name, name) == 0)
            return link->ifindex;
    return UINT32_MAX;
}

static int take_rule(const struct nlmsghdr *message, void *context)
{
    const uint64_t understood = BIT(FRA_DST) | BIT(FRA_SRC) | BIT(FRA_IIFNAME) | BIT(FRA_PRIORITY) |
                                BIT(FRA_TABLE) | BIT(FRA_SUPPRESS_PREFIXLEN) | BIT(FRA_PROTOCOL) |
                                BIT(FRA_PAD);
    struct fib *fib = context;
    const struct fib_rule_hdr *fixed = mnl_nlmsg_get_payload(message);
    struct netlink_attributes has = netlink_attributes_of(message, sizeof *fixed);
    bool is_inverted = fixed->flags & FIB_RULE_INVERT;
    struct fib_rule rule = {
        .is_v4 = fixed->family == AF_INET,
        .is_opaque = is_inverted || fixed->tos || has.present & ~understood,
        .table = fixed->action == FR_ACT_TO_TBL ? netlink_number(has.of[FRA_TABLE], fixed->table) : 0,
        .suppressed_length = (int)netlink_number(has.of[FRA_SUPPRESS_PREFIXLEN], UINT32_MAX),
    };

    /* None of our packets is bound to a link, or is in a VRF. */
    if (!is_ip(fixed->family) || fixed->action == FR_ACT_NOP ||
        (!is_inverted && (has.of[FRA_OIFNAME] || has.of[FRA_L3MDEV])))
        return MNL_CB_OK;
    if (!is_inverted && fixed->src_len)
        rule.from = netlink_prefix(netlink_value(has.of[FRA_SRC]), fixed->family, fixed->src_len);
    if (!is_inverted && fixed->dst_len)
        rule.to = netlink_prefix(netlink_value(has.of[FRA_DST]), fixed->family, fixed->dst_len);
    if (!is_inverted && has.of[FRA_IIFNAME])
        rule.iif = link_named(fib, mnl_attr_get_str(has.of[FRA_IIFNAME]));
    return APPEND(fib->rules, rule);
}

static enum fib_route_type type_of_route(const struct rtmsg *fixed, const struct netlink_attributes *has)
{
    if (fixed->rtm_tos || fixed->rtm_src_len)
        return FIB_OTHER;
    if (fixed->rtm_type != RTN_UNICAST)
        return fixed->rtm_type == RTN_LOCAL   ? FIB_LOCAL
               : fixed->rtm_type == RTN_THROW ? FIB_THROW
                                              : FIB_OTHER;
    bool is_plain = has->of[RTA_OIF] && !has->of[RTA_MULTIPATH] && !has->of[RTA_ENCAP] &&
                    !netlink_nested(has->of[RTA_METRICS]).of[RTAX_HOPLIMIT];
    return is_plain ? FIB_UNICAST : FIB_OTHER;
}

static struct address gateway_of(const struct netlink_attributes *has, unsigned family)
{
    struct reader via = netlink_value(has->of[RTA_VIA]);
    sa_family_t other_family;

    read_into(&via, &other_family, sizeof other_family);
    return has->of[RTA_VIA] ? netlink_address(via, other_family)
                            : netlink_address(netlink_value(has->of[RTA_GATEWAY]), family);
}

/* A dump has the exceptions too, such as a path's MTU that ICMP told of. They go before all others to their
 * prefix. */
static int take_route(const struct nlmsghdr *message, void *context)
{
    struct fib *fib = context;
    const struct rtmsg *fixed = mnl_nlmsg_get_payload(message);
    struct netlink_attributes has = netlink_attributes_of(message, sizeof *fixed);
    bool goes_first = fixed->rtm_flags & RTM_F_CLONED || fixed->rtm_tos || fixed->rtm_src_len;
    struct fib_route route = {
        .destination = netlink_prefix(netlink_value(has.of[RTA_DST]), fixed->rtm_family, fixed->rtm_dst_len),
        .table = netlink_number(has.of[RTA_TABLE], fixed->rtm_table),
        .rank = goes_first ? 0
                           : (netlink_number(has.of[RTA_PRIORITY], 0) + UINT64_C(1)) * FIB_MAX_ITEMS +
                                 fib->routes.count,
        .type = type_of_route(fixed, &has),
        .ifindex = netlink_number(has.of[RTA_OIF], 0),
        .mtu = netlink_number(netlink_nested(has.of[RTA_METRICS]).of[RTAX_MTU], 0),
        .gateway = gateway_of(&has, fixed->rtm_family),
    };

    /* An IPv6 route to IPv4-mapped addresses would pass for an IPv4 one. */
    if (!is_ip(fixed->rtm_family) || fixed->rtm_flags & RTNH_F_DEAD ||
        address_is_v4(route.destination.address) != (fixed->rtm_family == AF_INET))
        return MNL_CB_OK;
    return APPEND(fib->routes, route);
}

static int take_neighbour(const struct nlmsghdr *message, void *context)
{
    struct fib *fib = context;
    const struct ndmsg *fixed = mnl_nlmsg_get_payload(message);
    struct netlink_attributes has = netlink_attributes_of(message, sizeof *fixed);
    struct reader mac = netlink_value(has.of[NDA_LLADDR]);
    struct fib_neighbour neighbour = {.ifindex = (unsigned)fixed->ndm_ifindex,
                                      .address =
                                          netlink_address(netlink_value(has.of[NDA_DST]), fixed->ndm_family),
                                      .is_stale = fixed->ndm_state == NUD_STALE};

    if (!is_ip(fixed->ndm_family) || !(fixed->ndm_state & NUD_USABLE) || mac.left != ETH_ALEN)
        return MNL_CB_OK;
    read_into(&mac, neighbour.mac, ETH_ALEN);
    return APPEND(fib->neighbours, neighbour);
}

static bool asks_anything(const struct nlmsghdr *message, const struct xfrm_userpolicy_info *policy)
{
    return policy->action == XFRM_POLICY_BLOCK ||
           netlink_attributes_of(message, sizeof *policy).of[XFRMA_TMPL];
}

/* Those beyond XFRM_POLICY_MAX belong to one socket each. */
static int take_policy(const struct nlmsghdr *message, void *context)
{
    struct fib *fib = context;
    struct xfrm_userpolicy_info policy;

    memcpy(&policy, mnl_nlmsg_get_payload(message), sizeof policy);
    if (policy.dir >= XFRM_POLICY_MAX || !is_ip(policy.sel.family) || !asks_anything(message, &policy))
        return MNL_CB_OK;
    struct prefix from = netlink_prefix(reader_of((struct bytes){(uint8_t *)&policy.sel.saddr, 16}),
                                        policy.sel.family, policy.sel.prefixlen_s);
    struct prefix to = netlink_prefix(reader_of((struct bytes){(uint8_t *)&policy.sel.daddr, 16}),
                                      policy.sel.family, policy.sel.prefixlen_d);
    return APPEND(fib->protected, from) == MNL_CB_OK ? APPEND(fib->protected, to) : MNL_CB_ERROR;
}

static bool dump(int bus, uint16_t type, size_t fixed_size, mnl_cb_t take, struct fib *fib)
{
    union netlink_request request;

    netlink_begin(&request, type, NLM_F_DUMP, fixed_size);
    return netlink_ask_on(bus, &request, take, fib);
}

bool fib_read(struct fib *fib)
{
    *fib = (struct fib){0};
    bool done = dump(NETLINK_ROUTE, RTM_GETLINK, sizeof(struct ifinfomsg), take_link, fib) &&
                dump(NETLINK_ROUTE, RTM_GETNETCONF, sizeof(struct netconfmsg), take_forwarding, fib) &&
                dump(NETLINK_ROUTE, RTM_GETRULE, sizeof(struct fib_rule_hdr), take_rule, fib) &&
                dump(NETLINK_ROUTE, RTM_GETROUTE, sizeof(struct rtmsg), take_route, fib) &&
                dump(NETLINK_ROUTE, RTM_GETNEIGH, sizeof(struct ndmsg), take_neighbour, fib) &&
                (dump(NETLINK_XFRM, XFRM_MSG_GETPOLICY, 0, take_policy, fib) || errno == EPROTONOSUPPORT);
    if (done)
        fib_seal(fib);
    return done;
}

void fib_probe_neighbours(const struct fib *fib)
{
    union netlink_request request;

    FOR_EACH (neighbour, fib->neighbours) {
        if (!neighbour->is_stale || !atomic_load_explicit(&neighbour->is_used, memory_order_relaxed))
            continue;
        struct bytes address = address_bytes(&neighbour->address);
        struct ndmsg *fixed = netlink_begin(&request, RTM_NEWNEIGH, 0, sizeof *fixed);
        *fixed = (struct ndmsg){.ndm_family = address_is_v4(neighbour->address) ? AF_INET : AF_INET6,
                                .ndm_ifindex = (int)neighbour->ifindex,
                                .ndm_flags = NTF_USE};
        mnl_attr_put(&request.header, NDA_DST, address.length, address.data);
        netlink_ask(&request, NULL, NULL);
    }
}

bool fib_watch(int fds[FIB_WATCHES])
{
    const uint64_t groups = BIT(RTNLGRP_LINK) | BIT(RTNLGRP_NEIGH) | BIT(RTNLGRP_IPV4_IFADDR) |
                            BIT(RTNLGRP_IPV4_ROUTE) | BIT(RTNLGRP_IPV4_RULE) | BIT(RTNLGRP_IPV4_NETCONF) |
                            BIT(RTNLGRP_IPV6_ROUTE) | BIT(RTNLGRP_IPV6_RULE) | BIT(RTNLGRP_IPV6_NETCONF) |
                            BIT(RTNLGRP_NEXTHOP);

    /* Groups count from 1. */
    fds[1] = netlink_subscribe(NETLINK_XFRM, BIT(XFRMNLGRP_POLICY) >> 1);
    fds[0] = netlink_subscribe(NETLINK_ROUTE, groups >> 1);
    return fds[0] >= 0;
}
