/*
 * The packets inside a tunnel. No kernel sees them, so this is as much of IP as PFCP and GTP-U need: UDP,
 * fragments in both directions, and the answer to a ping.
 */
#pragma once

#include "core/clock.h"
#include "ipsec/drops.h"
#include "net/ip.h"

enum {
    INNER_MAX_SIZE = UINT16_MAX, /* of an IP payload */
    REASSEMBLY_SLOTS = 16,
};

#define REASSEMBLY_TIME (5 * SECOND)

/* For ICMP, both ports are its type and code, as selectors see it (RFC 4301 4.4.1.1). */
struct datagram {
    struct endpoint from, to;
    uint8_t protocol, tos;
    uint8_t hop_limit;    /* to send, 0 stands for the usual one */
    struct bytes payload; /* after the UDP header, or after ICMP's checksum */
};

/* `packet` is whole. For any other protocol than those two, the payload is empty. */
bool inner_read(const struct ip_packet *packet, struct datagram *datagram);
/* If it is an ICMP Echo Request, makes it the reply. */
bool inner_turn_echo(struct datagram *datagram);

/* The transport header and the payload. */
void inner_write_transport(struct writer *out, const struct datagram *datagram);
/* One IP packet of at most `mtu`, with `transport` from `offset` on. Returns the offset of the next. */
size_t inner_write_packet(struct writer *out, const struct datagram *datagram, struct bytes transport,
                          size_t offset, uint32_t id, size_t mtu);

/* Zeroed, it is empty. */
struct reassembly {
    struct partial_datagram *slots[REASSEMBLY_SLOTS];
    uint64_t abandoned; /* datagrams that were too slow, or gave way to a newer one */
};

/* Takes a fragment. If that completes its datagram, `packet` becomes IP_WHOLE, until the next call. */
enum ipsec_drop reassembly_add(struct reassembly *reassembly, struct ip_packet *packet, nanos now);
void reassembly_clear(struct reassembly *reassembly);
