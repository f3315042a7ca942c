/* Sockets, devices and files. Each descriptor is a real one, so that the node may close it, and carries
 * nothing. */
#include <netinet/udp.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "core/hash.h"
#include "core/journal.h"
#include "core/memory.h"
#include "net/offload.h"
#include "net/steering.h"
#include "net/udp.h"
#include "tests/sim/world.h"

enum {
    MAX_DESCRIPTORS = 1024
};

/* A TUN queue has no address, and its network for a port. */
static struct descriptor {
    struct endpoint local;
    struct loop *loop;
    struct loop_source *source;
} descriptors[MAX_DESCRIPTORS];
static int descriptor_limit;

uint8_t world_datagram_tos;

struct input {
    struct list_link link;
    struct loop_source *source;
    struct endpoint from;
    size_t length;
    uint8_t data[];
};

struct loop {
    struct list inputs;
};

struct tun {
    int fd;
};

static int open_descriptor(struct endpoint local)
{
    int fd = eventfd(0, EFD_CLOEXEC);

    if (fd < 0 || fd >= MAX_DESCRIPTORS)
        abort();
    descriptors[fd] = (struct descriptor){.local = local};
    descriptor_limit = MAX(descriptor_limit, fd + 1);
    return fd;
}

/* The data follows `headroom` zeros. */
static void arrive(struct endpoint from, struct endpoint to, size_t headroom, struct bytes data)
{
    const struct descriptor *chosen = NULL;

    for (int fd = 0, found = 0; fd < descriptor_limit; fd++)
        if (descriptors[fd].loop && endpoint_equal(descriptors[fd].local, to) &&
            (random_u64() >> 32) % (unsigned)++found == 0)
            chosen = &descriptors[fd];
    if (!chosen)
        return;
    struct input *input = allocate(sizeof *input + headroom + data.length);
    *input = (struct input){.source = chosen->source, .from = from, .length = headroom + data.length};
    memcpy(input->data + headroom, data.data, data.length);
    list_append(&chosen->loop->inputs, &input->link);
}

void world_send_datagram(struct endpoint from, struct endpoint to, struct bytes data)
{
    arrive(from, to, 0, data);
}

void world_send_packet(unsigned network, struct bytes packet)
{
    arrive((struct endpoint){0}, (struct endpoint){.port = (uint16_t)network}, OFFLOAD_HEADER_SIZE, packet);
}

bool world_has_input(const struct loop *loop)
{
    return loop->inputs.count > 0;
}

/* net/loop.h */

bool loop_uring_works(UNUSED struct error *why)
{
    return true;
}

struct loop *loop_new(UNUSED enum config_io io, UNUSED unsigned sources, UNUSED struct error *error)
{
    return allocate(sizeof(struct loop));
}

void loop_free(struct loop *loop)
{
    for (int fd = 0; fd < descriptor_limit; fd++)
        if (descriptors[fd].loop == loop)
            descriptors[fd].loop = NULL;
    for (struct list_link *link; loop && (link = list_pop(&loop->inputs));)
        free(link);
    free(loop);
}

bool loop_add(struct loop *loop, struct loop_source *source, UNUSED struct error *error)
{
    if (source->kind != LOOP_WAKEUP) {
        descriptors[source->fd].loop = loop;
        descriptors[source->fd].source = source;
    }
    return true;
}

void loop_wait(UNUSED struct loop *loop, UNUSED nanos timeout)
{
}

static void dispatch(const struct input *input)
{
    struct loop_source *source = input->source;
    struct bytes data = {input->data, input->length};

    if (source->handle_burst)
        source->handle_burst(source, &(struct loop_burst){1, {data}, {input->from}});
    else
        source->handle(source, data, source->kind == LOOP_UDP ? &input->from : NULL);
}

struct loop_round loop_dispatch(struct loop *loop)
{
    struct list inputs = list_take(&loop->inputs);

    LIST_FOR_EACH (input, inputs, struct input, link) {
        dispatch(input);
        free(input);
    }
    return (struct loop_round){.packets = (unsigned)inputs.count};
}

void loop_write(UNUSED struct loop *loop, int fd, struct bytes packet)
{
    world_hooks.packet(descriptors[fd].local.port, (struct bytes){packet.data + OFFLOAD_HEADER_SIZE,
                                                                  packet.length - OFFLOAD_HEADER_SIZE});
}

uint64_t loop_failed_writes(UNUSED const struct loop *loop)
{
    return 0;
}

void loop_flush(UNUSED struct loop *loop)
{
}

/* net/udp.h and net/steering.h */

int udp_open(struct endpoint local, UNUSED const char *key, UNUSED struct error *error)
{
    return open_descriptor(local);
}

bool udp_open_gtpu(struct endpoint local, UNUSED bool is_inner, unsigned count, int *fds,
                   UNUSED const char *key, UNUSED struct error *error)
{
    for (unsigned i = 0; i < count; i++)
        fds[i] = open_descriptor(local);
    return true;
}

bool udp_refuse_devices(UNUSED int fd, UNUSED const unsigned *ifindexes, UNUSED size_t count,
                        UNUSED struct error *error)
{
    return true;
}

size_t udp_receive_buffer(UNUSED int fd)
{
    return UDP_BUFFER_SIZE;
}

static size_t segment_size(struct msghdr *message)
{
    uint16_t size = UINT16_MAX;

    for (struct cmsghdr *option = CMSG_FIRSTHDR(message); option; option = CMSG_NXTHDR(message, option))
        if (option->cmsg_level == SOL_UDP && option->cmsg_type == UDP_SEGMENT)
            memcpy(&size, CMSG_DATA(option), sizeof size);
    return size;
}

static uint8_t tos_of(struct msghdr *message)
{
    int tos = 0;

    for (struct cmsghdr *option = CMSG_FIRSTHDR(message); option; option = CMSG_NXTHDR(message, option))
        if ((option->cmsg_level == SOL_IP && option->cmsg_type == IP_TOS) ||
            (option->cmsg_level == SOL_IPV6 && option->cmsg_type == IPV6_TCLASS))
            memcpy(&tos, CMSG_DATA(option), sizeof tos);
    return (uint8_t)tos;
}

static void send_message(int fd, struct msghdr *message)
{
    static uint8_t buffer[UINT16_MAX];
    struct writer whole = writer_of(buffer, sizeof buffer);
    size_t size = segment_size(message);

    world_datagram_tos = tos_of(message);
    for (size_t i = 0; i < message->msg_iovlen; i++)
        write_from(&whole, message->msg_iov[i].iov_base, message->msg_iov[i].iov_len);
    for (struct reader left = reader_of(writer_bytes(&whole)); left.left > 0;)
        world_hooks.datagram(descriptors[fd].local, socket_address_endpoint(message->msg_name),
                             read_bytes(&left, MIN(size, left.left)));
}

/* The C library's, under the real net/udp_batch.c. */
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
int sendmmsg(int fd, struct mmsghdr *messages, unsigned count, UNUSED int flags)
{
    for (unsigned i = 0; i < count; i++)
        send_message(fd, &messages[i].msg_hdr);
    return (int)count;
}

bool steering_is_allowed(void)
{
    return true;
}

/* net/tun.h: one queue, which worker 0 reads. */

struct tun *tun_open(UNUSED const struct config_network *network, unsigned rank, UNUSED unsigned workers,
                     UNUSED struct error *error)
{
    struct tun *tun = allocate(sizeof *tun);

    tun->fd = open_descriptor((struct endpoint){.port = (uint16_t)rank});
    return tun;
}

void tun_close(struct tun *tun)
{
    close(tun->fd);
    free(tun);
}

int tun_fd(const struct tun *tun, UNUSED unsigned worker)
{
    return tun->fd;
}

bool tun_is_read_by(UNUSED const struct tun *tun, unsigned worker)
{
    return worker == 0;
}

unsigned tun_ifindex(const struct tun *tun)
{
    return (unsigned)tun->fd;
}

uint64_t tun_overruns(UNUSED const struct tun *tun)
{
    return 0;
}

void tun_steer(UNUSED struct tun *tun, UNUSED struct prefix ue, UNUSED unsigned worker)
{
}

void tun_unsteer(UNUSED struct tun *tun, UNUSED struct prefix ue)
{
}

bool tun_set_route(UNUSED struct tun *tun, UNUSED struct prefix prefix, UNUSED bool present,
                   UNUSED struct error *error)
{
    return true;
}

int tun_watch(void)
{
    return eventfd(0, EFD_CLOEXEC);
}

void tun_read_watch(UNUSED int fd, UNUSED struct tun *const *tuns, UNUSED unsigned count)
{
}

bool tun_restore_routes(UNUSED struct tun *tun)
{
    return false;
}

/* core/journal.h */

bool journal_append(const struct journal *journal, struct bytes lines, struct error *error)
{
    return world_hooks.lines(journal->name, lines) ||
           error_set(error, "cannot write %s: full", journal->name);
}
