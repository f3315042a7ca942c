/*
 * Tunnels that end at one of Ringway's own services: from one leg of a UE's path to the next.
 *
 * No link is stored. A packet finds the next leg in the directory, as it would if it came from a socket, and
 * with the header that it would have had there. So both legs do just what they do with `converged` off.
 */
#pragma once

#include "net/loop.h"
#include "session/packet.h"

struct manager;
struct owned_session;

/* A packet between two legs. */
struct crossing {
    struct packet packet;
    struct gtpu_message message;
    struct tunnel_exit exit;
    const struct directory_entry *next;
    uint8_t header[32]; /* enough for nearly all */
};

/* The packets of a burst cross together, so that the cache misses of their next legs overlap. */
struct crossings {
    struct bytes burst; /* the memory of its packets, whose data lasts until manager_cross_gathered() */
    unsigned count;
    struct crossing gathered[LOOP_BURST];
};

/* For an exit with a `next_service`. `packet` is the one that is passed on, or NULL. */
void manager_send_to_leg(struct manager *manager, const struct tunnel_exit *exit, struct gtpu_header *fields,
                         struct bytes data, const struct packet *packet, const struct endpoint *from);
void manager_cross_gathered(struct manager *manager);

struct leg_list {
    unsigned count;
    uint64_t seids[16];
};

/* The sessions that it is converged with, in either direction. */
struct leg_list manager_peer_legs(const struct manager *manager, const struct owned_session *owned);
