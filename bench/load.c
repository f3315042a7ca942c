#include "bench/load.h"

#include <errno.h>
#include <net/if.h>
#include <stdlib.h>

#include <linux/filter.h>
#include <linux/if_packet.h>

#include "bench/craft.h"
#include "bench/link.h"
#include "bench/netns.h"
#include "bench/stop.h"
#include "net/ip.h"
#include "net/udp.h"

enum {
    BURST = 64,
    CHECK_BURST = 32,
    CHECK_TRIES = 20,
    FRAMING = ETH_HLEN + 20 + 8 + 16, /* the most that goes before a UE's packet */
    UE_PORT = 40000,
    UDP_HEADER = 8,
};

#define CHECK_TIMEOUT (200 * MILLISECOND)

struct slot {
    struct iovec data;
    union socket_address destination;
};

static int open_frames(const char *device, struct error *error)
{
    struct sockaddr_ll name = {.sll_family = AF_PACKET, .sll_ifindex = (int)if_nametoindex(device)};
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), on = 1;

    if (fd < 0 || setsockopt(fd, SOL_PACKET, PACKET_QDISC_BYPASS, &on, sizeof on) < 0 ||
        bind(fd, (struct sockaddr *)&name, sizeof name) < 0) {
        error_set(error, "cannot open a packet socket: %m%s",
                  errno == EPERM ? " (that takes CAP_NET_RAW: run as root)" : "");
        peers_close(&fd);
    }
    return fd;
}

static bool open_server(struct load *load, struct address address, struct error *error)
{
    load->server = peers_open((struct endpoint){address, 0}, "--server", error);
    return load->server >= 0;
}

bool load_reaches(const struct load *load, struct address ue, struct error *error)
{
    struct prefix subnet = lab_ue_subnet();
    struct route route;

    if (!load->bed->lab.is_open)
        return link_find_ue_route(ue, &route, error);
    return prefix_contains(&subnet, ue) ||
           error_set(error, "without --upf, the UEs must be in " LAB_UE_SUBNET);
}

static bool open_in_lab(struct load *load, struct error *error)
{
    const struct lab *lab = &load->bed->lab;

    if (!netns_enter(lab->dn, error) || !open_server(load, lab_address(LAB_SERVER), error))
        return false;
    load->frames[LOAD_DOWN] = open_frames(LAB_N6_DEVICE, error);
    if (load->frames[LOAD_DOWN] < 0 || !netns_enter(lab->ran, error))
        return false;
    load->frames[LOAD_UP] = open_frames(LAB_N3_DEVICE, error);
    return load->frames[LOAD_UP] >= 0;
}

static bool open_elsewhere(struct load *load, struct address ue, struct address server, struct error *error)
{
    if (!address_is_set(server))
        server = peers_source_towards(ue);
    if (!address_is_set(server) || address_is_v4(server) != address_is_v4(ue))
        return error_set(error,
                         "give --server this host's address in the data network, of the UE's IP version");
    return open_server(load, server, error);
}

bool load_open(struct load *load, struct testbed *bed, struct address first_ue, struct address server,
               struct error *error)
{
    *load = (struct load){.bed = bed, .server = -1, .frames = {-1, -1}};
    if (!load_reaches(load, first_ue, error) ||
        !(bed->lab.is_open ? open_in_lab(load, error) : open_elsewhere(load, first_ue, server, error)))
        return false;
    load->gnb = gnb_open(bed->peers.gnb, error);
    return load->gnb != NULL;
}

void load_close(struct load *load)
{
    if (!load->bed)
        return;
    gnb_close(load->gnb);
    peers_close(&load->server);
    peers_close(&load->frames[LOAD_UP]);
    peers_close(&load->frames[LOAD_DOWN]);
}

bool load_serve(struct load *load, struct error *error)
{
    struct gtpu_message ignored;

    if (!load->bed)
        return true;
    if (load->bed->smf)
        smf_serve(load->bed->smf);
    for (unsigned i = 0; i < BURST && gnb_receive(load->gnb, &ignored); i++)
        ;
    return child_check(&load->bed->child, error);
}

/* What a UDP socket would be given to send, and between whom. */
struct datagram {
    struct craft headers;
    struct writer payload;
    uint8_t room[CRAFT_MAX_SIZE];
};

/* The UE's packet holds the number of its flow, then zeros. */
static void write_datagram(const struct stream *stream, unsigned index, struct endpoint server,
                           struct datagram *datagram)
{
    const struct flow *flow = &stream->flows[index];
    uint8_t content[CRAFT_MAX_SIZE] = {0}, room[CRAFT_MAX_SIZE];
    struct writer number = writer_of(content, sizeof content), inner = writer_of(room, sizeof room);
    struct craft packet = {{flow->ue, UE_PORT}, server, .protocol = IPPROTO_UDP};
    struct bytes payload = {content, stream->size - craft_header_size(&packet)};
    struct address upf = flow->uplink.address;

    write_u32(&number, index);
    datagram->payload = writer_of(datagram->room, sizeof datagram->room);
    if (stream->direction == LOAD_DOWN) {
        datagram->headers = (struct craft){server, packet.source, .protocol = IPPROTO_UDP};
        write_bytes(&datagram->payload, payload);
        return;
    }
    datagram->headers = (struct craft){{address_pair_like(&stream->load->gnb->address, upf), GTPU_PORT},
                                       {upf, GTPU_PORT},
                                       .protocol = IPPROTO_UDP};
    craft_write(&inner, &packet, payload);
    gnb_write_gpdu(&datagram->payload, &flow->uplink, writer_bytes(&inner));
}

static void write_frame(struct writer *frame, const struct datagram *datagram)
{
    static const uint8_t source[ETH_ALEN] = {0x02, 0, 0, 0, 0, 0x02};

    write_from(frame, lab_upf_mac, ETH_ALEN);
    write_from(frame, source, ETH_ALEN);
    write_u16(frame, ETH_P_IP);
    craft_write(frame, &datagram->headers, writer_bytes(&datagram->payload));
}

static void build_message(struct stream *stream, unsigned index, struct endpoint server)
{
    size_t room = FRAMING + stream->size;
    struct writer out = writer_of(stream->packets + index * room, room);
    struct slot *slot = &stream->slots[index];
    struct msghdr *message = &stream->messages[index].msg_hdr;
    struct datagram datagram;

    write_datagram(stream, index, server, &datagram);
    *message = (struct msghdr){.msg_iov = &slot->data, .msg_iovlen = 1};
    if (stream->load->bed->lab.is_open) {
        write_frame(&out, &datagram);
    } else {
        write_bytes(&out, writer_bytes(&datagram.payload));
        message->msg_name = &slot->destination;
        message->msg_namelen = socket_address_from(datagram.headers.destination, &slot->destination);
    }
    slot->data = (struct iovec){out.data, out.length};
}

static void choose_sockets(struct stream *stream)
{
    const struct load *load = stream->load;

    if (stream->direction == LOAD_UP) {
        stream->sender = gnb_fd_towards(load->gnb, stream->flows[0].uplink.address);
        stream->sink = load->server;
    } else {
        stream->sender = load->server;
        stream->sink = gnb_fd_towards(load->gnb, gnb_choose(load->gnb, &load->gnb->address));
    }
    if (load->bed->lab.is_open)
        stream->sender = load->frames[stream->direction];
}

bool stream_build(struct stream *stream, struct error *error)
{
    struct endpoint server = peers_local(stream->load->server);

    stream->messages = calloc(stream->count, sizeof *stream->messages);
    stream->slots = calloc(stream->count, sizeof *stream->slots);
    stream->packets = calloc(stream->count, FRAMING + stream->size);
    if (!stream->messages || !stream->slots || !stream->packets)
        return error_set(error, "out of memory");
    choose_sockets(stream);
    for (unsigned i = 0; i < stream->count; i++)
        build_message(stream, i, server);
    return true;
}

void stream_free(struct stream *stream)
{
    free(stream->messages);
    free(stream->slots);
    free(stream->packets);
}

/* The flow whose packet this is, or UINT32_MAX. */
static uint32_t flow_of(const struct stream *stream, struct bytes payload)
{
    struct craft packet = {.source.address = stream->flows[0].ue, .protocol = IPPROTO_UDP};
    struct reader reader = reader_of(payload);
    uint32_t index = read_u32(&reader);

    return payload.length + craft_header_size(&packet) == stream->size && index < stream->count ? index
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

    if (stream->direction == LOAD_UP ? !peers_receive(stream->sink, &datagram, &from)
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
            sendmmsg(stream->sender, &stream->messages[first + i], 1, 0);
    while (missing && clock_now() < deadline) {
        if (!receive_flow(stream, &index))
            stop_wait(&stream->sink, 1, deadline);
        else if (index - first < CHECK_BURST)
            missing &= ~(UINT64_C(1) << (index - first));
    }
    return missing;
}

bool stream_check(struct stream *stream, struct error *error)
{
    for (unsigned first = 0; first < stream->count; first += CHECK_BURST) {
        uint64_t missing = (UINT64_C(1) << MIN(stream->count - first, CHECK_BURST)) - 1;
        for (unsigned try = 0; missing && try < CHECK_TRIES; try++) {
            if (!stop_check(error) || !load_serve(stream->load, error))
                return false;
            missing = send_and_await(stream, first, missing);
        }
        if (missing)
            return error_set(error,
                             "%s packets of %u bytes do not get through between UE %s and the server %s",
                             stream->direction == LOAD_UP ? "uplink" : "downlink", stream->size,
                             address_text(stream->flows[first + __builtin_ctzll(missing)].ue).text,
                             address_text(peers_local(stream->load->server).address).text);
    }
    return true;
}

/* The server drops all. The gNB drops G-PDUs, and so still hears echo requests. */
static bool drop_at_sink(const struct stream *stream)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_B | BPF_ABS, UDP_HEADER + 1),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, GTPU_GPDU, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, 0),
        BPF_STMT(BPF_RET | BPF_K, stream->direction == LOAD_UP ? 0 : UINT32_MAX),
    };
    struct sock_fprog program = {COUNT_OF(code), code};

    return setsockopt(stream->sink, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program) == 0;
}

bool stream_flood(struct stream *stream, nanos deadline, struct error *error)
{
    if (stream->sent == 0 && !drop_at_sink(stream))
        return error_set(error, "cannot attach a socket filter: %m");
    while (clock_now() < deadline) {
        int sent = sendmmsg(stream->sender, stream->messages + stream->next,
                            MIN(stream->count - stream->next, BURST), 0);
        if (sent < 0 && errno != ENOBUFS && errno != EAGAIN && errno != EINTR)
            return error_set(error, "cannot send the load: %m");
        stream->sent += (unsigned)MAX(sent, 0);
        stream->next = (stream->next + (unsigned)MAX(sent, 0)) % stream->count;
    }
    return stop_check(error);
}

uint32_t stream_arrivals(const struct stream *stream)
{
    return (uint32_t)udp_overruns(stream->sink);
}
