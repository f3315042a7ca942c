#include "net/xdp_queue.h"

#include <errno.h>
#include <linux/bpf.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include "core/memory.h"

enum {
    SEND_FRAMES = 4096,
    SEND_BUFFER = 16 << 20, /* in copy mode, what is on its way counts against the socket */
    SEND_BUDGET_OPTION = 9, /* XDP_MAX_TX_SKB_BUDGET, Linux 6.17. Before, a call sends 32 frames. */
    PREFETCHED = 2 * CACHE_LINE,
};

struct xdp_queue {
    uint8_t *memory;
    size_t size;
    struct xsk_umem *umem;
    unsigned socket_count;
    bool is_zero_copy;

    _Alignas(CACHE_LINE) ck_spinlock_t fill_lock;
    struct xsk_ring_prod fill;

    _Alignas(CACHE_LINE) ck_spinlock_t completion_lock;
    struct xsk_ring_cons completed;
    unsigned free_count;
    uint64_t free[SEND_FRAMES]; /* the last to come back is the first to go, while it is still in the cache */

    struct xdp_socket sockets[];
};

/* The ring has room for every frame. */
static void fill(struct xdp_queue *queue, const uint64_t *addresses, unsigned count)
{
    uint32_t index = 0;

    ck_spinlock_lock(&queue->fill_lock);
    xsk_ring_prod__reserve(&queue->fill, count, &index);
    for (unsigned i = 0; i < count; i++)
        *xsk_ring_prod__fill_addr(&queue->fill, index + i) = addresses[i];
    xsk_ring_prod__submit(&queue->fill, count);
    ck_spinlock_unlock(&queue->fill_lock);
}

/* libxdp returns what errno would be. */
static bool succeeds(int result)
{
    errno = -result;
    return result == 0;
}

static bool open_memory(struct xdp_queue *queue, unsigned receive_frames, unsigned frame_size)
{
    struct xsk_umem_config config = {
        .fill_size = 2 * receive_frames, .comp_size = SEND_FRAMES, .frame_size = frame_size};
    size_t size = (size_t)(receive_frames + SEND_FRAMES) * frame_size;
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (memory == MAP_FAILED)
        return false;
    queue->memory = memory;
    queue->size = size;
    madvise(memory, size, MADV_HUGEPAGE);
    for (unsigned i = 0; i < SEND_FRAMES; i++)
        queue->free[queue->free_count++] = (uint64_t)(receive_frames + i) * frame_size;
    return succeeds(xsk_umem__create(&queue->umem, memory, size, &queue->fill, &queue->completed, &config));
}

static bool open_socket(struct xdp_queue *queue, const struct xdp_queue_settings *settings)
{
    struct xdp_socket *socket = &queue->sockets[queue->socket_count];
    struct xsk_socket_config config = {.rx_size = settings->ring,
                                       .tx_size = XDP_SEND_RING,
                                       .libxdp_flags = XSK_LIBXDP_FLAGS__INHIBIT_PROG_LOAD,
                                       .bind_flags = settings->bind_flags | XDP_USE_NEED_WAKEUP};

    if (!succeeds(xsk_socket__create_shared(&socket->xsk, settings->interface, settings->index, queue->umem,
                                            &socket->received, &socket->sending, &queue->fill,
                                            &queue->completed, &config)))
        return false;
    queue->socket_count++;
    socket->queue = queue;
    socket->fd = xsk_socket__fd(socket->xsk);
    socket->memory = queue->memory;
    socket->frame_size = settings->frame_size;
    setsockopt(socket->fd, SOL_SOCKET, SO_SNDBUFFORCE, &(int){SEND_BUFFER}, sizeof(int));
    setsockopt(socket->fd, SOL_XDP, SEND_BUDGET_OPTION, &(int){XDP_SEND_RING}, sizeof(int));
    return true;
}

/* With several sockets there are frames for two full rings, so that one thread that is behind starves no
 * other. */
struct xdp_queue *xdp_queue_open(const struct xdp_queue_settings *settings)
{
    struct xdp_queue *queue = allocate_aligned(sizeof *queue + settings->sockets * sizeof *queue->sockets);
    unsigned receive_frames = settings->ring * MIN(settings->sockets, 2);
    struct xdp_options options = {0};
    bool is_open = open_memory(queue, receive_frames, settings->frame_size);

    for (unsigned i = 0; is_open && i < receive_frames; i++)
        fill(queue, &(uint64_t){(uint64_t)i * settings->frame_size}, 1);
    while (is_open && queue->socket_count < settings->sockets)
        is_open = open_socket(queue, settings);
    if (!is_open) {
        int cause = errno;
        xdp_queue_close(queue);
        errno = cause;
        return NULL;
    }
    getsockopt(queue->sockets[0].fd, SOL_XDP, XDP_OPTIONS, &options, &(socklen_t){sizeof options});
    queue->is_zero_copy = options.flags & XDP_OPTIONS_ZEROCOPY;
    return queue;
}

void xdp_queue_close(struct xdp_queue *queue)
{
    if (!queue)
        return;
    while (queue->socket_count > 0)
        xsk_socket__delete(queue->sockets[--queue->socket_count].xsk);
    if (queue->umem)
        xsk_umem__delete(queue->umem);
    if (queue->memory)
        munmap(queue->memory, queue->size);
    free(queue);
}

struct xdp_socket *xdp_queue_socket(struct xdp_queue *queue, unsigned index)
{
    return &queue->sockets[index];
}

bool xdp_queue_is_zero_copy(const struct xdp_queue *queue)
{
    return queue->is_zero_copy;
}

size_t xdp_queue_capacity(unsigned frame_size)
{
    return frame_size - XDP_PACKET_HEADROOM;
}

uint64_t xdp_socket_overruns(const struct xdp_socket *socket)
{
    struct xdp_statistics statistics = {0};

    getsockopt(socket->fd, SOL_XDP, XDP_STATISTICS, &statistics, &(socklen_t){sizeof statistics});
    return statistics.rx_dropped + statistics.rx_ring_full;
}

unsigned xdp_socket_waiting(struct xdp_socket *socket)
{
    socket->received.cached_prod = __atomic_load_n(socket->received.producer, __ATOMIC_ACQUIRE);
    return xsk_cons_nb_avail(&socket->received, UINT32_MAX);
}

static void prefetch_frames(const struct xdp_socket *socket, uint32_t index, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        prefetch(socket->memory + xsk_ring_cons__rx_desc(&socket->received, index + i)->addr, PREFETCHED);
}

unsigned xdp_socket_receive(struct xdp_socket *socket, struct bytes *frames, unsigned count)
{
    uint32_t index = 0;

    if (socket->read_count + count > COUNT_OF(socket->read))
        xdp_socket_recycle(socket);
    count = xsk_ring_cons__peek(&socket->received, count, &index);
    if (socket->prefetched < count)
        prefetch_frames(socket, index, count);
    /* Another core wrote them, so the next batch is fetched while this one is handled. */
    socket->prefetched = MIN(count, socket->received.cached_prod - socket->received.cached_cons);
    prefetch_frames(socket, index + count, socket->prefetched);
    for (unsigned i = 0; i < count; i++) {
        const struct xdp_desc *descriptor = xsk_ring_cons__rx_desc(&socket->received, index + i);
        frames[i] = (struct bytes){socket->memory + descriptor->addr, descriptor->len};
        socket->read[socket->read_count++] = descriptor->addr;
    }
    xsk_ring_cons__release(&socket->received, count);
    return count;
}

void xdp_socket_recycle(struct xdp_socket *socket)
{
    if (socket->read_count == 0)
        return;
    fill(socket->queue, socket->read, socket->read_count);
    socket->read_count = 0;
    if (socket->queue->is_zero_copy && xsk_ring_prod__needs_wakeup(&socket->queue->fill))
        recvfrom(socket->fd, NULL, 0, MSG_DONTWAIT, NULL, NULL);
}

static void take_spare_frames(struct xdp_socket *socket)
{
    struct xdp_queue *queue = socket->queue;
    uint32_t index = 0;

    ck_spinlock_lock(&queue->completion_lock);
    unsigned count = xsk_ring_cons__peek(&queue->completed, SEND_FRAMES, &index);
    for (unsigned i = 0; i < count; i++)
        queue->free[queue->free_count++] = *xsk_ring_cons__comp_addr(&queue->completed, index + i);
    xsk_ring_cons__release(&queue->completed, count);
    /* Many threads together must not hold all of them idle. */
    socket->spare_count = MIN(queue->free_count, MIN(XDP_BATCH, SEND_FRAMES / 4 / queue->socket_count));
    queue->free_count -= socket->spare_count;
    memcpy(socket->spare, queue->free + queue->free_count, socket->spare_count * sizeof *socket->spare);
    ck_spinlock_unlock(&queue->completion_lock);
}

struct writer xdp_socket_begin(struct xdp_socket *socket)
{
    if (socket->unsent >= XDP_BATCH)
        xdp_socket_flush(socket);
    if (socket->spare_count == 0)
        take_spare_frames(socket);
    if (socket->spare_count == 0 || xsk_prod_nb_free(&socket->sending, 1) == 0)
        return (struct writer){.failed = true};
    return writer_of(socket->memory + socket->spare[socket->spare_count - 1], socket->frame_size);
}

void xdp_socket_send(struct xdp_socket *socket, const struct writer *frame)
{
    uint32_t index = 0;

    xsk_ring_prod__reserve(&socket->sending, 1, &index);
    *xsk_ring_prod__tx_desc(&socket->sending, index) =
        (struct xdp_desc){.addr = socket->spare[--socket->spare_count], .len = (uint32_t)frame->length};
    socket->unsent++;
}

static uint32_t left_to_send(const struct xdp_socket *socket)
{
    return socket->sending.cached_prod - __atomic_load_n(socket->sending.consumer, __ATOMIC_ACQUIRE);
}

/* With zero copy the driver goes on by itself. In copy mode each call sends some, and stops at a frame that
 * is dropped. */
bool xdp_socket_flush(struct xdp_socket *socket)
{
    if (socket->unsent > 0)
        xsk_ring_prod__submit(&socket->sending, socket->unsent);
    socket->unsent = 0;
    for (uint32_t left = left_to_send(socket), before = UINT32_MAX; left > 0;
         before = left, left = left_to_send(socket)) {
        if (left == before || !xsk_ring_prod__needs_wakeup(&socket->sending))
            return false;
        if (sendto(socket->fd, NULL, 0, MSG_DONTWAIT, NULL, 0) == 0)
            continue;
        if (errno == ENETDOWN || errno == ENXIO)
            break;
        socket->discarded += errno == EBUSY && !socket->queue->is_zero_copy;
    }
    return true;
}
