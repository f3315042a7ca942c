/* A pcap or pcapng file, as ringway-bench reads it and rewrites its requests. */
#include "bench/recording.h"
#include "bench/rewrite.h"
#include "tests/fuzz/pfcp_mutate.h"
#include "tests/fuzz/traffic.h"

/* The file is made of the steps, so that a change to a frame leaves the rest readable. */
enum {
    RAW,
    PCAP_HEADER, /* the argument is the link type */
    PCAP_FRAME,
    PCAP_MESSAGE, /* the argument says between whom */
    PCAPNG_BLOCK, /* the argument is its type, or 0 for a section's header */
    KINDS,
    RAW_IP = 101,
};

static void write_frame(struct writer *file, struct bytes frame)
{
    write_u64(file, 0);
    write_u32(file, (uint32_t)frame.length);
    write_u32(file, (uint32_t)frame.length);
    write_bytes(file, frame);
}

static struct bytes packet_of(struct bytes message, uint8_t ends)
{
    static uint8_t buffer[UINT16_MAX];
    struct writer packet = writer_of(buffer, sizeof buffer);

    write_u64(&packet, UINT64_C(0x45) << 56);
    write_u32(&packet, 0x40110000);
    write_u32(&packet, 0xcb007100 + (ends & 3));
    write_u32(&packet, 0xcb007100 + (ends >> 2 & 3));
    write_u64(&packet, (uint64_t)(PFCP_PORT << 16 | PFCP_PORT) << 32);
    write_bytes(&packet, message);
    mend_packet(&packet);
    return writer_bytes(&packet);
}

static void write_block(struct writer *file, uint8_t type, struct bytes body)
{
    size_t padding = -body.length % 4;

    write_u32(file, type ? type : 0x0a0d0d0a);
    write_u32(file, (uint32_t)(12 + body.length + padding));
    write_bytes(file, body);
    write_uint(file, 0, padding);
    write_u32(file, (uint32_t)(12 + body.length + padding));
}

/* Returns its path. */
static const char *write_file(struct bytes input)
{
    static uint8_t buffer[UINT16_MAX];
    struct writer file = writer_of(buffer, sizeof buffer);
    struct reader script = reader_of(input);

    for (struct step step; step_next(&script, &step);) {
        if (step.kind % KINDS == RAW)
            write_bytes(&file, step.data);
        else if (step.kind % KINDS == PCAP_HEADER)
            write_bytes(&file, noted("a1b2c3d4 00020004 0000000000000000 0000ffff %08x", step.argument));
        else if (step.kind % KINDS == PCAPNG_BLOCK)
            write_block(&file, step.argument, step.data);
        else
            write_frame(&file,
                        step.kind % KINDS == PCAP_FRAME ? step.data : packet_of(step.data, step.argument));
    }
    return fuzz_file_with(writer_bytes(&file));
}

/* A request that was well framed still is. */
static void check_rewritten(const struct conversation *conversation, const struct recorded_request *request)
{
    static uint8_t buffer[PFCP_MAX_MESSAGE];
    struct writer out = writer_of(buffer, sizeof buffer);
    struct address ours = fuzz_address("127.0.0.2");
    struct peers peers = {ours, ours, {ours, fuzz_address("::1")}, address_pair_of(ours)};
    struct reader before = reader_of(request->pfcp.whole);
    struct pfcp_frame frame;

    CHECK(request->session <= conversation->session_count);
    CHECK(rewrite_request(&out, &request->pfcp, &(struct rewrite){&peers, &conversation->node_id, 1}));
    struct reader after = reader_of(writer_bytes(&out));
    if (pfcp_read_frame(&before, &frame) == PFCP_FRAME_OK)
        CHECK(pfcp_read_frame(&after, &frame) == PFCP_FRAME_OK &&
              frame.header.type == request->pfcp.header.type);
}

static void run(struct bytes input)
{
    struct recording recording;
    struct error error;

    if (recording_read(&recording, write_file(input), PFCP_PORT, &error)) {
        check_line(recording.damage.text);
        for (unsigned i = 0; i < recording.conversation_count; i++)
            LIST_FOR_EACH (request, recording.conversations[i]->requests, struct recorded_request, link)
                check_rewritten(recording.conversations[i], request);
    } else {
        check_line(error.text);
    }
    recording_free(&recording);
}

static void mutate(struct writer *data, unsigned kind)
{
    if (kind == PCAP_MESSAGE)
        mutate_message(data);
    else if (kind == PCAP_FRAME && fuzz_below(2))
        mutate_packet(data);
    else
        fuzz_mutate_bytes(data);
}

#define HEARTBEAT_PACKET                                                                         \
    "4500002c 00000000 40110000 <203.0.113.2><203.0.113.1> #8805 #8805 0018 0000 2001[00000100 " \
    "#96[00000001]]"

static void seed(void)
{
    static const uint8_t types[] = {5, 6, 1, 2, 50, 51, 52, 53, 54, 55};
    uint8_t buffer[4096];

    for (int i = 0; i < 4; i++, seed_end()) {
        seed_step(PCAP_HEADER, RAW_IP, (struct bytes){0});
        for (size_t j = 0; j < COUNT_OF(types); j++) {
            struct writer message = writer_of(buffer, sizeof buffer);
            write_any_message(&message, types[j]);
            seed_step(PCAP_MESSAGE, j % 2 ? 0x9 : 0x6, writer_bytes(&message));
        }
    }
    seed_step(PCAP_HEADER, RAW_IP, (struct bytes){0});
    for (unsigned i = 0; i < 4; i++)
        seed_step(PCAP_FRAME, 0, sample_packet(6 + i % 2, i / 2 ? "10.45.0.1" : "2001:db8::1", true));
    seed_end();
    seed_step(PCAPNG_BLOCK, 0, noted("1a2b3c4d 00010000 ffffffffffffffff"));
    seed_step(PCAPNG_BLOCK, 1, noted("0001 0000 0000ffff"));
    seed_step(PCAPNG_BLOCK, 6,
              noted("00000000 0000000000000000 0000003e 0000003e"
                    "020000000001 020000000002 8100 0001 0800" HEARTBEAT_PACKET));
    seed_end();
}

const struct fuzz_target fuzz_capture = {
    .name = "capture",
    .max_length = 8192,
    .brief_runs = 500,
    .step_kinds = KINDS,
    .seed = seed,
    .run = run,
    .mutate = mutate,
};
