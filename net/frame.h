/* What the kernel does to a packet between an Ethernet link and a socket or TUN device, for those that go
 * round it. */
#pragma once

#include <linux/if_ether.h>

#include "net/ip.h"

/*
 * Both take a frame as it was received, and are false if the kernel would discard it. A virtual link hands
 * over checksums that the sender left for a card to finish, with nothing to say so.
 */

/* Leaves `frame` as the UDP payload. */
bool frame_open_datagram(struct bytes *frame, bool is_virtual, struct endpoint *from);
/* Takes a hop from the packet, and leaves `frame` as a TUN queue would give it: behind a virtio header. */
bool frame_open_packet(struct bytes *frame, bool is_virtual, struct address *source);

struct frame_datagram {
    struct endpoint from, to;
    uint8_t tos;
    uint16_t id;
    struct bytes header, payload;
};

/* As an IP packet. */
size_t frame_datagram_length(const struct frame_datagram *datagram);
void frame_write_datagram(struct writer *frame, const struct ethhdr *ethernet,
                          const struct frame_datagram *datagram);

/* False if a router would do more to it than take a hop: answer it, read its options, or discard it. */
bool frame_is_plain(const struct ip_packet *packet);
/* Writes a plain packet, one hop later. */
void frame_write_packet(struct writer *frame, const struct ethhdr *ethernet, const struct ip_packet *packet);
