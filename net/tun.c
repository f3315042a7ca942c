#include "net/tun.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/if_tun.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "core/memory.h"
#include "net/netlink.h"
#include "net/offload.h"
#include "net/predecessor.h"
#include "net/steering.h"
#include "net/tun_routes.h"

#define TUN_PATH "/dev/net/tun"

enum {
    QUEUE_LENGTH = 32767,    /* the most that Linux 7.3 allows */
    UDP_SEGMENTATION = 0x60, /* TUN_F_USO4 and TUN_F_USO6 of Linux 6.2 */
    MIN_STEERED_BITS = 16,
    MAX_STEERED_BITS = 21,
};

struct tun {
    const struct config_network *network;
    struct tun_routes routes;
    unsigned ifindex;
    bool is_borrowed; /* the user made it, and it outlives us */
    bool is_busy, is_deleted;
    bool has_news, was_down; /* in what the watch has told */
    uint64_t earlier_drops;
    struct ue_steering steering;
    unsigned queue_count;
    int fds[CONFIG_MAX_WORKERS];
};

static bool fail_to_open(struct error *error)
{
    if (errno == ENOENT || errno == ENODEV || errno == ENXIO)
        return error_set(error, TUN_PATH
                         " is missing: run `modprobe tun`, or give the container --device " TUN_PATH);
    return error_set(error, "cannot open " TUN_PATH ": %m: let this user read and write it "
                            "(in a container: --device " TUN_PATH ")");
}

static bool fail_as_busy(struct tun *tun, struct error *error)
{
    tun->is_busy = true;
    return error_set(error,
                     "the TUN device %s is in use: stop the program that has it, or change data_networks.tun",
                     tun->network->tun);
}

static bool fail_to(const char *action, struct tun *tun, struct error *error)
{
    if (errno == EBUSY)
        return fail_as_busy(tun, error);
    if (errno == EPERM)
        return error_set(error, "no permission to %s the TUN device %s: " TUN_GRANT_NET_ADMIN, action,
                         tun->network->tun);
    return error_set(error, "cannot %s the TUN device %s: %m", action, tun->network->tun);
}

static bool add_queue(struct tun *tun, bool is_multi_queue, struct error *error)
{
    bool creates = !tun->is_borrowed && tun->queue_count == 0;
    struct ifreq request = {.ifr_flags = (short)(IFF_TUN | IFF_NO_PI | IFF_VNET_HDR |
                                                 (is_multi_queue ? IFF_MULTI_QUEUE : 0) |
                                                 (creates ? IFF_TUN_EXCL : 0))};
    int fd = open(TUN_PATH, O_RDWR | O_NONBLOCK | O_CLOEXEC);

    if (fd < 0)
        return fail_to_open(error);
    tun->fds[tun->queue_count++] = fd;
    memcpy(request.ifr_name, tun->network->tun, sizeof request.ifr_name);
    return ioctl(fd, TUNSETIFF, &request) == 0 || fail_to(creates ? "make" : "open", tun, error);
}

/* The map costs 16 octets for each UE that it could hold, so it is only as large as the subnets are. */
static uint32_t steering_capacity(const struct config_network *network)
{
    uint32_t capacity = 0;

    FOR_EACH (subnet, network->subnets) {
        int ue_bits = (address_is_v4(subnet->address) ? 32 : 64) - (int)prefix_length(*subnet);
        capacity += 1U << MIN(MAX(ue_bits, 0), MAX_STEERED_BITS);
    }
    return MIN(MAX(capacity, 1U << MIN_STEERED_BITS), 1U << MAX_STEERED_BITS);
}

/* An earlier user of the device may have left other settings. With a send buffer, a write could wait. */
static bool set_offloads(int fd)
{
    unsigned long tcp = TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6 | TUN_F_TSO_ECN;

    return ioctl(fd, TUNSETVNETHDRSZ, &(int){OFFLOAD_HEADER_SIZE}) == 0 &&
           ioctl(fd, TUNSETSNDBUF, &(int){INT_MAX}) == 0 &&
           (ioctl(fd, TUNSETOFFLOAD, tcp | UDP_SEGMENTATION) == 0 || ioctl(fd, TUNSETOFFLOAD, tcp) == 0);
}

static bool open_queues(struct tun *tun, const struct netlink_link *found, unsigned workers,
                        struct error *error)
{
    bool steers = workers > 1 && (!tun->is_borrowed || found->is_multi_queue) &&
                  ue_steering_open(&tun->steering, steering_capacity(tun->network));

    if (!add_queue(tun, steers || found->is_multi_queue, error))
        return false;
    steers = steers && ioctl(tun->fds[0], TUNSETSTEERINGEBPF, &tun->steering.program) == 0;
    if (!steers)
        ue_steering_close(&tun->steering);
    while (steers && tun->queue_count < workers)
        if (!add_queue(tun, true, error))
            return false;
    return set_offloads(tun->fds[0]) || fail_to("set up", tun, error);
}

static bool check_found(struct tun *tun, const struct netlink_link *found, struct error *error)
{
    if (!found->is_tun)
        return error_set(error, "%s exists and is not a TUN device: remove it, or change data_networks.tun",
                         tun->network->tun);
    /* The kernel would let us join another program's queues, and each would get a part of the traffic. */
    return found->open_queues == 0 || fail_as_busy(tun, error);
}

static bool attach(struct tun *tun, unsigned workers, struct netlink_link *link, struct error *error)
{
    tun->is_borrowed = netlink_get_link(tun->network->tun, 0, link);
    if ((tun->is_borrowed && !check_found(tun, link, error)) || !open_queues(tun, link, workers, error))
        return false;
    if (!netlink_get_link(tun->network->tun, 0, link))
        return fail_to("find", tun, error);
    tun->ifindex = tun->routes.ifindex = link->ifindex;
    tun->earlier_drops = link->tx_dropped;
    return true;
}

static bool bring_up(struct tun *tun, bool was_up, struct error *error)
{
    /* Neither is needed for forwarding. The device has a queue of its own, so a qdisc only costs time. */
    if (!tun->is_borrowed) {
        netlink_silence_ipv6(tun->ifindex);
        netlink_remove_qdisc(tun->ifindex);
    }
    if (!netlink_set_queue_length(tun->ifindex, QUEUE_LENGTH) && errno != EPERM)
        log_warning("%s keeps its queue length (%m), so a burst of downlink packets may overrun it",
                    tun->network->tun);
    if (netlink_set_up(tun->ifindex, tun->network->mtu)) {
        if (tun->is_borrowed)
            netlink_flush_routes(tun->ifindex);
        return tun_routes_add_subnets(&tun->routes, error);
    }
    if (errno != EPERM || !was_up)
        return fail_to("set up", tun, error);
    log_warning("without CAP_NET_ADMIN, %s keeps the MTU, queue length and routes that it has",
                tun->network->tun);
    return true;
}

struct tun *tun_open(const struct config_network *network, unsigned rank, unsigned workers,
                     struct error *error)
{
    for (unsigned tries = 0;;) {
        struct tun *tun = allocate(sizeof *tun);
        struct netlink_link link;
        *tun = (struct tun){
            .network = network, .routes = {.network = network, .rank = rank}, .steering = {-1, -1}};
        if (attach(tun, workers, &link, error) && bring_up(tun, link.is_up, error))
            return tun;
        bool is_busy = tun->is_busy;
        tun_close(tun);
        if (!is_busy || !predecessor_may_leave(&tries))
            return NULL;
    }
}

void tun_close(struct tun *tun)
{
    if (!tun)
        return;
    ue_steering_close(&tun->steering);
    if (tun->is_borrowed && tun->ifindex) {
        netlink_flush_routes(tun->ifindex);
        ioctl(tun->fds[0], TUNSETSTEERINGEBPF, &(int){-1});
        ioctl(tun->fds[0], TUNSETOFFLOAD, 0UL);
    }
    for (unsigned i = 0; i < tun->queue_count; i++)
        close(tun->fds[i]);
    tun_routes_free(&tun->routes);
    free(tun);
}

int tun_fd(const struct tun *tun, unsigned worker)
{
    return tun->fds[tun_is_read_by(tun, worker) ? worker : 0];
}

bool tun_is_read_by(const struct tun *tun, unsigned worker)
{
    return worker < tun->queue_count;
}

unsigned tun_ifindex(const struct tun *tun)
{
    return tun->ifindex;
}

uint64_t tun_overruns(const struct tun *tun)
{
    struct netlink_link link;

    return netlink_get_link(NULL, tun->ifindex, &link) && link.tx_dropped > tun->earlier_drops
               ? link.tx_dropped - tun->earlier_drops
               : 0;
}

void tun_steer(struct tun *tun, struct prefix ue, unsigned worker)
{
    ue_steering_set(&tun->steering, ue, worker);
}

void tun_unsteer(struct tun *tun, struct prefix ue)
{
    ue_steering_unset(&tun->steering, ue);
}

int tun_steering_map(const struct tun *tun)
{
    return tun->steering.map;
}

bool tun_set_route(struct tun *tun, struct prefix prefix, bool present, struct error *error)
{
    FOR_EACH (subnet, tun->network->subnets)
        if (subnet->bits <= prefix.bits && prefix_contains(subnet, prefix.address))
            return true;
    return tun_routes_set(&tun->routes, prefix, present, error);
}

/* What others do to the device. */

int tun_watch(void)
{
    return netlink_subscribe(NETLINK_ROUTE, RTMGRP_LINK);
}

struct watched {
    struct tun *const *tuns;
    unsigned count;
};

static void note_link(void *context, unsigned ifindex, bool is_up)
{
    const struct watched *watched = context;

    for (unsigned i = 0; i < watched->count; i++) {
        struct tun *tun = watched->tuns[i];
        if (ifindex != 0 && ifindex != tun->ifindex)
            continue;
        tun->has_news = true;
        tun->was_down |= !is_up;
    }
}

/* News may be stale, so the kernel is asked how things stand. */
static void follow_link(struct tun *tun)
{
    const struct config_network *network = tun->network;
    struct netlink_link link;

    if (!netlink_get_link(NULL, tun->ifindex, &link)) {
        tun->is_deleted = errno == ENODEV;
        if (!tun->is_deleted)
            return;
        log_error("the TUN device %s was deleted, and data network %s is down: restart ringwayd",
                  network->tun, network->name);
    } else if (link.is_up == tun->routes.is_down) {
        log_limited(link.is_up ? LOG_INFO : LOG_WARNING, "the TUN device %s is %s, and so is data network %s",
                    network->tun, link.is_up ? "up" : "down", network->name);
    }
    if (tun->was_down || link.is_up == tun->routes.is_down)
        tun_routes_note_loss(&tun->routes, !link.is_up);
    tun->has_news = tun->was_down = false;
}

void tun_read_watch(int fd, struct tun *const *tuns, unsigned count)
{
    netlink_read_link_news(fd, note_link, &(struct watched){tuns, count});
    for (unsigned i = 0; i < count; i++)
        if (tuns[i]->has_news && !tuns[i]->is_deleted)
            follow_link(tuns[i]);
}

bool tun_restore_routes(struct tun *tun)
{
    return tun_routes_restore(&tun->routes);
}
