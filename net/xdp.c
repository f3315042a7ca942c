#include "net/xdp.h"

#include <bpf/libbpf.h>
#include <errno.h>
#include <net/if.h>
#include <poll.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <xdp/libxdp.h>

#include <linux/ethtool.h>
#include <linux/sockios.h>

#include "core/memory.h"
#include "net/predecessor.h"

enum {
    SMALL_FRAME = 2048,
    LARGE_FRAME = 4096,
    /* After reading the tables, the watcher rests this many times as long as that took. */
    REST_FACTOR = 4,
    MAX_READS = 20, /* in a row, of tables that change as they are read */
};

/* Nothing tells of a path's MTU, or that a neighbour in use has to be checked. */
#define REREAD_INTERVAL SECOND

#define GRANT "run as root, or grant CAP_BPF, CAP_NET_ADMIN, CAP_NET_RAW and CAP_IPC_LOCK"

/* Views. */

void xdp_release_view(struct xdp_view *view)
{
    if (view && atomic_fetch_sub(&view->users, 1) == 1) {
        fib_destroy(&view->fib);
        free(view);
    }
}

struct xdp_view *xdp_renew_view(struct xdp *xdp, struct xdp_view *held)
{
    if (held == atomic_load_explicit(&xdp->view, memory_order_relaxed))
        return held;
    ck_spinlock_lock(&xdp->view_lock);
    struct xdp_view *view = xdp->view;
    view->users++;
    ck_spinlock_unlock(&xdp->view_lock);
    xdp_release_view(held);
    return view;
}

static bool read_tables(struct fib *fib)
{
    for (unsigned reads = 1; !fib_read(fib); reads++) {
        int cause = errno;
        fib_destroy(fib);
        errno = cause;
        if (cause != EINTR || reads == MAX_READS)
            return false;
    }
    return true;
}

static struct xdp_view *read_view(const struct xdp *xdp)
{
    struct xdp_view *view = allocate(sizeof *view);
    bool was_off = xdp->view && xdp->view->is_off, is_read = read_tables(&view->fib);

    view->users = 1;
    view->is_used = !is_read; /* so that it is tried again */
    view->is_off = !is_read || xdp_meets_ipsec(xdp, &view->fib);
    if (!is_read && !was_off)
        log_limited(LOG_WARNING,
                    "AF_XDP is idle, and packets take the sockets: cannot read the kernel's routes: %s",
                    strerror(errno));
    else if (view->is_off && !was_off)
        log_limited(LOG_WARNING, "AF_XDP is idle, and packets take the sockets: an IPsec policy of the "
                                 "kernel covers a GTP-U address or UEs");
    else if (was_off && !view->is_off)
        log_limited(LOG_INFO, "AF_XDP is in use again");
    return view;
}

static void follow_kernel(struct xdp *xdp)
{
    struct xdp_view *old = xdp->view, *view = read_view(xdp);

    ck_spinlock_lock(&xdp->view_lock);
    xdp->view = view;
    ck_spinlock_unlock(&xdp->view_lock);
    for (struct xdp_interface *interface = xdp->interfaces;
         interface < xdp->interfaces + xdp->interface_count; interface++)
        if (!xdp_program_set(&interface->program,
                             view->is_off ? (xdp_entries){0} : xdp_plan(xdp, interface, &view->fib)))
            log_limited(LOG_WARNING, "AF_XDP takes nothing from %s: cannot fill the program's map: %s",
                        interface->name, strerror(errno));
    if (old)
        fib_probe_neighbours(&old->fib);
    xdp_release_view(old);
}

/* What a notice says does not matter, nor that some were lost. */
static void discard_notices(const struct xdp *xdp)
{
    for (unsigned i = 0; i < FIB_WATCHES; i++)
        while (recv(xdp->watches[i], NULL, 0, MSG_DONTWAIT) >= 0 || errno == ENOBUFS)
            continue;
}

/* False once it is to stop. */
static bool await(const struct xdp *xdp, nanos timeout, bool *has_changed)
{
    struct pollfd fds[1 + FIB_WATCHES] = {
        {xdp->stop, POLLIN, 0}, {xdp->watches[0], POLLIN, 0}, {xdp->watches[1], POLLIN, 0}};
    struct timespec span = {(time_t)(timeout / SECOND), (long)(timeout % SECOND)};
    int ready = ppoll(fds, has_changed ? COUNT_OF(fds) : 1, &span, NULL);

    if (has_changed)
        *has_changed = ready > 0;
    return !fds[0].revents;
}

bool xdp_is_current(const struct xdp *xdp)
{
    struct pollfd fds[FIB_WATCHES] = {{xdp->watches[0], POLLIN, 0}, {xdp->watches[1], POLLIN, 0}};

    return poll(fds, FIB_WATCHES, 0) == 0 && !xdp->is_reading;
}

static void *watch(void *argument)
{
    struct xdp *xdp = argument;

    prctl(PR_SET_NAME, "routes");
    for (bool has_changed; await(xdp, REREAD_INTERVAL, &has_changed);) {
        if (!has_changed && !xdp->view->is_used)
            continue;
        nanos start = clock_thread_cpu();
        xdp->is_reading = true;
        discard_notices(xdp);
        follow_kernel(xdp);
        xdp->is_reading = false;
        await(xdp, REST_FACTOR * (clock_thread_cpu() - start), NULL);
    }
    return NULL;
}

/* Signals are the main thread's, whenever it comes to block them. */
static bool start_watching(struct xdp *xdp, struct error *error)
{
    sigset_t all, before;

    xdp->stop = eventfd(0, EFD_CLOEXEC);
    if (xdp->stop < 0 || !fib_watch(xdp->watches))
        return error_set(error, "xdp: cannot watch the kernel's routes: %m");
    follow_kernel(xdp);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int result = pthread_create(&xdp->watcher, NULL, watch, xdp);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    xdp->is_watching = result == 0;
    return xdp->is_watching || error_set(error, "cannot start a thread: %s", strerror(result));
}

/* Interfaces. */

static unsigned count_queues(const char *name)
{
    struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};
    struct ifreq request = {.ifr_data = (void *)&channels};
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    snprintf(request.ifr_name, sizeof request.ifr_name, "%s", name);
    if (fd >= 0) {
        ioctl(fd, SIOCETHTOOL, &request);
        close(fd);
    }
    return MAX(channels.combined_count + channels.rx_count, 1);
}

static bool fail_to(const char *action, const struct xdp_interface *interface, struct error *error)
{
    int cause = errno;
    const char *remedy =
        cause == EPERM || cause == EACCES ? GRANT
        : cause == ENOBUFS ? "grant CAP_IPC_LOCK, or raise the limit on locked memory (ulimit -l)"
        : cause == EBUSY || cause == EEXIST ? "stop the program that uses XDP there"
        : cause == EMFILE       ? "raise the limit on open files, or give it fewer queues (ethtool -L)"
        : cause == EAFNOSUPPORT ? "run a kernel with CONFIG_XDP_SOCKETS, and allow AF_XDP sockets"
                                : "choose another xdp.mode, or leave the interface out";

    return error_set(error, "xdp.interfaces: cannot %s %s: %s: %s", action, interface->name, strerror(cause),
                     remedy);
}

static bool attach(struct xdp_interface *interface, enum config_xdp_mode mode)
{
    interface->mode = mode;
    if (mode != CONFIG_XDP_GENERIC && xdp_program_attach(&interface->program, interface->ifindex, false))
        return true;
    if (mode != CONFIG_XDP_GENERIC &&
        (mode != CONFIG_XDP_AUTO || errno == EBUSY || errno == EEXIST || errno == EPERM))
        return false;
    interface->mode = CONFIG_XDP_GENERIC;
    return xdp_program_attach(&interface->program, interface->ifindex, true);
}

static bool open_queue(const struct config *config, struct xdp_interface *interface)
{
    enum config_xdp_mode mode = interface->mode;
    struct xdp_queue_settings settings = {
        .interface = interface->name,
        .index = interface->queues.count,
        .sockets = config->workers,
        .ring = config->xdp.ring,
        .frame_size = interface->frame_size,
        .bind_flags = mode == CONFIG_XDP_AUTO        ? 0
                      : mode == CONFIG_XDP_ZERO_COPY ? XDP_ZEROCOPY
                                                     : XDP_COPY,
    };
    struct xdp_queue *queue = xdp_queue_open(&settings);

    if (!queue)
        return false;
    interface->queues.items[interface->queues.count++] = queue;
    if (mode == CONFIG_XDP_AUTO)
        interface->mode = xdp_queue_is_zero_copy(queue) ? CONFIG_XDP_ZERO_COPY : CONFIG_XDP_COPY;
    for (unsigned worker = 0; worker < config->workers; worker++)
        if (!xdp_program_add_socket(&interface->program, settings.index, worker,
                                    xdp_queue_socket(queue, worker)->fd))
            return false;
    return true;
}

static bool describe_interface(struct xdp_interface *interface, const struct fib *fib, struct error *error)
{
    const struct fib_link *link = fib_link(fib, if_nametoindex(interface->name));

    if (!link)
        return error_set(error, "xdp.interfaces: this host has no interface %s (`ip link` lists them)",
                         interface->name);
    if (!link->is_ethernet)
        return error_set(error,
                         "xdp.interfaces: %s is not an Ethernet interface: name those that GTP-U and the "
                         "data network are on",
                         interface->name);
    if (link->has_master)
        return error_set(
            error,
            "xdp.interfaces: %s is part of a bond, bridge or VRF: name the interface that is routed to",
            interface->name);
    interface->ifindex = link->ifindex;
    interface->is_virtual = link->is_virtual;
    interface->frame_size =
        link->mtu + ETH_HLEN <= xdp_queue_capacity(SMALL_FRAME) ? SMALL_FRAME : LARGE_FRAME;
    return true;
}

static bool open_interface(const struct config *config, struct xdp_interface *interface,
                           const struct xdp_steering *steering, struct error *error)
{
    static const char *const modes[] = {CONFIG_XDP_MODE_NAMES};
    unsigned queues = count_queues(interface->name), tries = 0;

    interface->queues.items = allocate(queues * sizeof(struct xdp_queue *));
    if (!xdp_program_load(&interface->program, steering, queues))
        return fail_to("load the program for", interface, error);
    while (!attach(interface, config->xdp.mode))
        if (errno != EBUSY || !predecessor_may_leave(&tries))
            return fail_to("attach the program to", interface, error);
    while (interface->queues.count < queues)
        if (!open_queue(config, interface) && (errno != EBUSY || !predecessor_may_leave(&tries)))
            return fail_to("open an AF_XDP socket on", interface, error);
    log_info("AF_XDP on %s: %s mode, %u queue%s", interface->name, modes[interface->mode], queues,
             queues == 1 ? "" : "s");
    return true;
}

static bool open_interfaces(struct xdp *xdp, const struct xdp_steering *steering, struct error *error)
{
    struct fib fib;
    bool is_open = read_tables(&fib) || error_set(error, "xdp: cannot read the kernel's routes: %m%s",
                                                  errno == EPERM ? ": " GRANT : "");

    for (unsigned i = 0; is_open && i < xdp->config->xdp.interfaces.count; i++) {
        struct xdp_interface *interface = &xdp->interfaces[xdp->interface_count++];
        interface->name = xdp->config->xdp.interfaces.items[i].name;
        is_open = describe_interface(interface, &fib, error) &&
                  open_interface(xdp->config, interface, steering, error);
    }
    fib_destroy(&fib);
    return is_open;
}

/* There is a socket for each worker on each queue. */
static void allow_more_files(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
}

struct xdp *xdp_open(const struct config *config, struct tun *const *tuns, struct error *error)
{
    struct xdp *xdp = allocate(sizeof *xdp);
    struct xdp_steering steering = {.workers = config->workers, .network_count = config->data_networks.count};

    *xdp = (struct xdp){.config = config, .watches = {-1, -1}, .stop = -1};
    for (unsigned i = 0; i < config->data_networks.count; i++) {
        xdp->tuns[i] = tun_ifindex(tuns[i]);
        steering.ue_maps[i] = tun_steering_map(tuns[i]);
    }
    libxdp_set_print(NULL);
    libbpf_set_print(NULL);
    allow_more_files();
    if (open_interfaces(xdp, &steering, error) && start_watching(xdp, error))
        return xdp;
    xdp_close(xdp);
    return NULL;
}

void xdp_close(struct xdp *xdp)
{
    if (!xdp)
        return;
    const int fds[] = {xdp->stop, xdp->watches[0], xdp->watches[1]};

    if (xdp->is_watching) {
        eventfd_write(xdp->stop, 1);
        pthread_join(xdp->watcher, NULL);
    }
    for (size_t i = 0; i < COUNT_OF(fds); i++)
        if (fds[i] >= 0)
            close(fds[i]);
    for (struct xdp_interface *interface = xdp->interfaces;
         interface < xdp->interfaces + xdp->interface_count; interface++) {
        xdp_program_close(&interface->program);
        FOR_EACH (queue, interface->queues)
            xdp_queue_close(*queue);
        free(interface->queues.items);
    }
    xdp_release_view(xdp->view);
    free(xdp);
}
