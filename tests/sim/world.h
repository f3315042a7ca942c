/*
 * A whole node on one thread, with no sockets, devices, files or real time. The actors are the real ones.
 *
 * world.c and world_io.c define functions of actors/, net/ and core/ anew, and the linker takes the first
 * definition. The same seed and the same calls give the same run. There is one world at a time.
 */
#pragma once

#include "actors/node.h"

/* What leaves the node. The hooks may call world_send_*(), and nothing else here that acts. */
struct world_hooks {
    void (*datagram)(struct endpoint from, struct endpoint to, struct bytes data);
    void (*packet)(unsigned network, struct bytes packet);
    /* For a record file. False is a full disk. */
    bool (*lines)(const char *file, struct bytes lines);
};

/* The ToS or Traffic Class of the datagram that its hook is given. */
extern uint8_t world_datagram_tos;

/* `yaml` is the configuration. It aborts if that is refused. */
struct node *world_start(const char *yaml, const struct world_hooks *hooks, uint64_t seed);
/* The same in two steps, for a node that is given a policy or a state first. `config` must outlive it. */
struct node *world_make(const struct config *config, const struct world_hooks *hooks, uint64_t seed);
void world_begin(void);
/* For random_u64() with no node. */
void world_seed(uint64_t seed);
/* As on SIGTERM. The node can be looked at until it is freed. */
void world_stop(void);
void world_free(void);

/* These wait at a worker chosen at random, until the next of the two calls below. */
void world_send_datagram(struct endpoint from, struct endpoint to, struct bytes data);
void world_send_packet(unsigned network, struct bytes packet);

/* Gives the actors turns, in random order, until none has anything to do. No time passes. */
void world_settle(void);
/* Moves the clock to the node's next timer, or to `limit` if that is earlier, and settles. */
void world_step(nanos limit);
/* A stalled actor gets no turns. */
void world_stall(unsigned lane, bool is_stalled);

/* Between world.c and world_io.c. */
extern struct world_hooks world_hooks;
bool world_has_input(const struct loop *loop);
