#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "core/memory.h"
#include "core/text.h"
#include "gtpu/gtpu.h"
#include "net/netlink.h"
#include "net/offload.h"
#include "net/udp.h"
#include "pfcp/staros.h"
#include "tests/fuzz/node.h"

struct outside outside;
static struct arena arena;

void outside_send_pfcp(unsigned peer, struct bytes message)
{
    static const char *const peers[] = {"203.0.113.2", "203.0.113.4", "203.0.113.3", "2001:db8:4::2"};

    world_send_datagram(
        (struct endpoint){fuzz_address(peers[peer]), PFCP_PORT},
        (struct endpoint){fuzz_address(peer == FROM_IPV6 ? "2001:db8:4::1" : "203.0.113.1"), PFCP_PORT},
        message);
}

static void note_choices(const pfcp_created_list *created)
{
    FOR_EACH (item, *created)
        if (item->fteid.present)
            outside.teids[outside.teid_count++ % COUNT_OF(outside.teids)] = item->fteid.value.teid;
}

static void answer(struct endpoint node, struct endpoint peer, const struct pfcp_header *request)
{
    bool is_heartbeat = request->type == PFCP_HEARTBEAT_REQUEST;
    struct pfcp_message response = {
        .header = {.type = request->type + 1, .seid = 1, .sequence = request->sequence},
        .node_id = PFCP_IS(pfcp_node_id_of_address(peer.address)),
        .cause = PFCP_IS(PFCP_ACCEPTED),
        .recovery_time = PFCP_IS(1)};
    uint8_t buffer[128];
    struct writer wire = writer_of(buffer, sizeof buffer);

    if (outside.mood & (is_heartbeat ? MOOD_NO_HEARTBEATS : MOOD_NO_REPORTS)) {
        outside.asked.from = node;
        outside.asked.to = peer;
        outside.asked.header = *request;
    } else if (pfcp_encode(&wire, &response)) {
        world_send_datagram(peer, node, writer_bytes(&wire));
    }
}

/* Whatever it was sent, it sends what it would take itself. */
static void take_pfcp(struct endpoint from, struct endpoint to, struct bytes data)
{
    struct reader reader = reader_of(data);
    struct pfcp_message message;
    struct pfcp_frame frame;

    CHECK(pfcp_read_frame_of(&reader, true, &frame) == PFCP_FRAME_OK && reader.left == 0);
    if (staros_is_message(frame.header.type))
        return;
    frame.header.is_staros = false;
    arena_reset(&arena);
    struct pfcp_decoder decoder = {.arena = &arena};
    CHECK(pfcp_decode(&decoder, &frame, &message), "%s has cause %u for IE %u",
          pfcp_message_label(frame.header.type), decoder.refusal.cause, decoder.refusal.offending_ie);
    if (message.cause.value >= PFCP_REJECTED && !outside.refusal.text[0])
        error_set(&outside.refusal, "%s %u has cause %u, IE %u, rule %u",
                  pfcp_message_label(frame.header.type), frame.header.sequence, message.cause.value,
                  message.offending_ie.value, message.failed_rule.value.id);
    if (frame.header.type == PFCP_ESTABLISHMENT_RESPONSE && message.cause.value == PFCP_ACCEPTED)
        outside.seids[outside.seid_count++ % COUNT_OF(outside.seids)] = message.fseid.value.seid;
    note_choices(&message.created_pdrs);
    note_choices(&message.created_endpoints);
    if (frame.header.type != PFCP_VERSION_NOT_SUPPORTED_RESPONSE && pfcp_is_request(frame.header.type))
        answer(from, to, &frame.header);
}

static bool is_own(struct address address)
{
    return address_equal(address, fuzz_address("192.0.2.1")) ||
           address_equal(address, fuzz_address("192.0.2.9")) ||
           address_equal(address, fuzz_address("2001:db8::1"));
}

static void take_gtpu(struct endpoint from, struct endpoint to, struct bytes data)
{
    struct gtpu_message message;

    CHECK(gtpu_read(data, &message) || message.extensions.length > GTPU_MAX_EXTENSIONS);
    if (is_own(to.address)) {
        outside.other_packets_in += message.type != GTPU_GPDU;
        world_send_datagram(from, to, data);
    } else if (message.type == GTPU_GPDU) {
        outside.packets_out++;
    } else if (message.type == GTPU_ECHO_REQUEST && !(outside.mood & MOOD_NO_ECHOES)) {
        world_send_datagram(to, from, noted("3202 0006 00000000 %04x 0000 0e00", message.sequence));
    }
}

static void take_datagram(struct endpoint from, struct endpoint to, struct bytes data)
{
    (from.port == PFCP_PORT ? take_pfcp : take_gtpu)(from, to, data);
}

/* One write may stand for several packets, as its virtio header tells. */
static void take_packet(UNUSED unsigned network, struct bytes packet)
{
    struct bytes frame =
        fuzz_copy((struct bytes){packet.data - OFFLOAD_HEADER_SIZE, packet.length + OFFLOAD_HEADER_SIZE});
    struct segmenter segmenter;
    struct ip_packet ip;

    CHECK(ip_read(packet, &ip));
    if (segmenter_begin(&segmenter, frame))
        while (segmenter_next(&segmenter).length > 0)
            outside.packets_out++;
    else
        outside.packets_out++;
    fuzz_free(frame);
}

static bool take_lines(UNUSED const char *file, struct bytes lines)
{
    check_text(lines, "\n");
    while (lines.length > 0) {
        struct bytes line = text_cut(&lines, '\n');
        check_json(json_loadb((const char *)line.data, line.length, JSON_DECODE_INT_AS_REAL, NULL));
    }
    return !(outside.mood & MOOD_FULL_DISK);
}

const struct world_hooks outside_hooks = {take_datagram, take_packet, take_lines};

static ssize_t write_log(UNUSED void *cookie, const char *data, size_t length)
{
    check_text((struct bytes){(const uint8_t *)data, length}, "\n");
    return getenv("RINGWAY_FUZZ_LOG") ? write(STDERR_FILENO, data, length) : (ssize_t)length;
}

void outside_prepare(void)
{
    arena_init(&arena, SIZE_MAX);
    stderr = memory_or_abort(fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_log}));
    setvbuf(stderr, NULL, _IONBF, 0);
    log_set_level(LOG_DEBUG);
}

/* The C library's. A FAR with a next hop would open a raw socket, and send where an input says. */
// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
int socket(UNUSED int domain, UNUSED int type, UNUSED int protocol)
{
    return eventfd(0, EFD_CLOEXEC);
}

/* For that, and for Echo Requests. */
ssize_t sendto(UNUSED int fd, const void *data, size_t length, UNUSED int flags, __CONST_SOCKADDR_ARG to,
               UNUSED socklen_t to_length)
{
    const union socket_address *name;

    memcpy(&name, &to, sizeof name);
    struct endpoint peer = socket_address_endpoint(name);
    if (peer.port == GTPU_PORT)
        take_gtpu((struct endpoint){fuzz_address(address_is_v4(peer.address) ? "192.0.2.1" : "2001:db8::1"),
                                    GTPU_PORT},
                  peer, (struct bytes){data, length});
    else
        outside.packets_out++;
    return (ssize_t)length;
}

/* net/netlink.h. No route of the machine's is looked up. */
unsigned netlink_link_towards(UNUSED struct address destination)
{
    return 0;
}

/* Whoever sleeps waits for an actor, and world.c has those run meanwhile. */
int usleep(UNUSED useconds_t duration)
{
    return 0;
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
