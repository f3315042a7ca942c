/*
 * The IP header of a packet that we make ourselves, and the sums that go with it. Inline, for AF_XDP's sake.
 */
#pragma once

#include "net/ip.h"
#include "net/ip_layout.h"

struct ip_header {
    struct address source, destination;
    uint8_t protocol, tos;
    uint8_t hop_limit;     /* 0 for the usual one */
    uint16_t id, fragment; /* of IPv4: the fields as they are sent */
    uint32_t flow_label;   /* of IPv6 */
};

/* RFC 1071: the ones in front of an IPv4 address add nothing, so both families are summed alike. */
static inline uint32_t ip_address_sum(struct address source, struct address destination)
{
    const uint64_t halves[] = {source.halves[0], source.halves[1], destination.halves[0],
                               destination.halves[1]};
    uint64_t sum = 0;

#pragma GCC unroll 4
    for (size_t i = 0; i < COUNT_OF(halves); i++)
        sum += (halves[i] >> 32) + (uint32_t)halves[i];
    return be16toh(ip_checksum_fold(sum));
}

/* The sum of the pseudo-header, for a TCP or UDP segment of `length` octets. */
static inline uint32_t ip_pseudo_sum(struct address source, struct address destination, uint8_t protocol,
                                     size_t length)
{
    return ip_address_sum(source, destination) + protocol + (uint32_t)length;
}

static inline uint32_t ip_pseudo_sum_of(const struct ip_packet *packet, size_t length)
{
    return ip_pseudo_sum(packet->source, packet->destination, packet->transport.protocol, length);
}

/* RFC 768: in UDP zero means no checksum. All ones is the same value. */
static inline uint16_t udp_checksum_finish(uint32_t sum)
{
    uint16_t checksum = ip_checksum_finish(sum);

    return checksum ? checksum : UINT16_MAX;
}

static inline size_t ip_header_size(struct address address)
{
    return address_is_v4(address) ? V4_HEADER : V6_HEADER;
}

/* For `length` octets that follow it. */
static inline void ip_write_header(struct writer *out, const struct ip_header *header, size_t length)
{
    uint32_t hop_limit = header->hop_limit ? header->hop_limit : USUAL_HOP_LIMIT;

    if (address_is_v4(header->destination)) {
        uint32_t first =
            (uint32_t)(V4_WITHOUT_OPTIONS << 8 | header->tos) << 16 | (uint16_t)(V4_HEADER + length);
        uint32_t second = (uint32_t)header->id << 16 | header->fragment;
        uint32_t third = (hop_limit << 8 | header->protocol) << 16;
        uint64_t sum = (uint64_t)first + second + third + ip_address_sum(header->source, header->destination);
        write_u64(out, (uint64_t)first << 32 | second);
        write_u32(out, third | (uint16_t)~ip_checksum_fold(sum));
        write_from(out, &header->source.words[3], 4);
        write_from(out, &header->destination.words[3], 4);
    } else {
        write_u32(out, 6U << 28 | (uint32_t)header->tos << 20 | header->flow_label);
        write_u32(out, (uint32_t)length << 16 | (uint32_t)header->protocol << 8 | hop_limit);
        write_from(out, &header->source, sizeof header->source);
        write_from(out, &header->destination, sizeof header->destination);
    }
}
