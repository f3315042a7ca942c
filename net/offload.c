#include "net/offload.h"

#include <linux/virtio_net.h>
#include <netinet/in.h>

#include "net/ip_header.h"

enum {
    GSO_UDP_L4 = 5 /* Linux 6.2, which Debian 12's headers predate */
};

_Static_assert(sizeof(struct virtio_net_hdr) == OFFLOAD_HEADER_SIZE, "the default header of a TUN device");

/* It is in the host's byte order. */
static bool read_header(struct bytes *frame, struct virtio_net_hdr *header)
{
    struct reader reader = reader_of(*frame);

    read_into(&reader, header, sizeof *header);
    *frame = read_rest(&reader);
    return !reader.failed;
}

static struct writer editor_of(struct bytes bytes)
{
    return (struct writer){(uint8_t *)bytes.data, bytes.length, bytes.length, false};
}

static void write_checksum(struct writer *packet, size_t offset, uint32_t sum, bool is_udp)
{
    write_uint_at(packet, offset, is_udp ? udp_checksum_finish(sum) : ip_checksum_finish(sum), 2);
}

enum offload_kind offload_open(struct bytes *frame)
{
    struct bytes packet = *frame;
    struct virtio_net_hdr header;

    if (!read_header(&packet, &header))
        return OFFLOAD_MALFORMED;
    if (header.gso_type != VIRTIO_NET_HDR_GSO_NONE)
        return OFFLOAD_SEGMENTS;
    *frame = packet;
    if (!(header.flags & VIRTIO_NET_HDR_F_NEEDS_CSUM))
        return OFFLOAD_ONE_PACKET;
    /* The field holds the sum of the pseudo-header. */
    struct reader reader = reader_of(packet);
    struct writer editor = editor_of(packet);
    read_skip(&reader, header.csum_start);
    write_checksum(&editor, (size_t)header.csum_start + header.csum_offset,
                   ip_checksum_add(0, read_rest(&reader)), header.csum_offset == UDP_CHECKSUM_OFFSET);
    return editor.failed ? OFFLOAD_MALFORMED : OFFLOAD_ONE_PACKET;
}

bool segmenter_begin(struct segmenter *segmenter, struct bytes frame)
{
    struct virtio_net_hdr header;
    struct ip_packet packet;

    if (!read_header(&frame, &header) || !ip_read(frame, &packet) || packet.fragment != IP_WHOLE)
        return false;
    bool is_tcp = (header.gso_type & ~VIRTIO_NET_HDR_GSO_ECN) != GSO_UDP_L4;
    size_t transport_length = is_tcp ? tcp_header_length(packet.payload) : UDP_HEADER;

    segmenter->is_tcp = is_tcp;
    segmenter->index = 0;
    segmenter->segment_size = header.gso_size;
    segmenter->transport_offset = (size_t)(packet.payload.data - frame.data);
    segmenter->header_length = segmenter->transport_offset + transport_length;
    segmenter->address_sum = ip_pseudo_sum_of(&packet, 0);
    segmenter->payload = reader_of(packet.whole);
    if (packet.transport.protocol != (is_tcp ? IPPROTO_TCP : IPPROTO_UDP) ||
        (is_tcp && transport_length < TCP_HEADER) || header.gso_size == 0 ||
        segmenter->header_length > OFFLOAD_MAX_HEADERS)
        return false;
    read_into(&segmenter->payload, segmenter->headers, segmenter->header_length);
    return segmenter->payload.left > 0;
}

static uint32_t field_of(const struct segmenter *segmenter, size_t offset, size_t octets)
{
    struct reader reader = reader_of((struct bytes){segmenter->headers + offset, octets});

    return (uint32_t)read_uint(&reader, octets);
}

/* As the kernel would: CWR is the first segment's alone, and FIN and PSH are the last one's. */
static void edit_tcp(const struct segmenter *segmenter, struct writer *segment)
{
    size_t start = segmenter->transport_offset;
    uint32_t sequence = field_of(segmenter, start + TCP_SEQUENCE_OFFSET, 4) +
                        segmenter->index * (uint32_t)segmenter->segment_size;
    unsigned cleared =
        (segmenter->index > 0 ? TCP_CWR : 0) | (segmenter->payload.left > 0 ? TCP_FIN | TCP_PSH : 0);

    write_uint_at(segment, start + TCP_SEQUENCE_OFFSET, sequence, 4);
    write_uint_at(segment, start + TCP_FLAGS_OFFSET,
                  field_of(segmenter, start + TCP_FLAGS_OFFSET, 1) & ~cleared, 1);
}

struct bytes segmenter_next(struct segmenter *segmenter)
{
    struct bytes payload =
        read_bytes(&segmenter->payload, MIN(segmenter->segment_size, segmenter->payload.left));
    size_t start = segmenter->transport_offset, length = segmenter->header_length + payload.length;
    size_t checksum_offset = start + (segmenter->is_tcp ? TCP_CHECKSUM_OFFSET : UDP_CHECKSUM_OFFSET);

    if (payload.length == 0)
        return payload;
    struct writer segment = editor_of((struct bytes){payload.data - segmenter->header_length, length});
    memcpy(segment.data, segmenter->headers, segmenter->header_length);
    if (segment.data[0] >> 4 == 4)
        write_uint_at(&segment, V4_ID_OFFSET,
                      (uint16_t)(field_of(segmenter, V4_ID_OFFSET, 2) + segmenter->index), 2);
    ip_set_length(&segment);
    if (segmenter->is_tcp)
        edit_tcp(segmenter, &segment);
    else
        write_uint_at(&segment, start + UDP_LENGTH_OFFSET, length - start, 2);
    write_uint_at(&segment, checksum_offset, 0, 2);
    uint32_t sum = ip_checksum_add(segmenter->address_sum + (uint32_t)(length - start),
                                   (struct bytes){segment.data + start, length - start});
    write_checksum(&segment, checksum_offset, sum, !segmenter->is_tcp);
    segmenter->index++;
    return writer_bytes(&segment);
}
