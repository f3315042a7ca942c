/* Routing changes only at the edge of a prefix that some route or rule names. So those prefixes are all that
 * is asked about. */
#include "core/memory.h"
#include "net/xdp.h"

struct planner {
    const struct xdp *xdp;
    const struct fib *fib;
    const struct fib_link *link;
    struct xdp_treatment common;
};

static int network_at(const struct xdp *xdp, unsigned ifindex)
{
    for (unsigned network = 0; network < xdp->config->data_networks.count; network++)
        if (xdp->tuns[network] == ifindex)
            return (int)network;
    return -1;
}

static int service_at(const struct config *config, struct prefix prefix)
{
    for (unsigned i = 0; prefix.bits == ADDRESS_BITS && i < config->gtpu.count; i++)
        if (address_equal(address_pair_like(&config->gtpu.items[i].address, prefix.address), prefix.address))
            return (int)i;
    return -1;
}

static struct xdp_treatment treatment_of(const struct planner *planner, struct prefix prefix)
{
    struct fib_query query = {.iif = planner->link->ifindex, .destination = prefix};
    int service = service_at(planner->xdp->config, prefix);
    const struct fib_route *route =
        service >= 0 ? fib_route(planner->fib, &query) : fib_forwarding_route(planner->fib, &query);
    int network = route && route->type == FIB_UNICAST ? network_at(planner->xdp, route->ifindex) : -1;
    const struct fib_link *tun = network >= 0 ? fib_link(planner->fib, route->ifindex) : NULL;
    struct xdp_treatment treatment = planner->common;

    /* The kernel takes nothing for its loopback device from a link. */
    if (service >= 0 && route && route->type == FIB_LOCAL && !fib_is_special(&prefix)) {
        treatment.kind = XDP_FOR_SERVICE;
        treatment.via = (uint8_t)service;
    } else if (service < 0 && tun && tun->is_running) {
        treatment.kind = XDP_FOR_NETWORK;
        treatment.via = (uint8_t)network;
        treatment.max_length =
            (uint16_t)MIN(treatment.max_length, route->mtu ? MIN(route->mtu, tun->mtu) : tun->mtu);
    } else {
        treatment = (struct xdp_treatment){0};
    }
    return treatment;
}

static void add(xdp_entries *entries, struct prefix prefix, bool is_source)
{
    entries->items[entries->count++] = (struct xdp_entry){.prefix = prefix, .is_source = is_source};
}

static xdp_entries list_edges(struct planner *planner)
{
    const struct fib *fib = planner->fib;
    size_t most =
        fib->routes.count + 2 * (size_t)(fib->rules.count + CONFIG_MAX_SERVICES) + fib_special_prefix_count;
    xdp_entries edges = {.items = allocate(most * sizeof *edges.items)};

    FOR_EACH (route, fib->routes)
        add(&edges, route->destination, false);
    FOR_EACH (rule, fib->rules) {
        if (rule->iif && rule->iif != planner->link->ifindex)
            continue;
        if (rule->to.bits)
            add(&edges, rule->to, false);
        if (rule->from.bits)
            add(&edges, rule->from, true);
        planner->common.checks_source |= rule->from.bits > 0;
    }
    FOR_EACH (service, planner->xdp->config->gtpu) {
        add(&edges, prefix_of(service->address.v4, ADDRESS_BITS), false);
        add(&edges, prefix_of(service->address.v6, ADDRESS_BITS), false);
    }
    for (size_t i = 0; i < fib_special_prefix_count; i++)
        add(&edges, fib_special_prefixes[i], false);
    qsort(edges.items, edges.count, sizeof *edges.items, xdp_compare_entries);
    return edges;
}

/* Keeps those that differ from the nearest around them. */
static xdp_entries keep_changes(const struct planner *planner, xdp_entries edges)
{
    const struct xdp_entry *around[ADDRESS_BITS + 1];
    xdp_entries kept = {.items = edges.items};
    unsigned depth = 0;

    FOR_EACH (edge, edges) {
        if (kept.count > 0 && xdp_compare_entries(edge, &kept.items[kept.count - 1]) == 0)
            continue;
        if (edge->is_source) {
            kept.items[kept.count++] = *edge;
            continue;
        }
        while (depth > 0 && !prefix_contains(&around[depth - 1]->prefix, edge->prefix.address))
            depth--;
        edge->treatment = treatment_of(planner, edge->prefix);
        if (memcmp(&edge->treatment, depth > 0 ? &around[depth - 1]->treatment : &(struct xdp_treatment){0},
                   sizeof edge->treatment) == 0)
            continue;
        kept.items[kept.count] = *edge;
        around[depth++] = &kept.items[kept.count++];
    }
    return kept;
}

xdp_entries xdp_plan(const struct xdp *xdp, const struct xdp_interface *interface, const struct fib *fib)
{
    struct planner planner = {
        xdp, fib, fib_link(fib, interface->ifindex), {.leaves_sctp = interface->is_virtual}};

    if (!planner.link || planner.link->has_master)
        return (xdp_entries){0};
    memcpy(planner.common.mac, planner.link->mac, ETH_ALEN);
    planner.common.max_length =
        (uint16_t)MIN(planner.link->mtu, xdp_queue_capacity(interface->frame_size) - ETH_HLEN);
    return keep_changes(&planner, list_edges(&planner));
}

static bool is_protected_host(const struct fib *fib, struct address address)
{
    return address_is_set(address) && fib_is_protected(fib, prefix_of(address, ADDRESS_BITS));
}

bool xdp_meets_ipsec(const struct xdp *xdp, const struct fib *fib)
{
    bool meets = false;

    if (fib->protected.count == 0)
        return false;
    FOR_EACH (service, xdp->config->gtpu)
        meets |= is_protected_host(fib, service->address.v4) || is_protected_host(fib, service->address.v6);
    FOR_EACH (route, fib->routes)
        meets |= network_at(xdp, route->ifindex) >= 0 && !fib_is_special(&route->destination) &&
                 fib_is_protected(fib, route->destination);
    return meets;
}
