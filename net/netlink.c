#include "net/netlink.h"

#include <errno.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>
#include <unistd.h>

#include "net/netlink_attributes.h"

enum {
    ANSWER_SIZE = 32768, /* the most that the kernel puts in one part of a dump */
    IPV6_MIN_MTU = 1280,
    MAX_FLUSH_ROUNDS = 16,
};

void *netlink_begin(union netlink_request *request, uint16_t type, uint16_t flags, size_t size)
{
    memset(request, 0, sizeof *request);
    mnl_nlmsg_put_header(request);
    request->header.nlmsg_type = type;
    request->header.nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | flags;
    return mnl_nlmsg_put_extra_header(&request->header, size);
}

/* An acknowledgement and the end of a dump both begin with an error code. libmnl reads only the first's. */
static int take_end(const struct nlmsghdr *message, UNUSED void *context)
{
    int code = 0;

    memcpy(&code, mnl_nlmsg_get_payload(message), MIN(sizeof code, mnl_nlmsg_get_payload_len(message)));
    errno = -code;
    return code == 0 ? MNL_CB_STOP : MNL_CB_ERROR;
}

static bool read_answers(struct mnl_socket *socket, mnl_cb_t take, void *context)
{
    _Alignas(struct nlmsghdr) char answer[ANSWER_SIZE];
    mnl_cb_t controls[] = {[NLMSG_ERROR] = take_end, [NLMSG_DONE] = take_end};
    int state = MNL_CB_OK;

    while (state > MNL_CB_STOP) {
        ssize_t length = mnl_socket_recvfrom(socket, answer, sizeof answer);
        state = length < 0
                    ? MNL_CB_ERROR
                    : mnl_cb_run2(answer, (size_t)length, 0, 0, take, context, controls, COUNT_OF(controls));
    }
    return state == MNL_CB_STOP;
}

bool netlink_ask(const union netlink_request *request, mnl_cb_t take, void *context)
{
    return netlink_ask_on(NETLINK_ROUTE, request, take, context);
}

bool netlink_ask_on(int bus, const union netlink_request *request, mnl_cb_t take, void *context)
{
    struct mnl_socket *socket = mnl_socket_open2(bus, SOCK_CLOEXEC);

    if (!socket)
        return false;
    bool done = mnl_socket_sendto(socket, request, request->header.nlmsg_len) >= 0 &&
                read_answers(socket, take, context);
    int cause = errno;
    mnl_socket_close(socket);
    errno = cause;
    return done;
}

int netlink_subscribe(int bus, uint32_t groups)
{
    struct sockaddr_nl name = {.nl_family = AF_NETLINK, .nl_groups = groups};
    int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, bus);

    if (fd < 0 || bind(fd, (struct sockaddr *)&name, sizeof name) == 0)
        return fd;
    close(fd);
    return -1;
}

/* Links. */

static struct ifinfomsg *begin_link(union netlink_request *request, uint16_t type, unsigned ifindex)
{
    struct ifinfomsg *link = netlink_begin(request, type, 0, sizeof *link);

    link->ifi_index = (int)ifindex;
    return link;
}

static int take_link(const struct nlmsghdr *message, void *context)
{
    const struct ifinfomsg *fixed = mnl_nlmsg_get_payload(message);
    struct netlink_attributes has = netlink_attributes_of(message, sizeof *fixed);
    struct netlink_attributes info = netlink_nested(has.of[IFLA_LINKINFO]);
    bool is_tuntap = info.of[IFLA_INFO_KIND] && strcmp(mnl_attr_get_str(info.of[IFLA_INFO_KIND]), "tun") == 0;
    struct netlink_attributes tun = netlink_nested(is_tuntap ? info.of[IFLA_INFO_DATA] : NULL);
    struct reader statistics = netlink_value(has.of[IFLA_STATS64]);
    struct rtnl_link_stats64 counters = {0};

    read_into(&statistics, &counters, MIN(statistics.left, sizeof counters));
    *(struct netlink_link *)context = (struct netlink_link){
        .ifindex = (unsigned)fixed->ifi_index,
        .is_up = fixed->ifi_flags & IFF_UP,
        .is_tun = netlink_number(tun.of[IFLA_TUN_TYPE], 0) == IFF_TUN,
        .is_multi_queue = netlink_number(tun.of[IFLA_TUN_MULTI_QUEUE], 0),
        .open_queues = netlink_number(tun.of[IFLA_TUN_NUM_QUEUES], 0) +
                       netlink_number(tun.of[IFLA_TUN_NUM_DISABLED_QUEUES], 0),
        .tx_dropped = counters.tx_dropped,
    };
    return MNL_CB_OK;
}

bool netlink_get_link(const char *name, unsigned ifindex, struct netlink_link *link)
{
    union netlink_request request;

    *link = (struct netlink_link){0};
    begin_link(&request, RTM_GETLINK, name ? 0 : ifindex);
    if (name)
        mnl_attr_put(&request.header, IFLA_IFNAME, strnlen(name, IFNAMSIZ - 1), name);
    return netlink_ask(&request, take_link, link);
}

/* Each comes in a datagram of its own, of which the start is enough. */
void netlink_read_link_news(int fd, void (*note)(void *context, unsigned ifindex, bool is_up), void *context)
{
    struct {
        struct nlmsghdr header;
        struct ifinfomsg link;
    } news;

    for (ssize_t length; (length = recv(fd, &news, sizeof news, 0)) >= 0 || errno == ENOBUFS;)
        if (length < 0)
            note(context, 0, false);
        else if (length == sizeof news)
            note(context, (unsigned)news.link.ifi_index, news.link.ifi_flags & IFF_UP);
}

bool netlink_set_up(unsigned ifindex, unsigned mtu)
{
    union netlink_request request;
    struct ifinfomsg *link = begin_link(&request, RTM_SETLINK, ifindex);

    link->ifi_flags = link->ifi_change = IFF_UP;
    mnl_attr_put_u32(&request.header, IFLA_MTU, mtu);
    return netlink_ask(&request, NULL, NULL);
}

bool netlink_set_queue_length(unsigned ifindex, unsigned packets)
{
    union netlink_request request;

    begin_link(&request, RTM_SETLINK, ifindex);
    mnl_attr_put_u32(&request.header, IFLA_TXQLEN, packets);
    return netlink_ask(&request, NULL, NULL);
}

static bool set_unicast_with_mtu(unsigned ifindex, unsigned mtu)
{
    union netlink_request request;

    begin_link(&request, RTM_SETLINK, ifindex)->ifi_change = IFF_MULTICAST;
    mnl_attr_put_u32(&request.header, IFLA_MTU, mtu);
    return netlink_ask(&request, NULL, NULL);
}

static bool generate_no_address(unsigned ifindex)
{
    union netlink_request request;

    begin_link(&request, RTM_SETLINK, ifindex);
    struct nlattr *families = mnl_attr_nest_start(&request.header, IFLA_AF_SPEC);
    struct nlattr *ipv6 = mnl_attr_nest_start(&request.header, AF_INET6);
    mnl_attr_put_u8(&request.header, IFLA_INET6_ADDR_GEN_MODE, IN6_ADDR_GEN_MODE_NONE);
    mnl_attr_nest_end(&request.header, ipv6);
    mnl_attr_nest_end(&request.header, families);
    return netlink_ask(&request, NULL, NULL);
}

/*
 * On a router, a link joins the all-routers group as it is made, and would report that. An MTU too small for
 * IPv6 makes it forget, with no need for /proc/sys. With no link-local address, it solicits no router.
 */
bool netlink_silence_ipv6(unsigned ifindex)
{
    return set_unicast_with_mtu(ifindex, IPV6_MIN_MTU - 1) && set_unicast_with_mtu(ifindex, IPV6_MIN_MTU) &&
           generate_no_address(ifindex);
}

bool netlink_remove_qdisc(unsigned ifindex)
{
    union netlink_request request;
    struct tcmsg *qdisc = netlink_begin(&request, RTM_NEWQDISC, NLM_F_CREATE | NLM_F_REPLACE, sizeof *qdisc);

    qdisc->tcm_ifindex = (int)ifindex;
    qdisc->tcm_parent = TC_H_ROOT;
    mnl_attr_put_strz(&request.header, TCA_KIND, "noqueue");
    return netlink_ask(&request, NULL, NULL);
}

/* Routes. */

static struct rtmsg *begin_route(union netlink_request *request, uint16_t type, uint16_t flags,
                                 struct prefix to)
{
    struct rtmsg *route = netlink_begin(request, type, flags, sizeof *route);
    struct bytes address = address_bytes(&to.address);

    route->rtm_family = address_is_v4(to.address) ? AF_INET : AF_INET6;
    route->rtm_dst_len = (uint8_t)prefix_length(to);
    mnl_attr_put(&request->header, RTA_DST, address.length, address.data);
    return route;
}

bool netlink_set_route(const struct netlink_route *route, bool present)
{
    union netlink_request request;
    struct rtmsg *fixed = begin_route(&request, present ? RTM_NEWROUTE : RTM_DELROUTE,
                                      present ? NLM_F_CREATE | NLM_F_APPEND : 0, route->destination);

    fixed->rtm_protocol = NETLINK_ROUTE_PROTOCOL;
    fixed->rtm_scope = RT_SCOPE_LINK;
    fixed->rtm_type = RTN_UNICAST;
    mnl_attr_put_u32(&request.header, RTA_OIF, route->ifindex);
    mnl_attr_put_u32(&request.header, RTA_TABLE, route->table ? route->table : RT_TABLE_MAIN);
    mnl_attr_put_u32(&request.header, RTA_PRIORITY, route->metric);
    return netlink_ask(&request, NULL, NULL) || errno == (present ? EEXIST : ESRCH);
}

static struct netlink_route route_in(const struct nlmsghdr *message)
{
    const struct rtmsg *fixed = mnl_nlmsg_get_payload(message);
    struct netlink_attributes has = netlink_attributes_of(message, sizeof *fixed);

    return (struct netlink_route){
        .destination = netlink_prefix(netlink_value(has.of[RTA_DST]), fixed->rtm_family, fixed->rtm_dst_len),
        .ifindex = netlink_number(has.of[RTA_OIF], 0),
        .table = netlink_number(has.of[RTA_TABLE], 0),
        .metric = netlink_number(has.of[RTA_PRIORITY], 0),
    };
}

struct flush {
    unsigned ifindex;
    bool found_any;
};

static int flush_route(const struct nlmsghdr *message, void *context)
{
    const struct rtmsg *fixed = mnl_nlmsg_get_payload(message);
    struct flush *flush = context;

    if (fixed->rtm_protocol != NETLINK_ROUTE_PROTOCOL)
        return MNL_CB_OK;
    struct netlink_route route = route_in(message);
    if (route.ifindex != flush->ifindex)
        return MNL_CB_OK;
    flush->found_any = true;
    return netlink_set_route(&route, false) ? MNL_CB_OK : MNL_CB_ERROR;
}

/* A dump may pass over routes while others are removed, so it repeats until it finds none. */
bool netlink_flush_routes(unsigned ifindex)
{
    union netlink_request request;

    netlink_begin(&request, RTM_GETROUTE, NLM_F_DUMP, sizeof(struct rtmsg));
    for (unsigned round = 0; round < MAX_FLUSH_ROUNDS; round++) {
        struct flush flush = {.ifindex = ifindex};
        bool whole = netlink_ask(&request, flush_route, &flush);
        if (whole ? !flush.found_any : errno != EINTR)
            return whole;
    }
    errno = EAGAIN;
    return false;
}

static int take_outgoing_link(const struct nlmsghdr *message, void *ifindex)
{
    const struct rtmsg *fixed = mnl_nlmsg_get_payload(message);

    if (fixed->rtm_type == RTN_UNICAST)
        *(unsigned *)ifindex = route_in(message).ifindex;
    return MNL_CB_OK;
}

unsigned netlink_link_towards(struct address destination)
{
    union netlink_request request;
    unsigned ifindex = 0;

    begin_route(&request, RTM_GETROUTE, 0, prefix_of(destination, ADDRESS_BITS));
    netlink_ask(&request, take_outgoing_link, &ifindex);
    return ifindex;
}
