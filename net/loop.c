#include <netinet/udp.h>
#include <sys/mman.h>

#include "net/loop_backend.h"

struct loop *loop_new(enum config_io io, unsigned sources, struct error *error)
{
    return io == CONFIG_IO_URING ? loop_uring_new(sources, error) : loop_epoll_new(sources, error);
}

void loop_free(struct loop *loop)
{
    if (loop)
        loop->backend->free(loop);
}

bool loop_add(struct loop *loop, struct loop_source *source, struct error *error)
{
    return loop->backend->add(loop, source, error);
}

void loop_start(struct loop *loop)
{
    if (loop->backend->start)
        loop->backend->start(loop);
}

void loop_wait(struct loop *loop, nanos timeout)
{
    loop->backend->wait(loop, timeout);
}

struct loop_round loop_dispatch(struct loop *loop)
{
    loop->round = (struct loop_round){0};
    loop->backend->dispatch(loop);
    return loop->round;
}

void loop_count_packets(struct loop *loop, unsigned count)
{
    loop->round.packets += count;
}

void loop_stop(struct loop *loop)
{
    if (loop->backend->stop)
        loop->backend->stop(loop);
}

void loop_write(struct loop *loop, int fd, struct bytes packet)
{
    loop->backend->write(loop, fd, packet);
}

void loop_flush(struct loop *loop)
{
    if (loop->backend->flush)
        loop->backend->flush(loop);
}

uint64_t loop_failed_writes(const struct loop *loop)
{
    return loop->failed_writes;
}

void *loop_map(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (memory == MAP_FAILED)
        return NULL;
    madvise(memory, size, MADV_NOHUGEPAGE);
    return memory;
}

void loop_unmap(void *memory, size_t size)
{
    if (memory)
        munmap(memory, size);
}

/* The length of the datagrams that GRO joined, or 0. */
static size_t segment_length(struct msghdr *header)
{
    struct cmsghdr *control = CMSG_FIRSTHDR(header);
    int length = 0;

    if (control && control->cmsg_level == SOL_UDP && control->cmsg_type == UDP_GRO)
        memcpy(&length, CMSG_DATA(control), sizeof length);
    return (size_t)MAX(length, 0);
}

void loop_end_burst(struct loop *loop)
{
    if (loop->burst.count > 0)
        loop->burst_source->handle_burst(loop->burst_source, &loop->burst);
    loop->burst.count = 0;
}

static void deliver(struct loop *loop, struct loop_source *source, struct bytes data,
                    const struct endpoint *from)
{
    struct loop_burst *burst = &loop->burst;

    loop->round.packets++;
    if (!source->handle_burst) {
        source->handle(source, data, from);
        return;
    }
    if (burst->count == LOOP_BURST || source != loop->burst_source)
        loop_end_burst(loop);
    loop->burst_source = source;
    prefetch(data.data, 2 * CACHE_LINE);
    if (from)
        burst->from[burst->count] = *from;
    burst->data[burst->count++] = data;
}

void loop_deliver_datagram(struct loop *loop, struct loop_source *source, struct bytes data,
                           struct msghdr *header)
{
    struct endpoint from = socket_address_endpoint(header->msg_name);
    size_t segment = segment_length(header);
    struct reader reader = reader_of(data);

    do
        deliver(loop, source, read_bytes(&reader, segment ? MIN(segment, reader.left) : reader.left), &from);
    while (reader.left > 0);
}

void loop_deliver_packet(struct loop *loop, struct loop_source *source, struct bytes data)
{
    deliver(loop, source, data, NULL);
}
