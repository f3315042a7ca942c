#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include "net/ip_header.h"
#include "net/offload.h"
#include "net/tun_batch.h"
#include "tests/support/check.h"

enum {
    MAX_PACKET = 400,
    STREAM = 60,
};

/* The virtio header of a little-endian host, then the packet. */
Test(offload, an_unfinished_checksum_is_finished)
{
    /* From scapy, with the pseudo-header's sum in place of the checksum 103e. */
    struct bytes frame =
        hex("01 00 0000 0000 1400 0600 4500001d 00010000 4011ae9f 0a2d0002 c0000201 00092265 0009cc4a 01");

    cr_assert_eq(offload_open(&frame), OFFLOAD_ONE_PACKET);
    EXPECT_BYTES(frame, "4500001d 00010000 4011ae9f 0a2d0002 c0000201 00092265 0009103e 01");
}

Test(offload, a_checksum_beyond_the_packet_is_malformed)
{
    struct bytes frames[] = {hex("01 00 0000 0000 0200 0100 45000004"),
                             hex("01 00 0000 0000 ffff 0000 45000004"), hex("00 00")};

    for (size_t i = 0; i < COUNT_OF(frames); i++)
        cr_expect_eq(offload_open(&frames[i]), OFFLOAD_MALFORMED);
}

Test(offload, segmented_udp_becomes_the_datagrams_that_scapy_makes)
{
    struct bytes frame =
        hex("01 05 1c00 0100 1400 0600 4500001e 00010000 40110000 0a2d0002 c0000201 00092265 000a0000 0102");
    struct segmenter segmenter;

    cr_assert_eq(offload_open(&frame), OFFLOAD_SEGMENTS);
    REQUIRE(segmenter_begin(&segmenter, frame));
    EXPECT_BYTES(segmenter_next(&segmenter),
                 "4500001d 00010000 4011ae9f 0a2d0002 c0000201 00092265 0009103e 01");
    EXPECT_BYTES(segmenter_next(&segmenter),
                 "4500001d 00020000 4011ae9e 0a2d0002 c0000201 00092265 00090f3e 02");
    cr_expect_eq(segmenter_next(&segmenter).length, 0);
}

struct sample {
    uint8_t data[MAX_PACKET];
    struct ip_packet packet;
};

/* The next segment of a flow. Now and then one of its header's octets is another, before or after its
 * checksums. */
static void make_segment(struct sample *sample, bool v4, unsigned number, uint32_t *sequence)
{
    struct writer out = writer_of(sample->data, sizeof sample->data);
    size_t start = v4 ? V4_HEADER : V6_HEADER, length = draw_below(10) ? 200 : draw_below(300);

    write_bytes(&out, hex(v4 ? "45000000 00004000 40060000 0a2d0002 c6336402"
                             : "60000000 00000640 20010db8 00450000 00000000 00000002 20010db8 00000000 "
                               "00000000 00000001"));
    write_bytes(&out, hex("9c400050 00000000 00000007 60101000 00000000 01010101"));
    for (size_t i = 0; i < length; i++)
        write_u8(&out, (uint8_t)draw_below(256));
    if (v4)
        write_uint_at(&out, V4_ID_OFFSET, (uint16_t)(UINT16_MAX - 20 + number), 2);
    write_uint_at(&out, start + TCP_SEQUENCE_OFFSET, *sequence, 4);
    *sequence += (uint32_t)length;

    size_t changed = 1 + draw_below((unsigned)start + 23);
    unsigned fate = draw_below(12), bit = 1U << draw_below(8);
    sample->data[changed] ^= fate == 0 ? bit : 0;
    ip_set_length(&out);
    write_uint_at(&out, start + TCP_CHECKSUM_OFFSET, 0, 2);
    REQUIRE(ip_read(writer_bytes(&out), &sample->packet));
    struct bytes segment = sample->packet.payload;
    write_uint_at(
        &out, start + TCP_CHECKSUM_OFFSET,
        ip_checksum_finish(ip_checksum_add(ip_pseudo_sum_of(&sample->packet, segment.length), segment)), 2);
    sample->data[changed < V4_CHECKSUM_OFFSET ? out.length - 1 : changed] ^= fate == 1 ? bit : 0;
    REQUIRE(ip_read(writer_bytes(&out), &sample->packet));
}

/* Returns how many frames held them. */
static unsigned expect_samples(int fd, const struct sample *next, const struct sample *end)
{
    static uint8_t buffer[UINT16_MAX + OFFLOAD_HEADER_SIZE];
    struct segmenter segmenter;
    unsigned frames = 0;

    for (; next < end; frames++) {
        ssize_t length = recv(fd, buffer, sizeof buffer, MSG_DONTWAIT);
        REQUIRE(length > 0);
        struct bytes frame = {buffer, (size_t)length};
        if (offload_open(&frame) == OFFLOAD_ONE_PACKET) {
            REQUIRE(bytes_equal(frame, next++->packet.whole));
            continue;
        }
        REQUIRE(segmenter_begin(&segmenter, frame));
        for (struct bytes segment; (segment = segmenter_next(&segmenter)).length > 0;)
            REQUIRE(next < end && bytes_equal(segment, next++->packet.whole));
    }
    return frames;
}

Test(offload, joined_segments_come_apart_as_the_very_packets_that_they_were)
{
    struct error error;
    struct loop *loop = loop_new(CONFIG_IO_EPOLL, 1, &error);
    struct sample samples[STREAM];
    unsigned frames = 0, streams = 400;
    int ends[2];

    REQUIRE(loop && socketpair(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0, ends) == 0);
    struct tun_batch *batch = tun_batch_new(loop, ends[0]);
    for (unsigned stream = 0; stream < streams; stream++) {
        uint32_t sequence = UINT32_MAX - 3000;
        for (unsigned i = 0; i < STREAM; i++) {
            make_segment(&samples[i], stream % 2, i, &sequence);
            tun_batch_add(batch, &samples[i].packet);
        }
        tun_batch_flush(batch);
        frames += expect_samples(ends[1], samples, samples + STREAM);
    }
    cr_expect_lt(frames, streams * STREAM / 2);
    tun_batch_free(batch);
    loop_free(loop);
    close(ends[0]);
    close(ends[1]);
}
