/* IP (RFC 791, RFC 8200), GTP-U (TS 29.281 5) and the PDU Session Container (TS 38.415 5.5.2). */
#include <netinet/in.h>

#include "tests/sim/model/model.h"

enum {
    PDU_SESSION_CONTAINER = 0x85,
    LATER_OFFSET = 200, /* in units of 8 octets */
};

static bool is_later(const struct model_packet *packet)
{
    return packet->part == LATER_FRAGMENT || packet->part == STRAY_FRAGMENT;
}

static void write_v4_header(struct writer *out, const struct model_packet *packet)
{
    size_t start = out->length;
    uint32_t sum = 0;

    write_u8(out, 0x45 + packet->options);
    write_u8(out, packet->tos);
    write_u16(out, packet->length);
    write_u16(out, (uint16_t)packet->identification);
    write_u16(out, is_later(packet) ? LATER_OFFSET : packet->part == FIRST_FRAGMENT ? 0x2000 : 0x4000);
    write_u32(out, 64 << 24 | packet->protocol << 16);
    write_from(out, packet->source.octets, 4);
    write_from(out, packet->destination.octets, 4);
    for (unsigned i = 0; i < packet->options; i++)
        write_u32(out, 0x01010101);
    for (size_t i = start; i < out->length; i += 2)
        sum += out->data[i] << 8 | out->data[i + 1];
    write_uint_at(out, start + 10, 0xffff - (1 + (sum - 1) % 0xffff), 2);
}

static void write_v6_headers(struct writer *out, const struct model_packet *packet)
{
    uint8_t chain[] = {IPPROTO_HOPOPTS, IPPROTO_DSTOPTS, IPPROTO_ROUTING, 0};

    chain[packet->options] = packet->part == WHOLE ? packet->protocol : IPPROTO_FRAGMENT;
    write_u32(out, 6 << 28 | packet->tos << 20 | packet->label);
    write_u16(out, packet->length - 40);
    write_u8(out, chain[0]);
    write_u8(out, 64);
    write_from(out, packet->source.octets, 16);
    write_from(out, packet->destination.octets, 16);
    for (unsigned i = 0; i < packet->options; i++) {
        write_u8(out, chain[i + 1]);
        write_uint(out, 0, 7);
    }
    if (packet->part != WHOLE) {
        write_u16(out, (uint16_t)(packet->protocol << 8));
        write_u16(out, is_later(packet) ? LATER_OFFSET << 3 : 1);
        write_u32(out, packet->identification);
    }
}

void wire_packet(struct writer *out, const struct model_packet *packet, uint32_t serial)
{
    static const uint8_t zeros[MAX_PACKET];
    size_t end = out->length + packet->length;
    uint32_t first_word = (uint32_t)packet->source_port << 16 | packet->destination_port;

    (packet->source.is_v6 ? write_v6_headers : write_v4_header)(out, packet);
    /* Where there are no ports, this looks like them all the same. */
    if (packet->protocol == IPPROTO_ESP)
        first_word = packet->spi;
    write_u32(out, packet->part == LATER_FRAGMENT ? ~first_word : first_word);
    /* UDP's length, and TCP's data offset. */
    write_u64(out, (uint64_t)(end - out->length + 4) << 48);
    write_u16(out, 0x5010);
    write_from(out, zeros, end - out->length - 4);
    write_u32(out, serial);
}

void wire_gtpu_header(struct writer *out, const struct model_packet *packet, uint32_t teid)
{
    bool has_container = packet->qfi != NONE;

    write_u16(out, has_container ? 0x34ff : 0x30ff);
    write_u16(out, packet->length + (has_container ? 8 : 0));
    write_u32(out, teid);
    if (!has_container)
        return;
    write_u32(out, PDU_SESSION_CONTAINER);
    write_u16(out, packet->tunnel < ACCESS_TUNNELS ? 0x0110 : 0x0100);
    write_u16(out, (uint16_t)(packet->qfi << 8));
}

static void read_container(struct reader container, struct departure *departure)
{
    unsigned type = read_u8(&container) >> 4, octet = read_u8(&container);

    departure->is_uplink_container = type == 1;
    departure->qfi = octet & 0x3f;
    departure->rqi = octet & 0x40;
    if (octet & 0x80)
        departure->ppi = read_u8(&container) >> 5;
    REQUIRE(type <= 1 && !container.failed);
}

struct bytes wire_read_gtpu(struct bytes datagram, struct departure *departure)
{
    struct reader in = reader_of(datagram);
    unsigned flags = read_u16(&in) >> 8, length = read_u16(&in);

    departure->teid = read_u32(&in);
    REQUIRE((flags & 0xf8) == 0x30 && length == in.left, "%s", hex_of(datagram));
    for (unsigned next = flags & 7 ? read_u32(&in) & 0xff : 0; next != 0; next = read_u8(&in)) {
        REQUIRE(next == PDU_SESSION_CONTAINER && departure->qfi == NONE, "%s", hex_of(datagram));
        size_t words = read_u8(&in);
        read_container(reader_of(read_bytes(&in, 4 * words - 2)), departure);
    }
    return read_rest(&in);
}
