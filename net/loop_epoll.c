/* The back end that runs anywhere: epoll, recvmmsg, and one system call for each TUN packet. */
#include <errno.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "net/loop_backend.h"

enum {
    BATCH = 64,
    SHARE = 256, /* packets from one source in a round */
};

struct epoll_loop {
    struct loop loop;
    int fd;
    uint8_t *buffers;
    struct mmsghdr messages[BATCH];
    struct slot {
        struct iovec buffer;
        union socket_address from;
        _Alignas(struct cmsghdr) uint8_t control[LOOP_CONTROL_SIZE];
    } slots[BATCH];
    int ready, capacity;
    struct epoll_event events[];
};

static struct epoll_loop *epoll_of(struct loop *loop)
{
    return CONTAINER_OF(loop, struct epoll_loop, loop);
}

static void free_loop(struct loop *loop)
{
    struct epoll_loop *self = epoll_of(loop);

    if (self->fd >= 0)
        close(self->fd);
    loop_unmap(self->buffers, (size_t)BATCH * LOOP_BUFFER_SIZE);
    free(self);
}

static bool add_source(struct loop *loop, struct loop_source *source, struct error *error)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = source};

    return epoll_ctl(epoll_of(loop)->fd, EPOLL_CTL_ADD, source->fd, &event) == 0 ||
           error_set(error, "epoll cannot watch a descriptor: %m");
}

static void wait_for_sources(struct loop *loop, nanos timeout)
{
    struct epoll_loop *self = epoll_of(loop);
    int milliseconds = timeout == NEVER ? -1 : (int)((MIN(timeout, HOUR) + MILLISECOND - 1) / MILLISECOND);

    self->ready = epoll_wait(self->fd, self->events, self->capacity, milliseconds);
}

static void prepare_slot(struct epoll_loop *self, int index)
{
    struct slot *slot = &self->slots[index];

    slot->buffer = (struct iovec){self->buffers + (size_t)index * LOOP_BUFFER_SIZE, LOOP_BUFFER_SIZE};
    self->messages[index].msg_hdr = (struct msghdr){
        .msg_name = &slot->from,
        .msg_namelen = sizeof slot->from,
        .msg_iov = &slot->buffer,
        .msg_iovlen = 1,
        .msg_control = slot->control,
        .msg_controllen = sizeof slot->control,
    };
}

static void receive_datagrams(struct epoll_loop *self, struct loop_source *source)
{
    for (unsigned taken = 0; taken < SHARE; taken += BATCH) {
        int count = recvmmsg(source->fd, self->messages, BATCH, MSG_DONTWAIT, NULL);
        for (int i = 0; i < count; i++) {
            struct bytes data = {self->slots[i].buffer.iov_base, self->messages[i].msg_len};
            loop_deliver_datagram(&self->loop, source, data, &self->messages[i].msg_hdr);
            prepare_slot(self, i);
        }
        loop_end_burst(&self->loop);
        if (count < BATCH)
            return;
    }
    self->loop.round.more = true;
}

static void receive_packets(struct epoll_loop *self, struct loop_source *source)
{
    for (unsigned taken = 0; taken < SHARE; taken++) {
        uint8_t *buffer = self->buffers + (size_t)(taken % LOOP_BURST) * LOOP_BUFFER_SIZE;
        ssize_t length = read(source->fd, buffer, LOOP_BUFFER_SIZE);
        /* The device was deleted. */
        if (length < 0 && errno == EBADFD)
            epoll_ctl(self->fd, EPOLL_CTL_DEL, source->fd, NULL);
        if (length >= 0)
            loop_deliver_packet(&self->loop, source, (struct bytes){buffer, (size_t)length});
        if (length < 0 || (taken + 1) % LOOP_BURST == 0)
            loop_end_burst(&self->loop);
        if (length < 0)
            return;
    }
    self->loop.round.more = true;
}

static void dispatch(struct loop *loop)
{
    struct epoll_loop *self = epoll_of(loop);

    for (int i = 0; i < self->ready; i++) {
        struct loop_source *source = self->events[i].data.ptr;
        if (source->kind == LOOP_UDP)
            receive_datagrams(self, source);
        else if (source->kind == LOOP_PACKETS)
            receive_packets(self, source);
        else
            source->handle(source, (struct bytes){0}, NULL);
    }
    self->ready = 0;
}

static void write_packet(struct loop *loop, int fd, struct bytes packet)
{
    loop->failed_writes += write(fd, packet.data, packet.length) < 0;
}

struct loop *loop_epoll_new(unsigned sources, struct error *error)
{
    static const struct loop_backend backend = {
        .free = free_loop,
        .add = add_source,
        .wait = wait_for_sources,
        .dispatch = dispatch,
        .write = write_packet,
    };
    struct epoll_loop *self = calloc(1, sizeof *self + sources * sizeof(struct epoll_event));

    if (!self) {
        error_set(error, "out of memory");
        return NULL;
    }
    self->loop.backend = &backend;
    self->capacity = (int)sources;
    self->fd = epoll_create1(EPOLL_CLOEXEC);
    self->buffers = self->fd < 0 ? NULL : loop_map((size_t)BATCH * LOOP_BUFFER_SIZE);
    if (!self->buffers) {
        error_set(error, "cannot set up epoll: %m");
        free_loop(&self->loop);
        return NULL;
    }
    for (int i = 0; i < BATCH; i++)
        prepare_slot(self, i);
    return &self->loop;
}
