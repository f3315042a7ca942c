/* The packets of a load. Only the head of each is kept, since the rest is zeros and a trailer. */
#include <errno.h>
#include <stdlib.h>

#include <linux/filter.h>

#include "bench/craft.h"
#include "bench/load.h"
#include "bench/stop.h"
#include "net/ip.h"
#include "net/ip_layout.h"
#include "net/udp.h"
#include "net/xdp_queue.h"

enum {
    BURST = 64,
    CHECK_BURST = 32,
    CHECK_TRIES = 20,
    MOST_CHECKED = 10000,
    UE_PORT = 40000,
    /* The most that goes before a UE's payload, and the number of its flow. */
    HEAD_SIZE = ETH_HLEN + V4_HEADER + UDP_HEADER + 16 + V4_HEADER + UDP_HEADER + 4,
};

#define CHECK_TIMEOUT (200 * MILLISECOND)

struct head {
    uint16_t length; /* of all that is sent */
    uint8_t octets[HEAD_SIZE];
};

static const uint8_t zeros[2 * CRAFT_MAX_SIZE];

/* 7 small, 4 middling and 1 large in every 12. */
static unsigned size_of(const struct stream *stream, unsigned index)
{
    static const unsigned mix[] = {64, 576, 64, 64, 576, 64, 1400, 64, 576, 64, 64, 576};

    return stream->size == LOAD_IMIX ? mix[index % COUNT_OF(mix)] : stream->size;
}

/* What a UDP socket would be given to send, and between whom. */
struct datagram {
    struct craft headers;
    struct writer payload;
    uint8_t room[CRAFT_MAX_SIZE];
};

/* The UE's packet holds the number of its flow, then zeros. */
static void write_datagram(const struct stream *stream, unsigned index, struct datagram *datagram)
{
    const struct flow *flow = &stream->flows[index];
    uint8_t content[CRAFT_MAX_SIZE] = {0}, room[CRAFT_MAX_SIZE];
    struct writer number = writer_of(content, sizeof content), inner = writer_of(room, sizeof room);
    struct craft packet = {{flow->ue, UE_PORT}, stream->server, .protocol = IPPROTO_UDP};
    struct bytes payload = {content, size_of(stream, index) - craft_header_size(&packet)};
    struct address upf = flow->uplink.address;

    write_u32(&number, index);
    datagram->payload = writer_of(datagram->room, sizeof datagram->room);
    if (stream->direction == LOAD_DOWN) {
        datagram->headers = (struct craft){stream->server, packet.source, .protocol = IPPROTO_UDP};
        write_bytes(&datagram->payload, payload);
        return;
    }
    datagram->headers = (struct craft){{address_pair_like(&stream->load->gnb->address, upf), GTPU_PORT},
                                       {upf, GTPU_PORT},
                                       .protocol = IPPROTO_UDP};
    craft_write(&inner, &packet, payload);
    gnb_write_gpdu(&datagram->payload, &flow->uplink, writer_bytes(&inner));
}

static void build_head(struct stream *stream, unsigned index)
{
    static const uint8_t source[ETH_ALEN] = {0x02, 0, 0, 0, 0, 0x02};
    uint8_t room[sizeof zeros];
    struct writer out = writer_of(room, sizeof room);
    struct datagram datagram;

    write_datagram(stream, index, &datagram);
    if (stream->load->bed->lab.is_open) {
        write_from(&out, lab_upf_mac, ETH_ALEN);
        write_from(&out, source, ETH_ALEN);
        write_u16(&out, ETH_P_IP);
        craft_write(&out, &datagram.headers, writer_bytes(&datagram.payload));
    } else {
        write_bytes(&out, writer_bytes(&datagram.payload));
    }
    stream->heads[index].length = (uint16_t)out.length;
    memcpy(stream->heads[index].octets, room, MIN(out.length, HEAD_SIZE));
}

static void choose_sockets(struct stream *stream)
{
    const struct load *load = stream->load;

    if (stream->direction == LOAD_UP) {
        stream->sender = gnb_fd_towards(load->gnb, stream->flows[0].uplink.address);
        stream->receiver = load->server;
    } else {
        stream->sender = load->server;
        stream->receiver = gnb_fd_towards(load->gnb, gnb_choose(load->gnb, &load->gnb->address));
    }
    if (load->bed->lab.is_open)
        stream->sender = load->ends[stream->direction].frames;
    stream->sink = load->ends[!stream->direction].sink;
}

bool stream_build(struct stream *stream, struct error *error)
{
    stream->server = peers_local(stream->load->server);
    stream->heads = calloc(stream->count, sizeof *stream->heads);
    if (!stream->heads)
        return error_set(error, "out of memory");
    choose_sockets(stream);
    for (unsigned i = 0; i < stream->count; i++)
        build_head(stream, i);
    return true;
}

void stream_free(struct stream *stream)
{
    free(stream->heads);
    stream->heads = NULL;
}

/* Sending. `trailer` is empty, or a struct sink_trailer. */

static void gather(const struct head *head, struct bytes trailer, struct iovec parts[3])
{
    size_t length = head->length - trailer.length, kept = MIN(length, HEAD_SIZE);

    parts[0] = (struct iovec){(void *)head->octets, kept};
    parts[1] = (struct iovec){(void *)zeros, length - kept};
    parts[2] = (struct iovec){(void *)trailer.data, trailer.length};
}

static int send_by_socket(const struct stream *stream, unsigned first, unsigned count, struct bytes trailer)
{
    struct mmsghdr messages[BURST];
    struct iovec parts[BURST][3];
    union socket_address names[BURST];

    for (unsigned i = 0; i < count; i++) {
        const struct flow *flow = &stream->flows[first + i];
        struct endpoint to = stream->direction == LOAD_UP ? (struct endpoint){flow->uplink.address, GTPU_PORT}
                                                          : (struct endpoint){flow->ue, UE_PORT};
        gather(&stream->heads[first + i], trailer, parts[i]);
        messages[i].msg_hdr = (struct msghdr){.msg_iov = parts[i], .msg_iovlen = 3};
        if (!stream->load->bed->lab.is_open) {
            messages[i].msg_hdr.msg_name = &names[i];
            messages[i].msg_hdr.msg_namelen = socket_address_from(to, &names[i]);
        }
    }
    int sent = sendmmsg(stream->sender, messages, count, 0);
    return sent < 0 && (errno == ENOBUFS || errno == EAGAIN || errno == EINTR) ? 0 : sent;
}

static int send_by_ring(const struct stream *stream, struct xdp_socket *socket, unsigned count,
                        struct bytes trailer)
{
    uint64_t discarded = socket->discarded;
    struct iovec parts[3];
    unsigned sent = 0;

    for (; sent < count; sent++) {
        struct writer frame = xdp_socket_begin(socket);
        gather(&stream->heads[stream->next + sent], trailer, parts);
        for (size_t i = 0; i < COUNT_OF(parts); i++)
            write_from(&frame, parts[i].iov_base, parts[i].iov_len);
        if (frame.failed)
            break;
        xdp_socket_send(socket, &frame);
    }
    xdp_socket_flush(socket);
    return (int)(sent - MIN(sent, socket->discarded - discarded));
}

static bool send_burst(struct stream *stream, uint64_t wanted, nanos sent_at, struct error *error)
{
    struct xdp_queue *ring = stream->load->ends[stream->direction].ring;
    struct sink_trailer mark = {sent_at, ~sent_at};
    struct bytes trailer = {(const uint8_t *)&mark, stream->sink ? sizeof mark : 0};
    unsigned count = (unsigned)MIN(wanted, MIN(stream->count - stream->next, BURST));
    int sent = ring ? send_by_ring(stream, xdp_queue_socket(ring, 0), count, trailer)
                    : send_by_socket(stream, stream->next, count, trailer);

    if (sent < 0)
        return error_set(error, "cannot send the load: %m");
    stream->sent += (unsigned)sent;
    stream->next = (stream->next + (unsigned)sent) % stream->count;
    return true;
}

/* The server drops all. The gNB drops G-PDUs, and so still hears echo requests. */
static bool drop_at_receiver(const struct stream *stream)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_B | BPF_ABS, UDP_HEADER + 1),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, GTPU_GPDU, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, 0),
        BPF_STMT(BPF_RET | BPF_K, stream->direction == LOAD_UP ? 0 : UINT32_MAX),
    };
    struct sock_fprog program = {COUNT_OF(code), code};

    return setsockopt(stream->receiver, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program) == 0;
}

/* What could not be sent in time is not made up for by a long burst. */
bool stream_send(struct stream *stream, struct stream_pace pace, nanos deadline, struct error *error)
{
    double due = 1;

    if (stream->sent == 0 && !stream->sink && !drop_at_receiver(stream))
        return error_set(error, "cannot attach a socket filter: %m");
    for (nanos now = clock_now(), before = now; now < deadline; before = now, now = clock_now()) {
        uint64_t sent = stream->sent;
        due = pace.rate > 0 ? MIN(due + pace.rate * (double)(now - before) / SECOND, 8 * BURST) : BURST;
        if (due >= (pace.in_bursts ? BURST : 1) &&
            !send_burst(stream, (uint64_t)due, pace.is_timed ? now - CLOCK_HEAD_START : 0, error))
            return false;
        due -= (double)(stream->sent - sent);
        if (pace.sleeps && due < 1)
            stop_wait(NULL, 0, now + (nanos)((1 - due) * SECOND / pace.rate));
    }
    return stop_check(error);
}

bool stream_flood(struct stream *stream, nanos deadline, struct error *error)
{
    return stream_send(stream, (struct stream_pace){0}, deadline, error);
}

uint32_t stream_arrivals(const struct stream *stream)
{
    return (uint32_t)(stream->sink ? stream->sink->packets : udp_overruns(stream->receiver));
}

/* Checking. */

/* The flow whose packet this is, or UINT32_MAX. */
static uint32_t flow_of(const struct stream *stream, struct bytes payload)
{
    struct craft packet = {.source.address = stream->flows[0].ue, .protocol = IPPROTO_UDP};
    struct reader reader = reader_of(payload);
    uint32_t index = read_u32(&reader);

    return index < stream->count && payload.length + craft_header_size(&packet) == size_of(stream, index)
               ? index
               : UINT32_MAX;
}

static uint32_t flow_in_tunnel(const struct stream *stream, const struct gtpu_message *message)
{
    struct ip_packet packet;

    if (message->type != GTPU_GPDU || !ip_read(message->payload, &packet))
        return UINT32_MAX;
    struct reader udp = reader_of(packet.payload);
    read_skip(&udp, UDP_HEADER);
    uint32_t index = flow_of(stream, read_rest(&udp));
    return index != UINT32_MAX && stream->flows[index].downlink_teid == message->teid ? index : UINT32_MAX;
}

static bool receive_flow(const struct stream *stream, uint32_t *index)
{
    uint8_t room[CRAFT_MAX_SIZE];
    struct writer datagram = writer_of(room, sizeof room);
    struct gtpu_message message;
    struct endpoint from;

    if (stream->direction == LOAD_UP ? !peers_receive(stream->receiver, &datagram, &from)
                                     : !gnb_receive(stream->load->gnb, &message))
        return false;
    *index = stream->direction == LOAD_UP ? flow_of(stream, writer_bytes(&datagram))
                                          : flow_in_tunnel(stream, &message);
    return true;
}

/* `missing` has a bit for each flow from `first` on. Returns those that are still missing. */
static uint64_t send_and_await(struct stream *stream, unsigned first, uint64_t missing)
{
    nanos deadline = clock_now() + CHECK_TIMEOUT;
    uint32_t index;

    for (unsigned i = 0; i < CHECK_BURST; i++)
        if (missing >> i & 1)
            send_by_socket(stream, first + i, 1, (struct bytes){0});
    while (missing && clock_now() < deadline) {
        if (!receive_flow(stream, &index))
            stop_wait(&stream->receiver, 1, deadline);
        else if (index - first < CHECK_BURST)
            missing &= ~(UINT64_C(1) << (index - first));
    }
    return missing;
}

bool stream_check(struct stream *stream, struct error *error)
{
    for (unsigned first = 0; first < MIN(stream->count, MOST_CHECKED); first += CHECK_BURST) {
        uint64_t missing = (UINT64_C(1) << MIN(stream->count - first, CHECK_BURST)) - 1;
        for (unsigned try = 0; missing && try < CHECK_TRIES; try++) {
            if (!stop_check(error) || !load_serve(stream->load, error))
                return false;
            missing = send_and_await(stream, first, missing);
        }
        if (missing)
            return error_set(error,
                             "%s packets of %u bytes do not get through between UE %s and the server %s",
                             stream->direction == LOAD_UP ? "uplink" : "downlink",
                             size_of(stream, first + __builtin_ctzll(missing)),
                             address_text(stream->flows[first + __builtin_ctzll(missing)].ue).text,
                             address_text(stream->server.address).text);
    }
    return true;
}
