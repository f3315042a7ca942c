#include "net/tun_batch.h"

#include <linux/virtio_net.h>
#include <netinet/in.h>

#include "core/memory.h"
#include "net/ip_header.h"

enum {
    SPACE = 192 * 1024,
    MAX_JOINED = 65535,
};

/* The last packet, while more may join it. */
struct train {
    uint8_t *start; /* of its IP header, or NULL for none */
    size_t transport_offset, header_length, segment_size;
    uint32_t count, address_sum;
    bool is_open;
};

struct tun_batch {
    struct loop *loop;
    int fd;
    struct train train;
    struct writer space;
    uint8_t memory[SPACE];
};

struct tun_batch *tun_batch_new(struct loop *loop, int fd)
{
    struct tun_batch *batch = memory_or_abort(malloc(sizeof *batch));

    batch->loop = loop;
    batch->fd = fd;
    batch->train.start = NULL;
    batch->space = writer_of(batch->memory, SPACE);
    return batch;
}

void tun_batch_free(struct tun_batch *batch)
{
    free(batch);
}

static struct writer train_so_far(const struct tun_batch *batch)
{
    size_t length = (size_t)(batch->space.data + batch->space.length - batch->train.start);

    return (struct writer){batch->train.start, length, length, false};
}

static void describe_segments(const struct train *train, struct writer *joined)
{
    struct virtio_net_hdr header = {
        .flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
        .gso_type =
            train->transport_offset == V4_HEADER ? VIRTIO_NET_HDR_GSO_TCPV4 : VIRTIO_NET_HDR_GSO_TCPV6,
        .hdr_len = (uint16_t)train->header_length,
        .gso_size = (uint16_t)train->segment_size,
        .csum_start = (uint16_t)train->transport_offset,
        .csum_offset = TCP_CHECKSUM_OFFSET,
    };
    uint16_t pseudo_sum =
        ~ip_checksum_finish(train->address_sum + (uint32_t)(joined->length - train->transport_offset));

    memcpy(train->start - sizeof header, &header, sizeof header);
    ip_set_length(joined);
    write_uint_at(joined, train->transport_offset + TCP_CHECKSUM_OFFSET, pseudo_sum, 2);
}

static void write_train(struct tun_batch *batch)
{
    if (!batch->train.start)
        return;
    struct writer joined = train_so_far(batch);
    if (batch->train.count > 1)
        describe_segments(&batch->train, &joined);
    loop_write(batch->loop, batch->fd,
               (struct bytes){joined.data - sizeof(struct virtio_net_hdr),
                              joined.length + sizeof(struct virtio_net_hdr)});
    batch->train.start = NULL;
}

void tun_batch_flush(struct tun_batch *batch)
{
    if (batch->space.length == 0)
        return;
    write_train(batch);
    loop_flush(batch->loop);
    batch->space.length = 0;
}

/* The length of its headers if it is a plain segment with data, and else 0. */
static size_t joinable_headers(const struct ip_packet *packet)
{
    size_t offset = (size_t)(packet->payload.data - packet->whole.data);

    if (packet->transport.protocol != IPPROTO_TCP || packet->fragment != IP_WHOLE ||
        offset != (address_is_v4(packet->source) ? V4_HEADER : V6_HEADER))
        return 0;
    size_t length = tcp_header_length(packet->payload);
    bool is_plain = length >= TCP_HEADER && length < packet->payload.length &&
                    (packet->payload.data[TCP_FLAGS_OFFSET] & ~TCP_PSH) == TCP_ACK;
    return is_plain ? offset + length : 0;
}

static bool agree(const uint8_t *a, const uint8_t *b, size_t from, size_t to)
{
    return memcmp(a + from, b + from, to - from) == 0;
}

static uint32_t advance(const uint8_t *a, const uint8_t *b, size_t offset, size_t octets)
{
    struct reader earlier = reader_of((struct bytes){a + offset, octets}),
                  later = reader_of((struct bytes){b + offset, octets});

    return (uint32_t)(read_uint(&later, octets) - read_uint(&earlier, octets));
}

/* Whether the kernel, cutting the train apart, would give the next segment just these headers. */
static bool continues(const struct train *train, const uint8_t *next)
{
    const uint8_t *first = train->start, *first_tcp = first + train->transport_offset,
                  *tcp = next + train->transport_offset;
    bool same_ip =
        train->transport_offset == V6_HEADER
            ? agree(first, next, 0, V6_LENGTH_OFFSET) && agree(first, next, V6_NEXT_HEADER_OFFSET, V6_HEADER)
            : agree(first, next, V4_ADDRESSES_OFFSET, V4_HEADER) && agree(first, next, 0, V4_LENGTH_OFFSET) &&
                  agree(first, next, V4_FRAGMENT_OFFSET, V4_CHECKSUM_OFFSET) &&
                  (uint16_t)advance(first, next, V4_ID_OFFSET, 2) == train->count;

    return same_ip && agree(first_tcp, tcp, 0, TCP_SEQUENCE_OFFSET) &&
           advance(first_tcp, tcp, TCP_SEQUENCE_OFFSET, 4) == train->count * train->segment_size &&
           agree(first_tcp, tcp, TCP_ACKNOWLEDGEMENT_OFFSET, TCP_FLAGS_OFFSET) &&
           agree(first_tcp, tcp, TCP_WINDOW_OFFSET, TCP_CHECKSUM_OFFSET) &&
           agree(first_tcp, tcp, TCP_URGENT_OFFSET, train->header_length - train->transport_offset);
}

/* Joined segments get new checksums, which must not make good what was damaged. */
static bool is_intact(const struct train *train, struct bytes packet)
{
    struct bytes header = {packet.data, train->transport_offset};
    struct bytes segment = {packet.data + header.length, packet.length - header.length};

    return (header.length == V6_HEADER || ip_checksum_finish(ip_checksum_add(0, header)) == 0) &&
           ip_checksum_finish(ip_checksum_add(train->address_sum + (uint32_t)segment.length, segment)) == 0;
}

static bool join(struct tun_batch *batch, const struct ip_packet *packet, size_t header_length)
{
    struct train *train = &batch->train;
    struct bytes data = {packet->whole.data + header_length, packet->whole.length - header_length};

    if (!train->start || !train->is_open || header_length != train->header_length ||
        data.length > train->segment_size)
        return false;
    struct writer joined = train_so_far(batch);
    if (joined.length + data.length > MAX_JOINED || !continues(train, packet->whole.data))
        return false;
    train->address_sum = ip_pseudo_sum_of(packet, 0);
    if (!is_intact(train, packet->whole) || (train->count == 1 && !is_intact(train, writer_bytes(&joined))))
        return false;
    uint8_t flags = packet->payload.data[TCP_FLAGS_OFFSET];
    write_bytes(&batch->space, data);
    train->start[train->transport_offset + TCP_FLAGS_OFFSET] = flags;
    train->is_open = data.length == train->segment_size && flags == TCP_ACK;
    train->count++;
    return true;
}

void tun_batch_add(struct tun_batch *batch, const struct ip_packet *packet)
{
    static const struct virtio_net_hdr plain;
    size_t header_length = joinable_headers(packet);

    if (sizeof plain + packet->whole.length > SPACE - batch->space.length)
        tun_batch_flush(batch);
    if (header_length > 0 && join(batch, packet, header_length))
        return;
    write_train(batch);
    write_from(&batch->space, &plain, sizeof plain);
    batch->train = (struct train){
        .start = batch->space.data + batch->space.length,
        .transport_offset = (size_t)(packet->payload.data - packet->whole.data),
        .header_length = header_length,
        .segment_size = packet->whole.length - header_length,
        .count = 1,
        .is_open = header_length > 0 && packet->payload.data[TCP_FLAGS_OFFSET] == TCP_ACK,
    };
    write_bytes(&batch->space, packet->whole);
}
