#include "net/frame.h"

#include <linux/virtio_net.h>
#include <netinet/in.h>

#include "net/ip_header.h"

static uint16_t field_at(struct bytes bytes, size_t offset)
{
    struct reader reader = reader_of(bytes);

    read_skip(&reader, offset);
    return read_u16(&reader);
}

static bool has_good_header(const struct ip_packet *packet)
{
    struct bytes header = {packet->whole.data, (size_t)(packet->payload.data - packet->whole.data)};

    return !address_is_v4(packet->source) || ip_checksum_finish(ip_checksum_add(0, header)) == 0;
}

static bool read_packet(struct bytes frame, struct ip_packet *packet)
{
    struct reader reader = reader_of(frame);

    read_skip(&reader, ETH_HLEN);
    return ip_read(read_rest(&reader), packet) && has_good_header(packet);
}

/* An unfinished checksum is the sum of the pseudo-header. If a finished one is that by chance, finishing
 * keeps it. */
static bool is_unfinished(uint16_t checksum, uint32_t pseudo_sum)
{
    return (checksum ^ ip_checksum_finish(pseudo_sum)) == UINT16_MAX;
}

static bool has_good_checksum(const struct ip_packet *packet, struct bytes datagram, bool is_virtual)
{
    uint16_t checksum = field_at(datagram, UDP_CHECKSUM_OFFSET);

    /* RFC 6935: a tunnel may do without in IPv6 too, as on the sockets. */
    if (checksum == 0)
        return true;
    uint32_t sum = ip_pseudo_sum_of(packet, datagram.length);
    return (is_virtual && is_unfinished(checksum, sum)) ||
           ip_checksum_finish(ip_checksum_add(sum, datagram)) == 0;
}

bool frame_open_datagram(struct bytes *frame, bool is_virtual, struct endpoint *from)
{
    struct ip_packet packet;

    if (!read_packet(*frame, &packet) || packet.transport.protocol != IPPROTO_UDP ||
        packet.fragment != IP_WHOLE)
        return false;
    struct bytes datagram = {packet.payload.data, field_at(packet.payload, UDP_LENGTH_OFFSET)};
    if (datagram.length < UDP_HEADER || datagram.length > packet.payload.length ||
        !has_good_checksum(&packet, datagram, is_virtual))
        return false;
    *from = (struct endpoint){packet.source, packet.transport.source_port};
    *frame = (struct bytes){datagram.data + UDP_HEADER, datagram.length - UDP_HEADER};
    return true;
}

static uint8_t hops_left(const struct ip_packet *packet)
{
    return packet->whole.data[address_is_v4(packet->source) ? V4_TTL_OFFSET : V6_HOP_LIMIT_OFFSET];
}

/* Into `copy`, which may be the packet itself. RFC 1624 has the change to the checksum. */
static void take_hop(const struct ip_packet *packet, uint8_t *copy)
{
    struct writer editor = {copy, V4_HEADER, V4_HEADER, false};
    bool is_v4 = address_is_v4(packet->source);

    copy[is_v4 ? V4_TTL_OFFSET : V6_HOP_LIMIT_OFFSET] = hops_left(packet) - 1;
    if (is_v4)
        write_uint_at(&editor, V4_CHECKSUM_OFFSET,
                      ip_checksum_finish((uint16_t)~field_at(packet->whole, V4_CHECKSUM_OFFSET) + 0xfeffU),
                      2);
}

static struct virtio_net_hdr describe_checksum(const struct ip_packet *packet)
{
    uint8_t protocol = packet->transport.protocol;
    uint16_t offset = protocol == IPPROTO_TCP ? TCP_CHECKSUM_OFFSET : UDP_CHECKSUM_OFFSET;

    if ((protocol != IPPROTO_TCP && protocol != IPPROTO_UDP) || packet->fragment != IP_WHOLE ||
        !is_unfinished(field_at(packet->payload, offset), ip_pseudo_sum_of(packet, packet->payload.length)))
        return (struct virtio_net_hdr){0};
    return (struct virtio_net_hdr){.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
                                   .csum_start = (uint16_t)(packet->payload.data - packet->whole.data),
                                   .csum_offset = offset};
}

bool frame_open_packet(struct bytes *frame, bool is_virtual, struct address *source)
{
    struct ip_packet packet;

    if (!read_packet(*frame, &packet) || hops_left(&packet) <= 1)
        return false;
    struct virtio_net_hdr header = is_virtual ? describe_checksum(&packet) : (struct virtio_net_hdr){0};
    uint8_t *start = (uint8_t *)packet.whole.data;

    take_hop(&packet, start);
    memcpy(start - sizeof header, &header, sizeof header);
    *frame = (struct bytes){start - sizeof header, sizeof header + packet.whole.length};
    *source = packet.source;
    return true;
}

size_t frame_datagram_length(const struct frame_datagram *datagram)
{
    return ip_header_size(datagram->to.address) + UDP_HEADER + datagram->header.length +
           datagram->payload.length;
}

/*
 * Any router may fragment it, as those of the socket. The parts are summed where they are: what was just
 * written cannot be read back as fast. GTP-U headers are of even length.
 */
void frame_write_datagram(struct writer *frame, const struct ethhdr *ethernet,
                          const struct frame_datagram *datagram)
{
    struct ip_header ip = {datagram->from.address, datagram->to.address, IPPROTO_UDP, datagram->tos,
                           .id = datagram->id};
    uint16_t length = (uint16_t)(UDP_HEADER + datagram->header.length + datagram->payload.length);
    uint32_t sum = ip_pseudo_sum(ip.source, ip.destination, IPPROTO_UDP, length) + datagram->from.port +
                   datagram->to.port + length;
    uint16_t checksum =
        udp_checksum_finish(ip_checksum_add(ip_checksum_add(sum, datagram->header), datagram->payload));
    struct writer out = *frame;

    write_from(&out, ethernet, ETH_HLEN);
    ip_write_header(&out, &ip, length);
    write_u32(&out, (uint32_t)datagram->from.port << 16 | datagram->to.port);
    write_u32(&out, (uint32_t)length << 16 | checksum);
    write_bytes(&out, datagram->header);
    write_bytes(&out, datagram->payload);
    *frame = out;
}

bool frame_is_plain(const struct ip_packet *packet)
{
    bool has_options = address_is_v4(packet->source)
                           ? packet->whole.data[0] != V4_WITHOUT_OPTIONS
                           : packet->whole.data[V6_NEXT_HEADER_OFFSET] == IPPROTO_HOPOPTS;

    return !has_options && hops_left(packet) > 1 && has_good_header(packet);
}

void frame_write_packet(struct writer *frame, const struct ethhdr *ethernet, const struct ip_packet *packet)
{
    write_from(frame, ethernet, ETH_HLEN);
    write_bytes(frame, packet->whole);
    if (!frame->failed)
        take_hop(packet, frame->data + frame->length - packet->whole.length);
}
