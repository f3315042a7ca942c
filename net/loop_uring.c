/*
 * The io_uring back end. Each source has a multishot request and a ring of provided buffers, and TUN writes
 * go in one submission a round. The kernel does that work only when we enter it (DEFER_TASKRUN), so in
 * batches.
 *
 * A source is never removed, so its address is all that a completion needs to carry.
 */
#include <errno.h>
#include <liburing.h>
#include <poll.h>
#include <stdlib.h>

#include "core/memory.h"
#include "net/loop_backend.h"

enum {
    OP_READ_MULTISHOT = 49, /* Linux 6.7, which liburing 2.3 predates */
    SUBMISSIONS = 512,
    COMPLETIONS = 4096,
    BUFFERS = 256,     /* of each source */
    ROUND = 128,       /* packets worth fetching before any is handled */
    SINGLE_READS = 32, /* in flight on a TUN queue, on a kernel with no multishot read */
    NAME_SIZE = 32,    /* a socket address, rounded up so that the control message after it is aligned */
    BUFFER_RING_SIZE = BUFFERS * sizeof(struct io_uring_buf),
};

struct receiver {
    struct loop_source *source;
    struct io_uring_buf_ring *ring;
    uint8_t *buffers;
    unsigned in_flight, wanted;
    int provided; /* buffers in the ring that the kernel is yet to be told of */
    uint16_t group;
};

struct uring_loop {
    struct loop loop;
    struct io_uring ring;
    bool has_multishot_read;
    struct msghdr layout; /* tells multishot recvmsg how much room the name and the control messages get */
    unsigned count;
    struct receiver receivers[];
};

static struct uring_loop *uring_of(struct loop *loop)
{
    return CONTAINER_OF(loop, struct uring_loop, loop);
}

static void free_loop(struct loop *loop)
{
    struct uring_loop *self = uring_of(loop);

    io_uring_queue_exit(&self->ring);
    for (unsigned i = 0; i < self->count; i++) {
        loop_unmap(self->receivers[i].ring, BUFFER_RING_SIZE);
        loop_unmap(self->receivers[i].buffers, (size_t)BUFFERS * LOOP_BUFFER_SIZE);
    }
    free(self);
}

static uint8_t *buffer_of(const struct receiver *receiver, unsigned id)
{
    return receiver->buffers + (size_t)id * LOOP_BUFFER_SIZE;
}

static void provide(struct receiver *receiver, unsigned id)
{
    io_uring_buf_ring_add(receiver->ring, buffer_of(receiver, id), LOOP_BUFFER_SIZE, (uint16_t)id,
                          BUFFERS - 1, receiver->provided++);
}

static void publish_buffers(struct receiver *receiver)
{
    if (receiver->provided > 0)
        io_uring_buf_ring_advance(receiver->ring, receiver->provided);
    receiver->provided = 0;
}

static bool add_source(struct loop *loop, struct loop_source *source, struct error *error)
{
    struct uring_loop *self = uring_of(loop);
    struct receiver *receiver = &self->receivers[self->count];
    bool single_reads = source->kind == LOOP_PACKETS && !self->has_multishot_read;

    *receiver = (struct receiver){
        .source = source, .wanted = single_reads ? SINGLE_READS : 1, .group = (uint16_t)self->count++};
    if (source->kind == LOOP_WAKEUP)
        return true;
    receiver->ring = loop_map(BUFFER_RING_SIZE);
    receiver->buffers = loop_map((size_t)BUFFERS * LOOP_BUFFER_SIZE);
    if (!receiver->ring || !receiver->buffers)
        return error_set(error, "out of memory");
    struct io_uring_buf_reg registration = {
        .ring_addr = (uintptr_t)receiver->ring, .ring_entries = BUFFERS, .bgid = receiver->group};
    int result = io_uring_register_buf_ring(&self->ring, &registration, 0);
    if (result < 0)
        return error_set(error, "io_uring takes no buffer ring: %s", strerror(-result));
    for (unsigned id = 0; id < BUFFERS; id++)
        provide(receiver, id);
    publish_buffers(receiver);
    return true;
}

/* Neither TUN nor our other requests block, so the kernel has read all that it needs when this returns. */
static void flush(struct loop *loop)
{
    struct uring_loop *self = uring_of(loop);

    while (io_uring_sq_ready(&self->ring) > 0)
        if (io_uring_submit(&self->ring) < 0)
            io_uring_get_events(&self->ring);
}

static struct io_uring_sqe *next_submission(struct uring_loop *self)
{
    if (io_uring_sq_space_left(&self->ring) == 0)
        flush(&self->loop);
    return io_uring_get_sqe(&self->ring);
}

static void arm(struct uring_loop *self, struct receiver *receiver)
{
    struct io_uring_sqe *entry = next_submission(self);
    int fd = receiver->source->fd;

    if (receiver->source->kind == LOOP_WAKEUP)
        io_uring_prep_poll_multishot(entry, fd, POLLIN);
    else if (receiver->source->kind == LOOP_UDP)
        io_uring_prep_recvmsg_multishot(entry, fd, &self->layout, 0);
    else if (self->has_multishot_read)
        io_uring_prep_rw(OP_READ_MULTISHOT, entry, fd, NULL, 0, 0);
    else
        io_uring_prep_read(entry, fd, NULL, LOOP_BUFFER_SIZE, 0);
    if (receiver->ring) {
        entry->flags |= IOSQE_BUFFER_SELECT;
        entry->buf_group = receiver->group;
    }
    io_uring_sqe_set_data(entry, receiver);
    receiver->in_flight++;
}

/* The thread that enables the ring becomes its single issuer. */
static void start(struct loop *loop)
{
    io_uring_register((unsigned)uring_of(loop)->ring.ring_fd, IORING_REGISTER_ENABLE_RINGS, NULL, 0);
}

/* What overflowed the completion queue may be the end of a multishot request, which then needs arming. */
static bool kernel_has_work(const struct uring_loop *self)
{
    return IO_URING_READ_ONCE(*self->ring.sq.kflags) & (IORING_SQ_TASKRUN | IORING_SQ_CQ_OVERFLOW);
}

static void wait_for_sources(struct loop *loop, nanos timeout)
{
    struct uring_loop *self = uring_of(loop);
    struct __kernel_timespec span = {(int64_t)(timeout / SECOND), (int64_t)(timeout % SECOND)};
    struct io_uring_cqe *first;

    for (unsigned i = 0; i < self->count; i++)
        while (self->receivers[i].in_flight < self->receivers[i].wanted)
            arm(self, &self->receivers[i]);
    flush(loop);
    if (timeout > 0)
        io_uring_wait_cqe_timeout(&self->ring, &first, timeout == NEVER ? NULL : &span);
    /* A multishot request yields after 32 packets, which is too few to be worth a send. */
    for (unsigned turn = 0; turn < 8 && kernel_has_work(self) && io_uring_cq_ready(&self->ring) < ROUND;
         turn++)
        io_uring_get_events(&self->ring);
}

static void deliver_datagram(struct uring_loop *self, struct loop_source *source, uint8_t *buffer, int length)
{
    struct io_uring_recvmsg_out *out = io_uring_recvmsg_validate(buffer, length, &self->layout);

    if (!out)
        return;
    uint8_t *name = io_uring_recvmsg_name(out);
    struct msghdr header = {
        .msg_name = name, .msg_control = name + NAME_SIZE, .msg_controllen = out->controllen};
    struct bytes data = {io_uring_recvmsg_payload(out, &self->layout),
                         io_uring_recvmsg_payload_length(out, length, &self->layout)};
    loop_deliver_datagram(&self->loop, source, data, &header);
}

static void complete(struct uring_loop *self, struct receiver *receiver, int result, unsigned flags)
{
    struct loop_source *source = receiver->source;

    if (!(flags & IORING_CQE_F_MORE))
        receiver->in_flight--;
    /* The TUN device was deleted. */
    if (result == -EBADFD)
        receiver->wanted = 0;
    self->loop.round.more |= result == -ENOBUFS;
    if (source->kind == LOOP_WAKEUP)
        source->handle(source, (struct bytes){0}, NULL);
    if (!(flags & IORING_CQE_F_BUFFER))
        return;
    unsigned id = flags >> IORING_CQE_BUFFER_SHIFT;
    if (result > 0 && source->kind == LOOP_UDP)
        deliver_datagram(self, source, buffer_of(receiver, id), result);
    else if (result > 0)
        loop_deliver_packet(&self->loop, source, (struct bytes){buffer_of(receiver, id), (size_t)result});
    provide(receiver, id);
}

static void dispatch(struct loop *loop)
{
    struct uring_loop *self = uring_of(loop);
    struct io_uring_cqe *completion;

    loop->round.more = kernel_has_work(self) && io_uring_cq_ready(&self->ring) >= SINGLE_READS;
    for (unsigned left = io_uring_cq_ready(&self->ring); left > 0; left--) {
        if (io_uring_peek_cqe(&self->ring, &completion) != 0)
            break;
        struct receiver *receiver = io_uring_cqe_get_data(completion);
        if (receiver)
            complete(self, receiver, completion->res, completion->flags);
        else
            loop->failed_writes++;
        io_uring_cqe_seen(&self->ring, completion);
    }
    loop_end_burst(loop);
    for (unsigned i = 0; i < self->count; i++)
        publish_buffers(&self->receivers[i]);
}

/* Closing a ring is asynchronous, and until it is done its requests hold their sockets open. */
static void stop(struct loop *loop)
{
    struct uring_loop *self = uring_of(loop);
    struct io_uring_sync_cancel_reg all = {.flags = IORING_ASYNC_CANCEL_ANY, .timeout.tv_sec = 1};

    io_uring_register_sync_cancel(&self->ring, &all);
    for (unsigned turn = 0; turn < 100 && kernel_has_work(self); turn++)
        io_uring_get_events(&self->ring);
}

static void write_packet(struct loop *loop, int fd, struct bytes packet)
{
    struct io_uring_sqe *entry = next_submission(uring_of(loop));

    io_uring_prep_write(entry, fd, packet.data, (unsigned)packet.length, 0);
    entry->flags |= IOSQE_CQE_SKIP_SUCCESS;
    io_uring_sqe_set_data(entry, NULL);
}

static bool has_multishot_read(struct io_uring *ring)
{
    struct io_uring_probe *probe = io_uring_get_probe_ring(ring);
    bool supported = probe && io_uring_opcode_supported(probe, OP_READ_MULTISHOT);

    io_uring_free_probe(probe);
    return supported;
}

static bool open_ring(struct io_uring *ring, struct error *error)
{
    struct io_uring_params parameters = {
        .flags = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN | IORING_SETUP_TASKRUN_FLAG |
                 IORING_SETUP_R_DISABLED | IORING_SETUP_CQSIZE | IORING_SETUP_SUBMIT_ALL,
        .cq_entries = COMPLETIONS,
    };
    int result = -io_uring_queue_init_params(SUBMISSIONS, ring, &parameters);
    const char *remedy = result == EINVAL ? "run Linux 6.1 or later"
                         : result == ENOMEM
                             ? "raise the limit on locked memory (ulimit -l)"
                             : "allow io_uring_setup, io_uring_enter and io_uring_register in the "
                               "seccomp profile, and set kernel.io_uring_disabled to 0";

    return result == 0 ||
           error_set(error, "io_uring is not available (%s): to get it, %s", strerror(result), remedy);
}

struct loop *loop_uring_new(unsigned sources, struct error *error)
{
    static const struct loop_backend backend = {
        .free = free_loop,
        .add = add_source,
        .start = start,
        .wait = wait_for_sources,
        .dispatch = dispatch,
        .stop = stop,
        .write = write_packet,
        .flush = flush,
    };
    struct uring_loop *self = allocate(sizeof *self + sources * sizeof(struct receiver));

    if (!open_ring(&self->ring, error)) {
        free(self);
        return NULL;
    }
    self->loop.backend = &backend;
    self->has_multishot_read = has_multishot_read(&self->ring);
    self->layout = (struct msghdr){.msg_namelen = NAME_SIZE, .msg_controllen = LOOP_CONTROL_SIZE};
    return &self->loop;
}

/* A seccomp profile can allow one of the three system calls and refuse another. */
bool loop_uring_works(struct error *why)
{
    struct io_uring ring;

    if (!open_ring(&ring, why))
        return false;
    int result = io_uring_register((unsigned)ring.ring_fd, IORING_REGISTER_ENABLE_RINGS, NULL, 0);
    if (result >= 0)
        result = io_uring_get_events(&ring);
    io_uring_queue_exit(&ring);
    return result >= 0 || error_set(why,
                                    "io_uring is not available (%s): to get it, allow io_uring_enter and "
                                    "io_uring_register in the seccomp profile",
                                    strerror(-result));
}
