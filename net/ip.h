/* IP packets: what rules match on, the Internet checksum, and the two edits that Ringway makes. */
#pragma once

#include "core/address.h"

enum ip_fragment {
    IP_WHOLE,
    IP_FIRST_FRAGMENT,
    IP_LATER_FRAGMENT,
};

/* What the transport header says. A later fragment has none of its own. */
struct ip_transport {
    uint8_t protocol;
    bool has_ports, has_spi;
    uint16_t source_port, destination_port;
    uint32_t spi;
};

/* It points into the bytes that it was read from. */
struct ip_packet {
    struct bytes whole;   /* without any padding after it */
    struct bytes payload; /* from the transport header on */
    struct address source, destination;
    struct ip_transport transport;
    uint8_t tos;
    uint8_t fragment; /* enum ip_fragment */
    uint32_t fragment_id;
    uint32_t flow_label;
};

bool ip_read(struct bytes bytes, struct ip_packet *packet);

/* RFC 1071. Add up the parts, each but the last of even length, then finish. */
uint32_t ip_checksum_add(uint32_t sum, struct bytes bytes);

/* To 16 bits, with no loop whose end could be mispredicted. */
static inline uint16_t ip_checksum_fold(uint64_t sum)
{
    uint32_t high = (uint32_t)(sum >> 32), both = high + (uint32_t)sum;

    both += both < high;
    return (uint16_t)((both + (both << 16 | both >> 16)) >> 16);
}

static inline uint16_t ip_checksum_finish(uint32_t sum)
{
    return (uint16_t)~ip_checksum_fold(sum);
}

/* For a packet whose header is whole: makes that tell its length, with the checksum to match. */
void ip_set_length(struct writer *packet);

/* If it would change them, copies `packet` to `out` with the `mask` bits of its ToS set, and returns true. */
bool ip_mark(const struct ip_packet *packet, uint8_t tos, uint8_t mask, struct writer *out);
/*
 * If `packet` is a TCP SYN that offers more than `mss`, copies it to `out` with that offer, and returns true.
 */
bool ip_clamp_mss(const struct ip_packet *packet, uint16_t mss, struct writer *out);
