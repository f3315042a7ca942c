/* AF_XDP as one more way in and out. What comes by it takes the same steps as what comes by a socket. */
#include "actors/ipsec.h"
#include "actors/manager.h"
#include "net/xdp_port.h"

#define RETRY_TIME (100 * MICROSECOND)

static void take(void *manager, enum xdp_kind kind, uint8_t via, const struct loop_burst *burst)
{
    if (kind != XDP_FOR_SERVICE)
        manager_take_frames(manager, via, burst);
    else if (((struct manager *)manager)->protected_services >> via & 1)
        manager_take_clear(manager, via, burst);
    else
        manager_take_datagrams(manager, via, burst);
}

static void flush_sockets(void *manager)
{
    manager_flush_sockets(manager);
}

bool manager_open_xdp(struct manager *manager, struct error *error)
{
    struct xdp *xdp = manager->actor.node->xdp;

    if (!xdp)
        return true;
    manager->xdp = xdp_port_new(xdp, manager->actor.lane, (struct xdp_owner){manager, take, flush_sockets});
    return xdp_port_join(manager->xdp, manager->actor.loop, error);
}

/* The round that this causes ends with another try. */
static void wake(UNUSED struct timer *timer, UNUSED void *actor)
{
}

void manager_flush_xdp(struct manager *manager)
{
    if (manager->xdp && !xdp_port_flush(manager->xdp))
        timer_start(&manager->actor.timers, &manager->xdp_timer, manager->actor.now + RETRY_TIME, wake);
}

bool manager_send_gtpu_by_xdp(struct manager *manager, unsigned service, struct endpoint to, uint8_t tos,
                              struct bytes header, struct bytes payload)
{
    const struct address_pair *own = &manager->context.config->gtpu.items[service].address;
    struct frame_datagram datagram = {
        {address_pair_like(own, to.address), GTPU_PORT}, to, tos, .header = header, .payload = payload};

    /* The socket's batch hands it to IPsec. */
    if (manager->protected_services >> service & 1 &&
        !ipsec_allows_clear_gtpu(manager->context.config, service, to.address))
        return false;
    bool is_taken = xdp_port_send_datagram(manager->xdp, &datagram);

    manager->context.counters[COUNT_XDP_LEFT_TO_KERNEL] += !is_taken;
    return is_taken;
}

bool manager_send_packet_by_xdp(struct manager *manager, unsigned network, const struct ip_packet *packet)
{
    bool is_taken = xdp_port_send_packet(manager->xdp, network, packet);

    manager->context.counters[COUNT_XDP_LEFT_TO_KERNEL] += !is_taken;
    return is_taken;
}

void manager_add_xdp_drops(const struct manager *manager, uint64_t drops[DROP_REASON_LIMIT])
{
    for (unsigned i = 0; manager->xdp && i < manager->actor.node->xdp->interface_count; i++) {
        struct xdp_counts counts = xdp_port_counts(manager->xdp, i);
        drops[DROP_XDP_INVALID] += counts.invalid;
        drops[DROP_XDP_OVERRUN] += counts.overruns;
        drops[DROP_SEND_FAILED] += counts.unsent;
    }
}
