#include "net/fib.h"

#include <arpa/inet.h>
#include <linux/rtnetlink.h>
#include <stdlib.h>

#define V4(first, second, length)                                                         \
    {                                                                                     \
        {.octets = {[10] = 0xff, 0xff, first, second}}, ADDRESS_V4_OFFSET_BITS + (length) \
    }
#define V6(first, second, length)           \
    {                                       \
        {.octets = {first, second}}, length \
    }

const struct prefix fib_special_prefixes[] = {
    V4(0, 0, 8), V4(127, 0, 8), V4(224, 0, 3), V6(0, 0, 127), V6(0xfe, 0x80, 10), V6(0xff, 0, 8),
};
const size_t fib_special_prefix_count = COUNT_OF(fib_special_prefixes);

#define ORDER(a, b) (((a) > (b)) - ((a) < (b)))

static int compare_addresses(const struct address *a, const struct address *b)
{
    for (size_t i = 0; i < COUNT_OF(a->words); i++)
        if (a->words[i] != b->words[i])
            return ORDER(ntohl(a->words[i]), ntohl(b->words[i]));
    return 0;
}

int fib_compare_prefixes(const struct prefix *a, const struct prefix *b)
{
    int order = ORDER(address_is_v4(b->address), address_is_v4(a->address));

    order = order ? order : compare_addresses(&a->address, &b->address);
    return order ? order : ORDER(a->bits, b->bits);
}

static int compare_place(const struct fib_route *route, uint32_t table, const struct prefix *destination)
{
    return route->table != table ? ORDER(route->table, table)
                                 : fib_compare_prefixes(&route->destination, destination);
}

static int compare_routes(const void *left, const void *right)
{
    const struct fib_route *a = left, *b = right;
    int order = compare_place(a, b->table, &b->destination);

    return order ? order : ORDER(a->rank, b->rank);
}

static int compare_neighbours(const void *left, const void *right)
{
    const struct fib_neighbour *a = left, *b = right;

    return a->ifindex != b->ifindex ? ORDER(a->ifindex, b->ifindex)
                                    : compare_addresses(&a->address, &b->address);
}

static bool takes_in(const struct prefix *wide, const struct prefix *narrow)
{
    return wide->bits <= narrow->bits && prefix_contains(wide, narrow->address);
}

/* In sorted routes, the best for a prefix is the last one before it, or one that takes that one in. */
static const struct fib_route *widen(const struct fib_route *route, uint32_t table,
                                     const struct prefix *destination)
{
    while (route && !takes_in(&route->destination, destination))
        route = route->wider;
    return route && route->table == table ? route : NULL;
}

static unsigned ending_of(const struct address *address)
{
    return (unsigned)address->octets[14] << 8 | address->octets[15];
}

static void note_endings(struct fib *fib, const struct prefix *own)
{
    unsigned first = ending_of(&own->address), count = 1U << MIN(ADDRESS_BITS - own->bits, 16);

    for (unsigned ending = first; ending < first + count; ending++)
        fib->own_endings[ending / 64] |= UINT64_C(1) << ending % 64;
}

void fib_seal(struct fib *fib)
{
    struct fib_route *last = NULL;

    if (fib->neighbours.count > 0)
        qsort(fib->neighbours.items, fib->neighbours.count, sizeof *fib->neighbours.items,
              compare_neighbours);
    if (fib->routes.count > 0)
        qsort(fib->routes.items, fib->routes.count, sizeof *fib->routes.items, compare_routes);
    FOR_EACH (route, fib->routes) {
        if (last && compare_place(last, route->table, &route->destination) == 0)
            continue;
        route->wider = widen(last, route->table, &route->destination);
        last = last ? last + 1 : fib->routes.items;
        *last = *route;
    }
    fib->routes.count = last ? (uint32_t)(last - fib->routes.items) + 1 : 0;
    FOR_EACH (route, fib->routes)
        if (route->table == RT_TABLE_LOCAL && !fib_is_special(&route->destination))
            note_endings(fib, &route->destination);
    FOR_EACH (rule, fib->rules)
        fib->has_source_rules |= rule->from.bits > 0;
}

void fib_destroy(struct fib *fib)
{
    free(fib->links.items);
    free(fib->rules.items);
    free(fib->routes.items);
    free(fib->neighbours.items);
    free(fib->protected.items);
    *fib = (struct fib){0};
}

const struct fib_link *fib_link(const struct fib *fib, unsigned ifindex)
{
    FOR_EACH (link, fib->links)
        if (link->ifindex == ifindex)
            return link;
    return NULL;
}

static const struct fib_route *find_in_table(const struct fib *fib, uint32_t table,
                                             const struct prefix *destination)
{
    uint32_t low = 0, high = fib->routes.count;

    while (low < high) {
        uint32_t middle = (low + high) / 2;
        if (compare_place(&fib->routes.items[middle], table, destination) <= 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low > 0 ? widen(&fib->routes.items[low - 1], table, destination) : NULL;
}

static bool may_match(const struct fib_rule *rule, const struct fib_query *query)
{
    return rule->is_v4 == address_is_v4(query->destination.address) &&
           (!rule->iif || rule->iif == query->iif) &&
           (!rule->from.bits ||
            (address_is_set(query->source) && prefix_contains(&rule->from, query->source))) &&
           (!rule->to.bits || takes_in(&rule->to, &query->destination));
}

const struct fib_route *fib_route(const struct fib *fib, const struct fib_query *query)
{
    FOR_EACH (rule, fib->rules) {
        if (!may_match(rule, query))
            continue;
        if (!rule->table)
            return NULL;
        const struct fib_route *route = find_in_table(fib, rule->table, &query->destination);
        if (!route || route->type == FIB_THROW ||
            (route->type == FIB_UNICAST && (int)prefix_length(route->destination) <= rule->suppressed_length))
            continue;
        return rule->is_opaque ? NULL : route;
    }
    return NULL;
}

bool fib_is_special(const struct prefix *prefix)
{
    for (size_t i = 0; i < COUNT_OF(fib_special_prefixes); i++)
        if (takes_in(&fib_special_prefixes[i], prefix))
            return true;
    return false;
}

static bool forwards_from(const struct fib *fib, unsigned ifindex, bool is_v4)
{
    const struct fib_link *link = fib_link(fib, ifindex);

    return link && !link->has_master && (is_v4 ? link->forwards_v4 : link->forwards_v6);
}

const struct fib_route *fib_forwarding_route(const struct fib *fib, const struct fib_query *query)
{
    if (fib_is_special(&query->destination) ||
        (query->iif != FIB_LOOPBACK &&
         !forwards_from(fib, query->iif, address_is_v4(query->destination.address))))
        return NULL;
    const struct fib_route *route = fib_route(fib, query);
    return route && route->type == FIB_UNICAST ? route : NULL;
}

static const uint8_t *find_mac(const struct fib *fib, const struct fib_link *link, struct address address)
{
    struct fib_neighbour wanted = {.ifindex = link->ifindex, .address = address};
    struct fib_neighbour *found = fib->neighbours.count == 0
                                      ? NULL
                                      : bsearch(&wanted, fib->neighbours.items, fib->neighbours.count,
                                                sizeof wanted, compare_neighbours);

    if (!found)
        return link->needs_no_arp ? link->mac : NULL;
    if (!atomic_load_explicit(&found->is_used, memory_order_relaxed))
        atomic_store_explicit(&found->is_used, true, memory_order_relaxed);
    return found->mac;
}

bool fib_next_hop(const struct fib *fib, const struct fib_query *query, struct fib_hop *hop)
{
    const struct fib_route *route = fib_forwarding_route(fib, query);
    const struct fib_link *link = route ? fib_link(fib, route->ifindex) : NULL;

    if (!link || !link->is_running || !link->is_ethernet || link->has_master)
        return false;
    const uint8_t *mac =
        find_mac(fib, link, address_is_set(route->gateway) ? route->gateway : query->destination.address);
    if (!mac)
        return false;
    *hop = (struct fib_hop){.link = link, .mtu = route->mtu ? MIN(route->mtu, link->mtu) : link->mtu};
    memcpy(hop->mac, mac, ETH_ALEN);
    return true;
}

bool fib_is_foreign(const struct fib *fib, const struct address *source)
{
    unsigned first = address_bytes(source).data[0], ending = ending_of(source);
    bool may_be_special = first == 0 || first == 127 || first >= 224;

    if (!may_be_special && !(fib->own_endings[ending / 64] >> ending % 64 & 1))
        return true;
    struct prefix host = {*source, ADDRESS_BITS};
    return !fib_is_special(&host) && !find_in_table(fib, RT_TABLE_LOCAL, &host);
}

bool fib_is_protected(const struct fib *fib, struct prefix prefix)
{
    FOR_EACH (side, fib->protected)
        if (takes_in(side, &prefix) || takes_in(&prefix, side))
            return true;
    return false;
}
