/*
 * AF_XDP on the configured interfaces: a short cut past the kernel for the packets that it would only have
 * passed between a link and our sockets or TUN devices. Those stay open, and take whatever this cannot.
 *
 *   xdp.c          the interfaces, and the thread that follows the kernel's tables
 *   xdp_plan.c     which frames to take, by those tables
 *   xdp_program.c  the program that takes them, and its maps
 *   xdp_code.c     its instructions
 *   xdp_queue.c    sockets, rings and their memory
 *   xdp_port.c     one worker's receiving and sending
 */
#pragma once

#include <pthread.h>

#include "net/fib.h"
#include "net/tun.h"
#include "net/xdp_program.h"
#include "net/xdp_queue.h"

/* Does not change once it is open. */
struct xdp_interface {
    const char *name;
    unsigned ifindex, frame_size;
    bool is_virtual;
    enum config_xdp_mode mode; /* the one in use */
    ARRAY(struct xdp_queue *) queues;
    struct xdp_program program; /* the watching thread's */
};

/* The kernel's tables at one time. */
struct xdp_view {
    struct fib fib;
    bool is_off;         /* everything is the kernel's */
    atomic_bool is_used; /* to send anything */
    atomic_uint users;
};

struct xdp {
    const struct config *config;
    unsigned tuns[CONFIG_MAX_NETWORKS]; /* the ifindex of each data network's device */
    unsigned interface_count;
    struct xdp_interface interfaces[CONFIG_MAX_XDP_INTERFACES];

    _Atomic(struct xdp_view *) view;
    ck_spinlock_t view_lock; /* from reading `view` to being counted among its users */
    int watches[FIB_WATCHES], stop;
    bool is_watching;
    atomic_bool is_reading;
    pthread_t watcher;
};

/* `config` must outlive it. */
struct xdp *xdp_open(const struct config *config, struct tun *const *tuns, struct error *error);
void xdp_close(struct xdp *xdp);

/* Any thread. Lets go of `held`, which may be NULL, and holds the latest. */
struct xdp_view *xdp_renew_view(struct xdp *xdp, struct xdp_view *held);
void xdp_release_view(struct xdp_view *view);
/* Any thread. False while the kernel has told of a change that the view and the programs lack. */
bool xdp_is_current(const struct xdp *xdp);

/* xdp_plan.c. The entries for the interface's program. Free them. */
xdp_entries xdp_plan(const struct xdp *xdp, const struct xdp_interface *interface, const struct fib *fib);
/* Whether going round the kernel could go round its IPsec. */
bool xdp_meets_ipsec(const struct xdp *xdp, const struct fib *fib);
