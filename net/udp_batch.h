/*
 * The datagrams that one thread sends from one socket in a round. Those of equal size for one peer leave as
 * one UDP GSO send.
 */
#pragma once

#include "core/address.h"

struct udp_batch;

/* Without `segments`, each datagram stays one of its own, as a packet capture then shows it. */
struct udp_batch *udp_batch_new(int fd, bool segments);
void udp_batch_set_segments(struct udp_batch *batch, bool segments);
void udp_batch_free(struct udp_batch *batch);

/* True if it has taken the datagram, which then does not leave by this socket. */
typedef bool udp_diversion(void *owner, const struct endpoint *to, uint8_t tos, struct bytes header,
                           struct bytes payload);
/* From now on, each datagram is first shown to `divert`. */
void udp_batch_divert(struct udp_batch *batch, udp_diversion *divert, void *owner);

enum {
    UDP_NO_FLOW = 0
};

/*
 * Copies `header` and `payload` into one datagram. It leaves by the next udp_batch_flush() at the latest.
 * It may pass the datagrams of other flows, to leave with some of its own size. One with UDP_NO_FLOW passes
 * none for its peer, and none passes it.
 */
void udp_batch_add(struct udp_batch *batch, const struct endpoint *to, uint8_t tos, uint32_t flow,
                   struct bytes header, struct bytes payload);
void udp_batch_flush(struct udp_batch *batch);
/* Datagrams that the kernel would not send. */
uint64_t udp_batch_failures(const struct udp_batch *batch);
