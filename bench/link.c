#include "bench/link.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <net/if.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <linux/ethtool.h>
#include <linux/if_tun.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>
#include <linux/veth.h>

#include "net/netlink.h"

enum {
    MAX_FEATURES = 256
};

static const char *advice(void)
{
    return errno == EPERM || errno == EACCES ? " (that takes CAP_NET_ADMIN: run as root)" : "";
}

static uint8_t family_of(struct address address)
{
    return address_is_v4(address) ? AF_INET : AF_INET6;
}

static void put_address(union netlink_request *message, uint16_t type, struct address address)
{
    struct bytes bytes = address_bytes(&address);

    mnl_attr_put(&message->header, type, bytes.length, bytes.data);
}

bool link_add_veth(const char *name, const uint8_t mac[ETH_ALEN], const char *peer, int peer_netns,
                   struct error *error)
{
    union netlink_request message;
    struct nlmsghdr *header = &message.header;

    netlink_begin(&message, RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL, sizeof(struct ifinfomsg));
    mnl_attr_put_strz(header, IFLA_IFNAME, name);
    mnl_attr_put(header, IFLA_ADDRESS, ETH_ALEN, mac);
    struct nlattr *info = mnl_attr_nest_start(header, IFLA_LINKINFO);
    mnl_attr_put_strz(header, IFLA_INFO_KIND, "veth");
    struct nlattr *data = mnl_attr_nest_start(header, IFLA_INFO_DATA);
    struct nlattr *other_end = mnl_attr_nest_start(header, VETH_INFO_PEER);
    mnl_nlmsg_put_extra_header(header, sizeof(struct ifinfomsg));
    mnl_attr_put_strz(header, IFLA_IFNAME, peer);
    mnl_attr_put_u32(header, IFLA_NET_NS_FD, (uint32_t)peer_netns);
    mnl_attr_nest_end(header, other_end);
    mnl_attr_nest_end(header, data);
    mnl_attr_nest_end(header, info);
    return netlink_ask(&message, NULL, NULL) || error_set(error, "cannot make a veth pair: %m%s", advice());
}

static struct ifreq request_for(const char *name)
{
    struct ifreq request = {0};

    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", name);
    return request;
}

int link_add_tun(const char *name, bool blocking, struct error *error)
{
    struct ifreq request = request_for(name);
    int fd = open("/dev/net/tun", O_RDWR | O_CLOEXEC | (blocking ? 0 : O_NONBLOCK));

    if (fd < 0) {
        error_set(error, "cannot open /dev/net/tun: %m (%s)",
                  errno == EACCES ? "run as root" : "a container needs --device /dev/net/tun");
        return -1;
    }
    request.ifr_flags = (short)(IFF_TUN | IFF_NO_PI | IFF_TUN_EXCL);
    if (ioctl(fd, TUNSETIFF, &request) == 0)
        return fd;
    error_set(error, "cannot make the TUN device %s: %m%s", name,
              errno == EBUSY ? " (a device has that name already)" : advice());
    close(fd);
    return -1;
}

bool link_bring_up(const char *name, unsigned mtu, struct error *error)
{
    union netlink_request message;
    struct ifinfomsg *link = netlink_begin(&message, RTM_NEWLINK, 0, sizeof *link);

    link->ifi_flags = link->ifi_change = IFF_UP;
    mnl_attr_put_strz(&message.header, IFLA_IFNAME, name);
    if (mtu > 0)
        mnl_attr_put_u32(&message.header, IFLA_MTU, mtu);
    return netlink_ask(&message, NULL, NULL) || error_set(error, "cannot bring %s up: %m%s", name, advice());
}

static bool ethtool(const char *name, void *command)
{
    struct ifreq request = request_for(name);
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return false;
    request.ifr_data = command;
    bool done = ioctl(fd, SIOCETHTOOL, &request) >= 0;
    close(fd);
    return done;
}

/* A feature's bit is known only by the place of its name in the kernel's list. */
bool link_set_features(const char *name, const char *pattern, bool on, struct error *error)
{
    union {
        struct ethtool_gstrings list;
        char room[sizeof(struct ethtool_gstrings) + (size_t)MAX_FEATURES * ETH_GSTRING_LEN];
    } names = {.room = {0}};
    union {
        struct ethtool_sfeatures set;
        char room[sizeof(struct ethtool_sfeatures) +
                  MAX_FEATURES / 32 * sizeof(struct ethtool_set_features_block)];
    } change = {.room = {0}};

    names.list = (struct ethtool_gstrings){.cmd = ETHTOOL_GSTRINGS, .string_set = ETH_SS_FEATURES};
    if (!ethtool(name, &names))
        return error_set(error, "cannot list the features of %s: %m", name);
    change.set = (struct ethtool_sfeatures){.cmd = ETHTOOL_SFEATURES, .size = (names.list.len + 31) / 32};
    for (size_t bit = 0; bit < names.list.len; bit++) {
        if (fnmatch(pattern, (const char *)names.list.data + bit * ETH_GSTRING_LEN, 0) != 0)
            continue;
        change.set.features[bit / 32].valid |= 1U << bit % 32;
        change.set.features[bit / 32].requested |= (unsigned)on << bit % 32;
    }
    return ethtool(name, &change) || error_set(error, "cannot switch %s of %s: %m", pattern, name);
}

bool link_add_address(const char *name, struct address address, unsigned length, struct error *error)
{
    union netlink_request message;
    struct ifaddrmsg *header = netlink_begin(&message, RTM_NEWADDR, NLM_F_CREATE, sizeof *header);

    *header = (struct ifaddrmsg){.ifa_family = family_of(address),
                                 .ifa_prefixlen = (uint8_t)length,
                                 .ifa_flags = IFA_F_NODAD,
                                 .ifa_index = if_nametoindex(name)};
    put_address(&message, IFA_LOCAL, address);
    return netlink_ask(&message, NULL, NULL) || error_set(error, "cannot give %s the address %s: %m%s", name,
                                                          address_text(address).text, advice());
}

bool link_add_route(const char *name, struct prefix prefix, struct address gateway, struct error *error)
{
    union netlink_request message;
    struct rtmsg *route = netlink_begin(&message, RTM_NEWROUTE, NLM_F_CREATE | NLM_F_EXCL, sizeof *route);

    *route = (struct rtmsg){.rtm_family = family_of(prefix.address),
                            .rtm_dst_len = (uint8_t)prefix_length(prefix),
                            .rtm_table = RT_TABLE_MAIN,
                            .rtm_protocol = RTPROT_STATIC,
                            .rtm_scope = address_is_set(gateway) ? RT_SCOPE_UNIVERSE : RT_SCOPE_LINK,
                            .rtm_type = RTN_UNICAST};
    put_address(&message, RTA_DST, prefix.address);
    mnl_attr_put_u32(&message.header, RTA_OIF, if_nametoindex(name));
    if (address_is_set(gateway))
        put_address(&message, RTA_GATEWAY, gateway);
    return netlink_ask(&message, NULL, NULL) ||
           error_set(error, "cannot route %s to %s: %m%s", prefix_text(prefix).text, name, advice());
}

static int take_route_attribute(const struct nlattr *attribute, void *context)
{
    struct route *route = context;
    struct reader value =
        reader_of((struct bytes){mnl_attr_get_payload(attribute), mnl_attr_get_payload_len(attribute)});

    if (mnl_attr_get_type(attribute) == RTA_OIF)
        route->ifindex = mnl_attr_get_u32(attribute);
    if (mnl_attr_get_type(attribute) == RTA_GATEWAY)
        route->gateway = value.left == 4 ? read_address_v4(&value) : read_address_v6(&value);
    return MNL_CB_OK;
}

static int take_route(const struct nlmsghdr *header, void *context)
{
    const struct rtmsg *found = mnl_nlmsg_get_payload(header);
    struct route *route = context;

    route->length = found->rtm_dst_len;
    return mnl_attr_parse(header, sizeof *found, take_route_attribute, route);
}

static bool find_route(struct address destination, struct route *route)
{
    union netlink_request message;
    struct rtmsg *query = netlink_begin(&message, RTM_GETROUTE, 0, sizeof *query);

    *route = (struct route){0};
    query->rtm_family = family_of(destination);
    query->rtm_dst_len = (uint8_t)(8 * address_bytes(&destination).length);
    query->rtm_flags = RTM_F_FIB_MATCH;
    put_address(&message, RTA_DST, destination);
    return netlink_ask(&message, take_route, route);
}

bool link_find_ue_route(struct address ue, struct route *route, struct error *error)
{
    bool found = find_route(ue, route);
    struct netlink_link link;

    route->into_tun = found && netlink_get_link(NULL, route->ifindex, &link) && link.is_tun;
    return (found && route->length > 0 && (route->into_tun || address_is_set(route->gateway))) ||
           error_set(error,
                     "this host has no route for UE %s towards the UPF (ip route add SUBNET via ADDRESS)",
                     address_text(ue).text);
}
