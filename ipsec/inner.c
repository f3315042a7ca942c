#include "ipsec/inner.h"

#include <netinet/in.h>

#include "net/ip_header.h"

enum {
    V6_FRAGMENT_HEADER = 8,
    /* Type and code. */
    ECHO_V4 = 8 << 8,
    ECHO_REPLY_V4 = 0,
    ECHO_V6 = 128 << 8,
    ECHO_REPLY_V6 = 129 << 8,
};

static bool is_icmp(const struct datagram *datagram)
{
    return datagram->protocol == (address_is_v4(datagram->to.address) ? IPPROTO_ICMP : IPPROTO_ICMPV6);
}

/* Checksums are not verified: ESP has proved more than they could. */
bool inner_read(const struct ip_packet *packet, struct datagram *datagram)
{
    struct reader reader = reader_of(packet->payload);

    *datagram = (struct datagram){
        .from = {packet->source, packet->transport.source_port},
        .to = {packet->destination, packet->transport.destination_port},
        .protocol = packet->transport.protocol,
        .tos = packet->tos,
        .hop_limit = packet->whole.data[address_is_v4(packet->source) ? V4_TTL_OFFSET : V6_HOP_LIMIT_OFFSET],
    };
    if (datagram->protocol == IPPROTO_UDP) {
        datagram->from.port = read_u16(&reader);
        datagram->to.port = read_u16(&reader);
        size_t length = read_u16(&reader);
        read_skip(&reader, 2);
        datagram->payload = read_bytes(&reader, length - UDP_HEADER);
    } else if (is_icmp(datagram)) {
        datagram->from.port = datagram->to.port = read_u16(&reader);
        read_skip(&reader, 2);
        datagram->payload = read_rest(&reader);
    }
    return !reader.failed;
}

bool inner_turn_echo(struct datagram *datagram)
{
    bool is_v4 = address_is_v4(datagram->to.address);
    struct address asker = datagram->from.address;
    uint16_t reply = is_v4 ? ECHO_REPLY_V4 : ECHO_REPLY_V6;

    if (!is_icmp(datagram) || datagram->to.port != (is_v4 ? ECHO_V4 : ECHO_V6))
        return false;
    datagram->from = (struct endpoint){datagram->to.address, reply};
    datagram->to = (struct endpoint){asker, reply};
    datagram->hop_limit = 0;
    return true;
}

void inner_write_transport(struct writer *out, const struct datagram *datagram)
{
    bool is_udp = datagram->protocol == IPPROTO_UDP;

    write_u16(out, datagram->from.port);
    if (is_udp) {
        write_u16(out, datagram->to.port);
        write_u16(out, (uint16_t)(UDP_HEADER + datagram->payload.length));
    }
    size_t checksum_offset = out->length;
    write_u16(out, 0);
    write_bytes(out, datagram->payload);
    uint32_t sum =
        datagram->protocol == IPPROTO_ICMP
            ? 0
            : ip_pseudo_sum(datagram->from.address, datagram->to.address, datagram->protocol, out->length);
    sum = ip_checksum_add(sum, writer_bytes(out));
    write_uint_at(out, checksum_offset, is_udp ? udp_checksum_finish(sum) : ip_checksum_finish(sum), 2);
    out->failed |= address_is_v4(datagram->to.address) && out->length > INNER_MAX_SIZE - V4_HEADER;
}

struct piece {
    size_t offset, length;
    uint32_t id;
    bool has_more;
};

static void write_headers(struct writer *out, const struct datagram *datagram, const struct piece *piece)
{
    bool is_v6_fragment = !address_is_v4(datagram->to.address) && (piece->offset > 0 || piece->has_more);
    struct ip_header header = {
        .source = datagram->from.address,
        .destination = datagram->to.address,
        .protocol = is_v6_fragment ? IPPROTO_FRAGMENT : datagram->protocol,
        .tos = datagram->tos,
        .hop_limit = datagram->hop_limit,
        .id = (uint16_t)piece->id,
        .fragment = (uint16_t)(piece->offset / 8 | (piece->has_more ? V4_MORE_FRAGMENTS : 0)),
    };

    ip_write_header(out, &header, piece->length + (is_v6_fragment ? V6_FRAGMENT_HEADER : 0));
    if (!is_v6_fragment)
        return;
    write_u8(out, datagram->protocol);
    write_u8(out, 0);
    write_u16(out, (uint16_t)(piece->offset | piece->has_more));
    write_u32(out, piece->id);
}

size_t inner_write_packet(struct writer *out, const struct datagram *datagram, struct bytes transport,
                          size_t offset, uint32_t id, size_t mtu)
{
    bool is_v4 = address_is_v4(datagram->to.address);
    size_t room = mtu - (is_v4 ? V4_HEADER : V6_HEADER);

    if (transport.length > room)
        room = (room - (is_v4 ? 0 : V6_FRAGMENT_HEADER)) / 8 * 8;
    struct piece piece = {offset, MIN(room, transport.length - offset), id, transport.length - offset > room};
    write_headers(out, datagram, &piece);
    write_from(out, transport.data + offset, piece.length);
    return offset + piece.length;
}
