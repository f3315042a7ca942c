/* A user's packet on its way through a session, and the path that decides its fate. */
#pragma once

#include "session/session.h"

/* Where a packet came in. */
struct entry {
    uint8_t arrival; /* enum arrival */
    uint8_t via;     /* a service or a data network */
};

struct packet {
    struct entry entry;
    struct bytes head, wire;           /* as it was received. Only one from another leg has a head apart. */
    uint8_t hops;                      /* from one of our own sessions to another */
    bool was_copied;                   /* before it was buffered */
    const struct gtpu_message *tunnel; /* NULL from a data network */
    struct bytes data;                 /* the user's own */
    nanos held_since;                  /* 0 unless it comes out of the buffer */
    bool is_ip;                        /* a relay also carries what is not */
    struct ip_packet ip;
};

/* Where a packet goes. With no FAR, it was buffered, or dropped and counted. */
struct verdict {
    const struct pdr *pdr;
    const struct far *far;
    const struct far *copying; /* a FAR whose copies are due, whatever else becomes of the packet */
    enum drop_reason dropped;
    bool is_marked; /* by a StarOS QER, with `dscp` */
    uint8_t dscp;
};

static inline void packet_begin(struct packet *packet, struct entry entry, struct bytes wire,
                                const struct gtpu_message *tunnel)
{
    packet->entry = entry;
    packet->wire = wire;
    packet->tunnel = tunnel;
    packet->held_since = 0;
    packet->head.length = packet->hops = 0;
    packet->was_copied = false;
}

static inline size_t packet_wire_length(const struct packet *packet)
{
    return packet->head.length + packet->wire.length;
}

static inline void packet_copy_wire(const struct packet *packet, uint8_t *out)
{
    if (packet->head.length > 0)
        memcpy(out, packet->head.data, packet->head.length);
    if (packet->wire.length > 0)
        memcpy(out + packet->head.length, packet->wire.data, packet->wire.length);
}

/* Fills in the rest, once `tunnel` has been read. */
void packet_parse(struct packet *packet);
/* Classifies, enforces and counts. It may report usage, and bring the session's `due` forward. */
struct verdict packet_admit(struct session_context *context, struct session *session, struct packet *packet);
/* For a verdict whose FAR exits by a tunnel. */
struct gtpu_header packet_header(const struct packet *packet, struct verdict verdict);
/* Whether `pdr` takes what comes in where this packet did, with its QFI. */
bool packet_reaches(const struct packet *packet, const struct pdr *pdr);
