#include "net/tun_routes.h"

#include <errno.h>
#include <net/if.h>

#include "core/memory.h"
#include "net/netlink.h"

enum {
    /* Above the usual metrics, so that no route of ours displaces one of the host's to the same prefix. */
    FIRST_METRIC = 2048,
    BUCKETS = 1 << 16, /* it takes more routes, at some cost in speed */
    RESTORED_AT_ONCE = 64,
};

struct tun_route {
    struct list_link link;
    struct table_link by_prefix;
    struct prefix prefix;
};

static bool tell_kernel(const struct tun_routes *routes, struct prefix prefix, bool present,
                        struct error *error)
{
    struct netlink_route route = {prefix, routes->ifindex, routes->network->table,
                                  FIRST_METRIC + routes->rank};

    if (routes->is_down || netlink_set_route(&route, present))
        return true;
    int cause = errno;
    bool lacks_ipv6 =
        !address_is_v4(prefix.address) && (cause == EACCES || cause == EOPNOTSUPP || cause == EAFNOSUPPORT);
    const char *reason = lacks_ipv6 ? "IPv6 is off: set the sysctl net.ipv6.conf.default.disable_ipv6 to 0, "
                                      "or use no IPv6 subnet"
                         : cause == EPERM ? TUN_GRANT_NET_ADMIN
                                          : strerror(cause);
    return error_set(error, "cannot %s the route of %s to %s: %s", present ? "add" : "remove",
                     prefix_text(prefix).text, routes->network->tun, reason);
}

static void remember(struct tun_routes *routes, struct prefix prefix, bool present)
{
    if (!routes->by_prefix.buckets &&
        !TABLE_INIT(&routes->by_prefix, BUCKETS, struct tun_route, by_prefix, prefix))
        memory_or_abort(NULL);
    struct tun_route *route = table_find(&routes->by_prefix, &prefix);
    if (present && !route) {
        route = allocate(sizeof *route);
        route->prefix = prefix;
        table_insert(&routes->by_prefix, route);
        list_append(&routes->all, &route->link);
    } else if (route && !present) {
        table_remove(&routes->by_prefix, route);
        list_remove(&routes->all, &route->link);
        free(route);
    }
}

bool tun_routes_set(struct tun_routes *routes, struct prefix prefix, bool present, struct error *error)
{
    remember(routes, prefix, present);
    return tell_kernel(routes, prefix, present, error);
}

static void warn_if_routed_elsewhere(const struct tun_routes *routes, struct prefix subnet)
{
    const struct config_network *network = routes->network;
    unsigned chosen = network->table ? 0 : netlink_link_towards(subnet.address);
    char name[IF_NAMESIZE];

    if (chosen != routes->ifindex && if_indextoname(chosen, name))
        log_warning(
            "the host routes %s to %s, not to %s: remove that route, or give data network %s a \"table\"",
            prefix_text(subnet).text, name, network->tun, network->name);
}

bool tun_routes_add_subnets(struct tun_routes *routes, struct error *error)
{
    FOR_EACH (subnet, routes->network->subnets) {
        if (!tun_routes_set(routes, *subnet, true, error))
            return false;
        warn_if_routed_elsewhere(routes, *subnet);
    }
    return true;
}

void tun_routes_note_loss(struct tun_routes *routes, bool is_down)
{
    routes->is_down = is_down;
    routes->missing = is_down ? 0 : routes->all.count;
}

bool tun_routes_restore(struct tun_routes *routes)
{
    struct error error;

    routes->missing = MIN(routes->missing, routes->all.count);
    for (unsigned done = 0; done < RESTORED_AT_ONCE && routes->missing > 0; done++, routes->missing--) {
        struct tun_route *route = LIST_ITEM(list_pop(&routes->all), struct tun_route, link);
        list_append(&routes->all, &route->link);
        if (!tell_kernel(routes, route->prefix, true, &error))
            log_limited(LOG_WARNING, "%s", error.text);
    }
    return routes->missing > 0;
}

void tun_routes_free(struct tun_routes *routes)
{
    table_destroy(&routes->by_prefix, free);
}
