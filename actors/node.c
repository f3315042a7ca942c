#include "actors/node.h"

#include <ifaddrs.h>
#include <unistd.h>

#include "actors/alarms.h"
#include "actors/control.h"
#include "actors/directory.h"
#include "actors/headroom.h"
#include "actors/ipsec.h"
#include "actors/manager.h"
#include "actors/monitor.h"
#include "actors/pools.h"
#include "actors/recorder.h"
#include "actors/shared_meters.h"
#include "core/memory.h"
#include "net/steering.h"
#include "net/udp.h"
#include "net/xdp.h"

static bool choose_io(struct node *node, struct error *error)
{
    node->io = node->config->io;
    if (node->io == CONFIG_IO_EPOLL)
        return true;
    bool works = loop_uring_works(error);
    if (node->io == CONFIG_IO_AUTO)
        node->io = works ? CONFIG_IO_URING : CONFIG_IO_EPOLL;
    return works || node->io == CONFIG_IO_EPOLL;
}

static bool open_devices(struct node *node, struct error *error)
{
    const struct config *config = node->config;

    for (unsigned i = 0; i < config->data_networks.count; i++) {
        node->tuns[i] = tun_open(&config->data_networks.items[i], i, config->workers, error);
        if (!node->tuns[i])
            return false;
    }
    return true;
}

bool node_guard_socket(const struct node *node, int fd, struct error *error)
{
    unsigned count = node->config->data_networks.count, ifindexes[CONFIG_MAX_NETWORKS];

    for (unsigned i = 0; i < count; i++)
        ifindexes[i] = tun_ifindex(node->tuns[i]);
    return count == 0 || udp_refuse_devices(fd, ifindexes, count, error);
}

bool node_host_has(struct address address)
{
    bool is_found = address_is_v4(address) && address_bytes(&address).data[0] == IN_LOOPBACKNET;
    struct ifaddrs *all;

    if (getifaddrs(&all) != 0)
        return false;
    for (const struct ifaddrs *each = all; each; each = each->ifa_next)
        if (each->ifa_addr && (each->ifa_addr->sa_family == AF_INET || each->ifa_addr->sa_family == AF_INET6))
            is_found |= address_equal(
                socket_address_endpoint((const union socket_address *)each->ifa_addr).address, address);
    freeifaddrs(all);
    return is_found;
}

static bool open_service(struct node *node, unsigned service, unsigned family, struct error *error)
{
    const struct config *config = node->config;
    struct endpoint local = {address_in_family(&config->gtpu.items[service].address, family), GTPU_PORT};
    int fds[CONFIG_MAX_WORKERS];

    if (!config_service_serves(config, &config->gtpu.items[service], local.address))
        return true;
    if (!udp_open_gtpu(local, config_is_protected(config, local.address), config->workers, fds,
                       "gtpu.address", error))
        return false;
    memcpy(node->gtpu_fds[service][family], fds, config->workers * sizeof *fds);
    for (unsigned worker = 0; worker < config->workers; worker++)
        if (!node_guard_socket(node, fds[worker], error))
            return false;
    return true;
}

static bool open_sockets(struct node *node, unsigned family, struct error *error)
{
    struct endpoint local = {address_in_family(&node->config->pfcp.address, family), PFCP_PORT};

    if (address_is_set(local.address)) {
        bool is_inner = config_is_protected(node->config, local.address);
        node->pfcp_fds[family] = (is_inner ? udp_open_inner : udp_open)(local, "pfcp.address", error);
        if (node->pfcp_fds[family] < 0 || !node_guard_socket(node, node->pfcp_fds[family], error))
            return false;
    }
    for (unsigned service = 0; service < node->config->gtpu.count; service++)
        if (!open_service(node, service, family, error))
            return false;
    return true;
}

static bool open_xdp(struct node *node, struct error *error)
{
    if (node->config->xdp.interfaces.count == 0)
        return true;
    node->xdp = xdp_open(node->config, node->tuns, error);
    return node->xdp != NULL;
}

static bool make_actors(struct node *node, struct error *error)
{
    node->headroom = headroom_new(node->config->workers);
    node->directory = directory_new(node->config->workers);
    node->pools = pools_new(node->config);
    node->meters = shared_meters_new(node->config->max_sessions);
    node->alarms = alarms_new();
    if (!node->meters || !node->alarms)
        return error_set(error, "out of memory");
    for (unsigned worker = 0; worker < node->config->workers; worker++)
        if (!manager_make(node, worker, error))
            return false;
    return control_make(node, error) && recorder_make(node, error) && keeper_make(node, error) &&
           compiler_make(node, error) && monitor_make(node, error) && ipsec_make(node, error);
}

static struct pfcp_node_id own_node_id(const struct config_pfcp *pfcp)
{
    if (pfcp->node_id[0])
        return pfcp_node_id_of_name(pfcp->node_id);
    return pfcp_node_id_of_address(address_is_set(pfcp->advertise.v4) ? pfcp->advertise.v4
                                                                      : pfcp->advertise.v6);
}

static void log_shortfalls(const struct node *node, const struct error *no_uring)
{
    int fd = MAX(node->gtpu_fds[0][0][0], node->gtpu_fds[0][1][0]);

    if (node->config->io == CONFIG_IO_AUTO && node->io == CONFIG_IO_EPOLL)
        log_warning("using epoll, which is slower: %s", no_uring->text);
    if (node->config->workers > 1 && !steering_is_allowed())
        log_info("packets reach their worker by mailbox: grant CAP_BPF to have the kernel steer them");
    if (udp_receive_buffer(fd) < UDP_BUFFER_SIZE)
        log_info("socket buffers are %zu KiB, so a long burst may be dropped: raise net.core.rmem_max to %d",
                 udp_receive_buffer(fd) / 1024, UDP_BUFFER_SIZE);
}

struct node *node_new(const struct config *config, struct error *error)
{
    struct node *node = allocate(sizeof *node);

    node->config = config;
    node->id = own_node_id(&config->pfcp);
    node->recovery_time = pfcp_time_stamp(clock_wall());
    memset(node->pfcp_fds, -1, sizeof node->pfcp_fds);
    memset(node->gtpu_fds, -1, sizeof node->gtpu_fds);
    pthread_mutex_init(&node->outside_lane_lock, NULL);
    bool has_io = choose_io(node, error);
    struct error no_uring = *error;
    if (!has_io || !open_devices(node, error) || !open_sockets(node, 0, error) ||
        !open_sockets(node, 1, error) || !open_xdp(node, error) || !make_actors(node, error)) {
        node_free(node);
        return NULL;
    }
    log_shortfalls(node, &no_uring);
    return node;
}

static bool is_needed(const struct node *node, unsigned lane)
{
    if (lane == node_keeper_lane(node))
        return config_state_is_set(&node->config->state);
    if (lane == node_monitor_lane(node))
        return node->config->bfd.count > 0;
    return lane != node_gateway_lane(node) || node->sa_actors > 0;
}

static bool start_if_needed(struct node *node, unsigned lane, struct error *error)
{
    return !is_needed(node, lane) || actor_start(node->actors[lane], error);
}

/* No request is taken unless the others run, and no peer hears that the node is up before it serves. */
bool node_start(struct node *node, struct error *error)
{
    unsigned control = node_control_lane(node), monitor = node_monitor_lane(node);

    for (unsigned lane = 0; lane < node_actor_count(node); lane++)
        if (lane != control && lane != monitor && !start_if_needed(node, lane, error))
            return false;
    return start_if_needed(node, control, error) && start_if_needed(node, monitor, error);
}

static void wind_down_monitor(struct actor *actor, void *done)
{
    *(bool *)done = monitor_wind_down(monitor_of(actor));
}

static void wind_down_control(struct actor *actor, void *done)
{
    *(bool *)done = control_wind_down(control_of(actor));
}

static bool is_wound_down(struct actor *actor, void (*wind_down)(struct actor *actor, void *done))
{
    bool done = true;

    if (actor->is_running)
        actor_call(actor, wind_down, &done);
    return done;
}

/* BFD is first to tell the peers, and waits for their answers while the sessions end. */
void node_stop(struct node *node)
{
    is_wound_down(node->actors[node_monitor_lane(node)], wind_down_monitor);
    keeping_stop(node);
    for (bool done = false; !done; usleep(1000)) {
        done = is_wound_down(node->actors[node_monitor_lane(node)], wind_down_monitor);
        done &= is_wound_down(node->actors[node_control_lane(node)], wind_down_control);
    }
    ipsec_wind_down(node);
    for (unsigned lane = 0; lane < node_actor_count(node); lane++)
        actor_stop(node->actors[lane]);
}

static void close_all(const int *fds, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (fds[i] >= 0)
            close(fds[i]);
}

void node_free(struct node *node)
{
    for (unsigned worker = 0; worker < node->config->workers && node->actors[worker]; worker++)
        manager_free_sessions(manager_of(node->actors[worker]));
    for (unsigned lane = 0; lane < NODE_MAX_ACTORS; lane++)
        if (node->actors[lane])
            node->actors[lane]->type->free(node->actors[lane]);
    shared_meters_free(node->meters);
    xdp_close(node->xdp);
    alarms_free(node->alarms);
    pools_free(node->pools);
    directory_free(node->directory);
    free(node->headroom);
    close_all(node->pfcp_fds, FAMILIES);
    for (unsigned service = 0; service < CONFIG_MAX_SERVICES; service++)
        for (unsigned family = 0; family < FAMILIES; family++)
            close_all(node->gtpu_fds[service][family], CONFIG_MAX_WORKERS);
    for (unsigned i = 0; i < CONFIG_MAX_NETWORKS && node->tuns[i]; i++)
        tun_close(node->tuns[i]);
    free(node);
}
