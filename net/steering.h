/*
 * The eBPF programs that bring a packet to the worker that owns it. They only save a hand-off, so where
 * bpf() is refused the caller does without. Any thread may call.
 */
#pragma once

#include "core/address.h"

/* Whether this process may load the programs. */
bool steering_is_allowed(void);

/*
 * A reuseport program, or -1. It picks socket `TEID % count`. But the kernel steers a UDP GSO or GRO datagram
 * whole, by its first TEID, and that would send one tunnel's packets two ways. So a source address that has
 * sent such a datagram is from then on left to the kernel's hash of addresses and ports.
 */
int steering_by_teid(bool is_v4, unsigned count);

/* A TUN steering program and its map. A destination that the map lacks has some fixed queue. */
struct ue_steering {
    int program, map; /* -1 while closed */
};

bool ue_steering_open(struct ue_steering *steering, uint32_t capacity);
void ue_steering_close(struct ue_steering *steering);
/* These do nothing if it is closed or full, or for a prefix wider than an IPv4 host or an IPv6 /64. */
void ue_steering_set(const struct ue_steering *steering, struct prefix ue, uint32_t queue);
void ue_steering_unset(const struct ue_steering *steering, struct prefix ue);
