#include "bench/craft.h"

#include <netinet/in.h>

#include "net/ip.h"

enum {
    V4_HEADER = 20,
    V4_CHECKSUM = 10,
    V4_DONT_FRAGMENT = 0x4000,
    V6_HEADER = 40,
    HOP_LIMIT = 64,
    TCP_HEADER = 20,
    TCP_RESET = 0x5004, /* with its header length. Nobody answers a reset. */
    SHORT_HEADER = 8,
    ICMP_ECHO_REPLY = 0,
    ICMPV6_ECHO_REPLY = 129,
};

static size_t transport_size(const struct craft *packet)
{
    return packet->protocol == IPPROTO_TCP ? TCP_HEADER : SHORT_HEADER;
}

size_t craft_header_size(const struct craft *packet)
{
    return (address_is_v4(packet->source.address) ? V4_HEADER : V6_HEADER) + transport_size(packet);
}

static void fill_checksum(struct writer *writer, size_t start, size_t offset, uint32_t sum)
{
    if (writer->failed)
        return;
    struct bytes covered = {writer->data + start, writer->length - start};
    uint16_t checksum = ip_checksum_finish(ip_checksum_add(sum, covered));
    /* To UDP, zero means none. */
    write_uint_at(writer, start + offset, checksum ? checksum : UINT16_MAX, 2);
}

static void write_ip(struct writer *writer, const struct craft *packet, size_t length)
{
    size_t start = writer->length;
    bool is_v4 = address_is_v4(packet->source.address);

    if (is_v4) {
        write_u16(writer, 0x4500 | packet->tos);
        write_u16(writer, (uint16_t)(V4_HEADER + length));
        write_u32(writer, V4_DONT_FRAGMENT);
        write_u32(writer, HOP_LIMIT << 24 | packet->protocol << 16);
    } else {
        write_u32(writer, 6U << 28 | packet->tos << 20 | packet->flow_label);
        write_u16(writer, (uint16_t)length);
        write_u16(writer, (uint16_t)(packet->protocol << 8 | HOP_LIMIT));
    }
    write_address(writer, packet->source.address);
    write_address(writer, packet->destination.address);
    if (is_v4)
        fill_checksum(writer, start, V4_CHECKSUM, 0);
}

/* Returns the offset of its checksum, or 0 for none. Of a protocol that is rare, only what filters read. */
static size_t write_transport(struct writer *writer, const struct craft *packet, size_t length)
{
    uint32_t ports = (uint32_t)packet->source.port << 16 | packet->destination.port;

    switch (packet->protocol) {
    case IPPROTO_UDP:
        write_u32(writer, ports);
        write_u32(writer, (uint32_t)length << 16);
        return 6;
    case IPPROTO_TCP:
        write_u32(writer, ports);
        write_u64(writer, 0);
        write_u64(writer, (uint64_t)TCP_RESET << 48);
        return 16;
    case IPPROTO_ICMP:
    case IPPROTO_ICMPV6:
        write_u8(writer, packet->protocol == IPPROTO_ICMP ? ICMP_ECHO_REPLY : ICMPV6_ECHO_REPLY);
        write_uint(writer, 0, SHORT_HEADER - 1);
        return 2;
    default:
        write_u32(writer, packet->protocol == IPPROTO_ESP ? packet->spi : ports);
        write_u32(writer, packet->protocol == IPPROTO_AH ? packet->spi : 0);
        return 0;
    }
}

static uint32_t pseudo_header_sum(const struct craft *packet, size_t length)
{
    uint32_t sum =
        ip_checksum_add(packet->protocol + (uint32_t)length, address_bytes(&packet->source.address));

    return ip_checksum_add(sum, address_bytes(&packet->destination.address));
}

void craft_write(struct writer *writer, const struct craft *packet, struct bytes payload)
{
    size_t length = transport_size(packet) + payload.length;

    write_ip(writer, packet, length);
    size_t start = writer->length;
    size_t checksum = write_transport(writer, packet, length);
    write_bytes(writer, payload);
    if (checksum)
        fill_checksum(writer, start, checksum,
                      packet->protocol == IPPROTO_ICMP ? 0 : pseudo_header_sum(packet, length));
}
