#include "net/tcp.h"

#include <netinet/in.h>

#include "net/ip_header.h"

enum {
    /* Kind 2, length 4, and the 1220 octets that fit any IPv6 path. */
    MSS_OPTION = 0x020404c4,
};

bool tcp_read(const struct ip_packet *packet, struct tcp_segment *segment)
{
    struct reader reader = reader_of(packet->payload);

    if (packet->transport.protocol != IPPROTO_TCP || packet->fragment == IP_LATER_FRAGMENT)
        return false;
    read_skip(&reader, 4);
    segment->sequence = read_u32(&reader);
    segment->acknowledgment = read_u32(&reader);
    size_t header_length = 4 * (size_t)(read_u8(&reader) >> 4);
    segment->flags = read_u8(&reader);
    read_skip(&reader, 6 + MAX(header_length, TCP_HEADER) - TCP_HEADER);
    segment->data = read_rest(&reader);
    return header_length >= TCP_HEADER && !reader.failed;
}

void tcp_write_answer(struct writer *out, const struct ip_packet *asked, const struct tcp_segment *segment)
{
    bool opens = segment->flags & TCP_SYN;
    size_t header_length = TCP_HEADER + (opens ? 4 : 0);

    ip_write_header(
        out,
        &(struct ip_header){asked->destination, asked->source, IPPROTO_TCP, .fragment = V4_DONT_FRAGMENT},
        header_length + segment->data.length);
    size_t start = out->length;
    write_u16(out, asked->transport.destination_port);
    write_u16(out, asked->transport.source_port);
    write_u32(out, segment->sequence);
    write_u32(out, segment->acknowledgment);
    write_u8(out, (uint8_t)(header_length / 4 << 4));
    write_u8(out, segment->flags);
    write_u16(out, UINT16_MAX);
    write_u32(out, 0);
    if (opens)
        write_u32(out, MSS_OPTION);
    write_bytes(out, segment->data);
    if (out->failed)
        return;

    struct bytes written = {out->data + start, out->length - start};
    uint32_t sum = ip_checksum_add(ip_pseudo_sum_of(asked, written.length), written);
    write_uint_at(out, start + TCP_CHECKSUM_OFFSET, ip_checksum_finish(sum), 2);
}
