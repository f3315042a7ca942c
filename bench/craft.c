#include "bench/craft.h"

#include <netinet/in.h>

#include "net/ip_header.h"

enum {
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
    return ip_header_size(packet->source.address) + transport_size(packet);
}

/* Returns the offset of its checksum, or 0 for none. Of a protocol that is rare, only what filters read. */
static size_t write_transport(struct writer *writer, const struct craft *packet, size_t length)
{
    uint32_t ports = (uint32_t)packet->source.port << 16 | packet->destination.port;

    switch (packet->protocol) {
    case IPPROTO_UDP:
        write_u32(writer, ports);
        write_u32(writer, (uint32_t)length << 16);
        return UDP_CHECKSUM_OFFSET;
    case IPPROTO_TCP:
        write_u32(writer, ports);
        write_u64(writer, 0);
        write_u64(writer, (uint64_t)TCP_RESET << 48);
        return TCP_CHECKSUM_OFFSET;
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

void craft_write(struct writer *writer, const struct craft *packet, struct bytes payload)
{
    struct ip_header ip = {
        packet->source.address,       packet->destination.address,     packet->protocol, packet->tos,
        .fragment = V4_DONT_FRAGMENT, .flow_label = packet->flow_label};
    size_t length = transport_size(packet) + payload.length;

    ip_write_header(writer, &ip, length);
    size_t start = writer->length;
    size_t checksum = write_transport(writer, packet, length);
    write_bytes(writer, payload);
    if (!checksum || writer->failed)
        return;
    uint32_t sum =
        ip.protocol == IPPROTO_ICMP ? 0 : ip_pseudo_sum(ip.source, ip.destination, ip.protocol, length);
    sum = ip_checksum_add(sum, (struct bytes){writer->data + start, length});
    write_uint_at(writer, start + checksum, udp_checksum_finish(sum), 2);
}
