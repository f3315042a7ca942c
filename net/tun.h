/*
 * A data network's TUN device: made, brought up and routed to. It goes away with its last descriptor.
 * A persistent device that the user made is used instead, and stays, without the routes that were added.
 */
#pragma once

#include "core/config.h"

struct tun;

/*
 * With several `workers`, each gets a queue if the kernel lets us steer by UE address. If not, there is one
 * queue, which worker 0 reads and all write to: the kernel's own choice of queue would reorder flows.
 * `rank` is the network's place in the configuration, and keeps the routes of overlapping subnets apart.
 * `network` must outlive the device.
 */
struct tun *tun_open(const struct config_network *network, unsigned rank, unsigned workers,
                     struct error *error);
void tun_close(struct tun *tun);

/* Non-blocking. Each read or write is one frame of net/offload.h. */
int tun_fd(const struct tun *tun, unsigned worker);
bool tun_is_read_by(const struct tun *tun, unsigned worker);
unsigned tun_ifindex(const struct tun *tun);
/* Packets that the kernel dropped because a queue was full. */
uint64_t tun_overruns(const struct tun *tun);

/* Any thread, best effort: packets for `ue`, an IPv4 host or an IPv6 /64, go to that worker's queue. */
void tun_steer(struct tun *tun, struct prefix ue, unsigned worker);
void tun_unsteer(struct tun *tun, struct prefix ue);
/* The BPF map that those two fill, or -1. */
int tun_steering_map(const struct tun *tun);

/* One thread at a time: adds or removes a route beyond the configured subnets. Repeating it does no harm. */
bool tun_set_route(struct tun *tun, struct prefix prefix, bool present, struct error *error);

/*
 * For that same thread. The kernel drops the routes of a device that is set down. When the descriptor of
 * tun_watch() can be read, call tun_read_watch(), and then tun_restore_routes() until it returns false.
 */
int tun_watch(void);
void tun_read_watch(int fd, struct tun *const *tuns, unsigned count);
bool tun_restore_routes(struct tun *tun);
