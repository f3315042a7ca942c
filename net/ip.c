#include "net/ip.h"

#include <netinet/in.h>

#include "net/ip_layout.h"

enum {
    TCP_OPTION_END = 0,
    TCP_OPTION_NOTHING = 1,
    TCP_OPTION_MSS = 2,
};

static uint8_t fragment_kind(bool has_offset, bool more)
{
    return has_offset ? IP_LATER_FRAGMENT : more ? IP_FIRST_FRAGMENT : IP_WHOLE;
}

static bool read_v4(struct bytes bytes, struct ip_packet *packet)
{
    struct reader reader = reader_of(bytes);
    size_t header_length = 4 * (size_t)(read_u8(&reader) & 0x0f);

    packet->tos = read_u8(&reader);
    size_t length = read_u16(&reader);
    packet->fragment_id = read_u16(&reader);
    uint16_t fragment = read_u16(&reader);
    packet->fragment = fragment_kind(fragment & V4_OFFSET_MASK, fragment & V4_MORE_FRAGMENTS);
    read_skip(&reader, 1);
    packet->transport.protocol = read_u8(&reader);
    read_skip(&reader, 2);
    packet->source = read_address_v4(&reader);
    packet->destination = read_address_v4(&reader);
    if (header_length < V4_HEADER || length < header_length)
        return false;
    read_skip(&reader, header_length - V4_HEADER);
    packet->payload = read_bytes(&reader, length - header_length);
    packet->whole = (struct bytes){bytes.data, length};
    return !reader.failed;
}

/* RFC 8200 4: passes over the extension headers, and returns the protocol behind them. */
static uint8_t read_v6_extensions(struct reader *reader, uint8_t type, struct ip_packet *packet)
{
    while (!reader->failed && packet->fragment != IP_LATER_FRAGMENT) {
        if (type != IPPROTO_HOPOPTS && type != IPPROTO_ROUTING && type != IPPROTO_DSTOPTS &&
            type != IPPROTO_FRAGMENT)
            break;
        uint8_t next = read_u8(reader);
        size_t length = read_u8(reader);
        if (type == IPPROTO_FRAGMENT) {
            /* A second one would make a first fragment pass for a whole packet, or for another's. */
            reader->failed |= packet->fragment != IP_WHOLE;
            uint16_t fragment = read_u16(reader);
            packet->fragment = fragment_kind(fragment & V6_OFFSET_MASK, fragment & V6_MORE_FRAGMENTS);
            packet->fragment_id = read_u32(reader);
        } else {
            read_skip(reader, 8 * length + 6);
        }
        type = next;
    }
    return type;
}

static bool read_v6(struct bytes bytes, struct ip_packet *packet)
{
    struct reader reader = reader_of(bytes);
    uint32_t first = read_u32(&reader);
    size_t length = read_u16(&reader);
    uint8_t next = read_u8(&reader);

    packet->tos = (uint8_t)(first >> 20);
    packet->flow_label = first & 0xfffff;
    read_skip(&reader, 1);
    packet->source = read_address_v6(&reader);
    packet->destination = read_address_v6(&reader);
    struct reader body = reader_of(read_bytes(&reader, length));
    packet->transport.protocol = read_v6_extensions(&body, next, packet);
    packet->payload = read_rest(&body);
    packet->whole = (struct bytes){bytes.data, V6_HEADER + length};
    /* An IPv4-mapped address has no place on the wire, and would pass for an IPv4 UE's. */
    return !reader.failed && !body.failed && !address_is_v4(packet->source) &&
           !address_is_v4(packet->destination);
}

static void read_transport(struct bytes payload, struct ip_transport *transport)
{
    struct reader reader = reader_of(payload);

    switch (transport->protocol) {
    case IPPROTO_TCP:
    case IPPROTO_UDP:
    case IPPROTO_SCTP:
    case IPPROTO_UDPLITE:
    case IPPROTO_DCCP:
        transport->source_port = read_u16(&reader);
        transport->destination_port = read_u16(&reader);
        transport->has_ports = !reader.failed;
        break;
    case IPPROTO_AH:
    case IPPROTO_ESP:
        read_skip(&reader, transport->protocol == IPPROTO_AH ? 4 : 0);
        transport->spi = read_u32(&reader);
        transport->has_spi = !reader.failed;
        break;
    default:
        break;
    }
}

bool ip_read(struct bytes bytes, struct ip_packet *packet)
{
    unsigned version = bytes.length > 0 ? bytes.data[0] >> 4 : 0;

    *packet = (struct ip_packet){0};
    if (!(version == 4 ? read_v4(bytes, packet) : version == 6 && read_v6(bytes, packet)))
        return false;
    if (packet->fragment != IP_LATER_FRAGMENT)
        read_transport(packet->payload, &packet->transport);
    /* RFC 8200 4.5: the first fragment has the ports. Without them it would slip past their filters. */
    return packet->fragment != IP_FIRST_FRAGMENT || packet->payload.length >= FRAGMENT_UNIT;
}

/* RFC 1071 2: the sum is the same in any width and byte order. This takes 32 octets at a time. */
static uint64_t add_blocks(struct reader *reader)
{
    typedef uint64_t lanes __attribute__((vector_size(16)));
    lanes low = {0}, high = {0}, first, second;

    while (reader->left >= sizeof first + sizeof second) {
        read_into(reader, &first, sizeof first);
        read_into(reader, &second, sizeof second);
        low += (first & UINT32_MAX) + (second & UINT32_MAX);
        high += (first >> 32) + (second >> 32);
    }
    low += high;
    return low[0] + low[1];
}

uint32_t ip_checksum_add(uint32_t sum, struct bytes bytes)
{
    struct reader reader = reader_of(bytes);
    uint64_t wide = sum;

    if (reader.left >= 32)
        wide += ntohs(ip_checksum_fold(add_blocks(&reader)));
    while (reader.left >= 8) {
        uint64_t two = read_u64(&reader);
        wide += (two >> 32) + (uint32_t)two;
    }
    if (reader.left >= 4)
        wide += read_u32(&reader);
    if (reader.left >= 2)
        wide += read_u16(&reader);
    if (reader.left > 0)
        wide += (uint32_t)read_u8(&reader) << 8;
    return ip_checksum_fold(wide);
}

void ip_set_length(struct writer *packet)
{
    if (packet->data[0] >> 4 != 4) {
        write_uint_at(packet, V6_LENGTH_OFFSET, packet->length - V6_HEADER, 2);
        return;
    }
    struct bytes header = {packet->data, 4 * (size_t)(packet->data[0] & 0x0f)};
    write_uint_at(packet, V4_LENGTH_OFFSET, packet->length, 2);
    write_uint_at(packet, V4_CHECKSUM_OFFSET, 0, 2);
    write_uint_at(packet, V4_CHECKSUM_OFFSET, ip_checksum_finish(ip_checksum_add(0, header)), 2);
}

bool ip_mark(const struct ip_packet *packet, uint8_t tos, uint8_t mask, struct writer *out)
{
    uint8_t marked = (packet->tos & ~mask) | (tos & mask);
    struct reader reader = reader_of(packet->whole);
    uint16_t first = read_u16(&reader);

    if (marked == packet->tos)
        return false;
    write_bytes(out, packet->whole);
    if (!address_is_v4(packet->source)) {
        write_uint_at(out, 0, (first & 0xf00f) | marked << 4, 2);
        return !out->failed;
    }
    uint16_t changed = (first & 0xff00) | marked;
    read_skip(&reader, V4_CHECKSUM_OFFSET - sizeof first);
    uint32_t sum = (uint32_t)(uint16_t)~read_u16(&reader) + (uint16_t)~first + changed;
    write_uint_at(out, 0, changed, 2);
    write_uint_at(out, V4_CHECKSUM_OFFSET, ip_checksum_finish(sum), 2);
    return !out->failed;
}

/* The value of a SYN's MSS option (RFC 9293 3.2), or nothing. */
static struct bytes find_mss(struct bytes segment)
{
    struct reader reader = reader_of(segment);
    size_t header_length = tcp_header_length(segment);

    read_skip(&reader, TCP_FLAGS_OFFSET);
    if (!(read_u8(&reader) & TCP_SYN) || header_length < TCP_HEADER)
        return (struct bytes){0};
    read_skip(&reader, 6);
    struct reader options = reader_of(read_bytes(&reader, header_length - TCP_HEADER));
    for (uint8_t kind; (kind = read_u8(&options)) != TCP_OPTION_END;) {
        if (kind == TCP_OPTION_NOTHING)
            continue;
        struct bytes value = read_bytes(&options, (size_t)read_u8(&options) - 2);
        if (kind == TCP_OPTION_MSS && value.length == 2)
            return value;
    }
    return (struct bytes){0};
}

bool ip_clamp_mss(const struct ip_packet *packet, uint16_t mss, struct writer *out)
{
    if (packet->transport.protocol != IPPROTO_TCP || packet->fragment != IP_WHOLE)
        return false;
    struct bytes option = find_mss(packet->payload);
    struct reader value = reader_of(option);
    uint16_t offered = read_u16(&value);
    if (offered <= mss)
        return false;

    struct reader checksum = reader_of(packet->payload);
    read_skip(&checksum, TCP_CHECKSUM_OFFSET);
    /* RFC 1624. A value at an odd offset counts with its octets swapped. */
    bool odd = (option.data - packet->payload.data) % 2 != 0;
    uint32_t sum = (uint16_t)~read_u16(&checksum);
    sum += (uint16_t) ~(odd ? __builtin_bswap16(offered) : offered);
    sum += odd ? __builtin_bswap16(mss) : mss;

    size_t start = out->length;
    write_bytes(out, packet->whole);
    write_uint_at(out, start + (size_t)(option.data - packet->whole.data), mss, 2);
    write_uint_at(out, start + (size_t)(packet->payload.data - packet->whole.data) + TCP_CHECKSUM_OFFSET,
                  ip_checksum_finish(sum), 2);
    return !out->failed;
}
