/* GTP-U, the IP packets in it, and the same as a TUN device or AF_XDP hands them over. */
#include "gtpu/gtpu.h"

#include "net/frame.h"
#include "net/ip_header.h"
#include "net/offload.h"
#include "tests/fuzz/traffic.h"

enum {
    TAKE_TUNNEL,
    TAKE_PACKET,
    TAKE_OFFLOADED,
    TAKE_FRAME,
    KINDS,
    MAX_LENGTH = 4096,
};

/* The sum that a checksum makes zero, whether or not it does. An edit must leave it as it was. */
static uint16_t transport_sum(const struct ip_packet *packet)
{
    uint32_t sum = ip_checksum_add(ip_pseudo_sum_of(packet, packet->payload.length), packet->payload);

    return ip_checksum_finish(sum) % UINT16_MAX;
}

static uint16_t header_sum(const struct ip_packet *packet)
{
    struct bytes header = {packet->whole.data, (size_t)(packet->payload.data - packet->whole.data)};

    return address_is_v4(packet->source) ? ip_checksum_finish(ip_checksum_add(0, header)) % UINT16_MAX : 0;
}

static struct ip_packet check_edit(const struct ip_packet *packet, struct bytes copy)
{
    struct ip_packet edited;

    CHECK(ip_read(copy, &edited) && edited.whole.length == packet->whole.length);
    CHECK(header_sum(&edited) == header_sum(packet) && transport_sum(&edited) == transport_sum(packet));
    return edited;
}

static void take_packet(struct bytes bytes, uint8_t tos)
{
    uint8_t buffers[3][ETH_HLEN + MAX_LENGTH];
    struct writer marked = writer_of(buffers[0], MAX_LENGTH), clamped = writer_of(buffers[1], MAX_LENGTH);
    struct writer frame = writer_of(buffers[2], sizeof buffers[2]);
    struct ip_packet packet;

    if (!ip_read(bytes, &packet))
        return;
    check_within(packet.whole, bytes);
    check_within(packet.payload, packet.whole);
    if (ip_mark(&packet, tos, 0xfc, &marked))
        CHECK(check_edit(&packet, writer_bytes(&marked)).tos == ((tos & 0xfc) | (packet.tos & 0x03)));
    if (ip_clamp_mss(&packet, 1200, &clamped)) {
        struct ip_packet edited = check_edit(&packet, writer_bytes(&clamped));
        CHECK(!ip_clamp_mss(&edited, 1200, &marked));
    }
    if (frame_is_plain(&packet)) {
        frame_write_packet(&frame, &(struct ethhdr){0}, &packet);
        check_edit(&packet, (struct bytes){frame.data + ETH_HLEN, frame.length - ETH_HLEN});
    }
}

static void check_relayed(const struct gtpu_message *message, uint8_t options)
{
    uint8_t buffer[GTPU_MAX_HEADER + MAX_LENGTH];
    struct writer out = writer_of(buffer, GTPU_MAX_HEADER);
    struct gtpu_container own = {options & 1, false, 9, options & 2, options & 4, options & 4 ? 5 : 0};
    struct gtpu_header header = {message->type, message->teid, own, message, options & 8, options >> 4};
    struct gtpu_message again;

    gtpu_write_header(&out, &header, message->payload.length);
    out.capacity = sizeof buffer;
    write_bytes(&out, message->payload);
    CHECK(!out.failed);
    /* What we add may take the chain past our own limit. */
    if (!gtpu_read(writer_bytes(&out), &again)) {
        CHECK(message->extensions.length > GTPU_MAX_EXTENSIONS - 12);
        return;
    }
    CHECK(again.type == message->type && again.teid == message->teid && again.hops == header.hops);
    CHECK(bytes_equal(again.payload, message->payload) && again.optional_fields == message->optional_fields);
    CHECK(!again.optional_fields || (again.sequence == message->sequence && again.npdu == message->npdu));
    struct gtpu_container expected = own.present              ? own
                                     : header.relay_container ? message->container
                                                              : (struct gtpu_container){0};
    CHECK(memcmp(&again.container, &expected, sizeof expected) == 0);
}

static void take_tunnel(struct bytes datagram, uint8_t options)
{
    struct gtpu_message message;
    struct address peer;
    uint32_t teid;

    if (!gtpu_read(datagram, &message))
        return;
    check_within(message.extensions, datagram);
    check_within(message.payload, datagram);
    check_relayed(&message, options);
    gtpu_read_error_indication(&message, &teid, &peer);
    take_packet(message.payload, options);
}

/* Each is a packet with good checksums, and together they have the payload. */
static void check_segments(struct bytes frame)
{
    struct segmenter segmenter;
    struct ip_packet packet;

    if (!segmenter_begin(&segmenter, frame))
        return;
    struct bytes payload = fuzz_copy((struct bytes){segmenter.payload.next, segmenter.payload.left});
    struct reader left = reader_of(payload);
    for (struct bytes segment; (segment = segmenter_next(&segmenter)).length > 0;) {
        check_within(segment, frame);
        CHECK(ip_read(segment, &packet) && header_sum(&packet) == 0 && transport_sum(&packet) == 0);
        struct bytes part = {segment.data + segmenter.header_length,
                             segment.length - segmenter.header_length};
        CHECK(bytes_equal(part, read_bytes(&left, part.length)));
    }
    CHECK(left.left == 0);
    fuzz_free(payload);
}

static void take_offloaded(struct bytes frame)
{
    struct bytes packet = frame;
    enum offload_kind kind = offload_open(&packet);

    check_within(packet, frame);
    if (kind == OFFLOAD_SEGMENTS)
        check_segments(frame);
}

static void take_frame(struct bytes frame, bool is_virtual)
{
    struct bytes datagram = frame, packet = frame;
    struct endpoint from;

    if (frame_open_datagram(&datagram, is_virtual, &from))
        check_within(datagram, frame);
    if (frame_open_packet(&packet, is_virtual, &from.address)) {
        check_within(packet, frame);
        take_offloaded(packet);
    }
}

static void run(struct bytes input)
{
    struct reader script = reader_of(input);
    struct step step;

    if (!step_next(&script, &step))
        return;
    struct bytes data = fuzz_copy(step.data);
    if (step.kind % KINDS == TAKE_TUNNEL)
        take_tunnel(data, step.argument);
    else if (step.kind % KINDS == TAKE_PACKET)
        take_packet(data, step.argument);
    else if (step.kind % KINDS == TAKE_OFFLOADED)
        take_offloaded(data);
    else
        take_frame(data, step.argument & 1);
    fuzz_free(data);
}

static void mutate(struct writer *data, unsigned kind)
{
    size_t header = kind == TAKE_FRAME ? ETH_HLEN : kind == TAKE_OFFLOADED ? OFFLOAD_HEADER_SIZE : 0;

    fuzz_mutate_bytes(data);
    if (data->length < MAX(header, 8) || fuzz_below(8) == 0)
        return;
    if (kind == TAKE_TUNNEL)
        write_uint_at(data, 2, data->length - 8, 2);
    else
        mend_packet(
            &(struct writer){data->data + header, data->length - header, data->length - header, false});
}

static void keep(uint8_t kind, const char *header, struct bytes packet)
{
    uint8_t buffer[MAX_LENGTH];
    struct writer out = writer_of(buffer, sizeof buffer);

    write_notation(&out, header);
    write_bytes(&out, packet);
    if (kind == TAKE_TUNNEL)
        write_uint_at(&out, 2, out.length - 8, 2);
    seed_step(kind, 0x19, writer_bytes(&out));
    seed_end();
}

static void seed(void)
{
    uint8_t buffer[64];
    struct writer error = writer_of(buffer, sizeof buffer);
    struct bytes packet;

    for (unsigned i = 0; (packet = sample_packet(i / 2, i % 2 ? "10.45.0.1" : "2001:db8::1", true)).length;
         i++) {
        keep(TAKE_TUNNEL, i % 2 ? "30ff0000 00000001" : "36ff0000 00000001 0001 00 85 011009 c0 010001 00",
             packet);
        keep(TAKE_PACKET, "", packet);
        keep(TAKE_OFFLOADED, i % 4 < 2 ? "01 05 0000 0400 1400 0600" : "01 01 0000 1000 1400 1000", packet);
        keep(TAKE_OFFLOADED, "01 00 0000 0000 1400 0600", packet);
        keep(TAKE_FRAME, "020000000001 020000000002 0800", packet);
    }
    gtpu_write_error_indication(&error, 1, fuzz_address("192.0.2.1"), GTPU_PORT);
    keep(TAKE_TUNNEL, "", writer_bytes(&error));
}

const struct fuzz_target fuzz_gtpu = {
    .name = "gtpu",
    .max_length = MAX_LENGTH,
    .brief_runs = 20000,
    .step_kinds = KINDS,
    .seed = seed,
    .run = run,
    .mutate = mutate,
};
