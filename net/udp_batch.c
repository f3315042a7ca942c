/*
 * Both back ends send with sendmmsg. It stops at the first failure, so a train that the path refuses can be
 * sent again as single datagrams ahead of those after it. A batch of io_uring sends would have gone on past
 * it.
 */
#include "net/udp_batch.h"

#include <errno.h>
#include <netinet/udp.h>
#include <stdlib.h>

#include "core/hash.h"
#include "core/memory.h"
#include "net/udp.h"

enum {
    MAX_DATAGRAMS = 256,
    SPACE = 256 * 1024,
    MAX_PAYLOAD = 65507,
    MAX_SEGMENTS = 64, /* UDP_MAX_SEGMENTS in Linux 6.1 */
    LOOK_BACK = 16,    /* trains searched for one to join */
    FLOW_SLOTS = 1024,
    CONTROL_SIZE = CMSG_SPACE(sizeof(uint16_t)) + CMSG_SPACE(sizeof(int)),
};

/* Datagrams for one peer, all `segment` long but perhaps the last. */
struct train {
    struct endpoint to;
    uint8_t tos;
    uint16_t first, last, count;
    uint32_t last_flow;
    size_t segment, length;
};

struct datagram {
    struct iovec data;
    uint16_t next;
};

struct envelope {
    union socket_address to;
    _Alignas(struct cmsghdr) uint8_t control[CONTROL_SIZE];
};

struct udp_batch {
    int fd;
    bool segments;
    udp_diversion *divert;
    void *owner;
    uint64_t failures;
    unsigned train_count, datagram_count;
    struct writer space;
    uint8_t barrier, latest_train[FLOW_SLOTS]; /* indices of trains */
    struct train trains[MAX_DATAGRAMS];
    struct datagram datagrams[MAX_DATAGRAMS];
    struct mmsghdr messages[MAX_DATAGRAMS];
    struct envelope envelopes[MAX_DATAGRAMS];
    struct iovec pieces[MAX_DATAGRAMS];
    uint8_t memory[SPACE];
};

_Static_assert(MAX_DATAGRAMS <= UINT8_MAX + 1, "a train's index is one octet");

struct udp_batch *udp_batch_new(int fd, bool segments)
{
    struct udp_batch *batch = memory_or_abort(malloc(sizeof *batch));

    memset(batch, 0, offsetof(struct udp_batch, trains));
    batch->fd = fd;
    batch->segments = segments;
    batch->space = writer_of(batch->memory, SPACE);
    return batch;
}

void udp_batch_set_segments(struct udp_batch *batch, bool segments)
{
    batch->segments = segments;
}

void udp_batch_free(struct udp_batch *batch)
{
    free(batch);
}

void udp_batch_divert(struct udp_batch *batch, udp_diversion *divert, void *owner)
{
    batch->divert = divert;
    batch->owner = owner;
}

uint64_t udp_batch_failures(const struct udp_batch *batch)
{
    return batch->failures;
}

/* The first train that it may leave with. Flows that share a slot only keep more order than they must. */
static uint8_t *earliest_train(struct udp_batch *batch, uint32_t flow)
{
    return flow == UDP_NO_FLOW ? &batch->barrier : &batch->latest_train[hash_words(&flow, 1) % FLOW_SLOTS];
}

/* A shorter datagram is a train's last, so it does not end one that other flows are filling. */
static bool has_room(const struct train *train, uint32_t flow, size_t length)
{
    bool is_open = train->length == train->count * train->segment && train->count < MAX_SEGMENTS;
    bool may_end = length < train->segment && flow == train->last_flow;

    return is_open && length > 0 && (length == train->segment || may_end) &&
           train->length + length <= MAX_PAYLOAD;
}

static struct train *train_to_join(struct udp_batch *batch, const struct endpoint *to, uint8_t tos,
                                   uint32_t flow, uint8_t earliest, size_t length)
{
    unsigned first = flow == UDP_NO_FLOW ? 0 : MAX(batch->barrier, earliest);

    for (unsigned back = 1; back <= MIN(batch->train_count - first, LOOK_BACK); back++) {
        struct train *train = &batch->trains[batch->train_count - back];
        if (!endpoint_equal(train->to, *to))
            continue;
        if (train->tos == tos && has_room(train, flow, length))
            return train;
        if (flow == UDP_NO_FLOW)
            break;
    }
    return NULL;
}

void udp_batch_add(struct udp_batch *batch, const struct endpoint *to, uint8_t tos, uint32_t flow,
                   struct bytes header, struct bytes payload)
{
    size_t length = header.length + payload.length;

    if (batch->divert && batch->divert(batch->owner, to, tos, header, payload))
        return;
    if (batch->datagram_count == MAX_DATAGRAMS || length > SPACE - batch->space.length)
        udp_batch_flush(batch);
    uint16_t index = (uint16_t)batch->datagram_count++;
    batch->datagrams[index].data = (struct iovec){batch->memory + batch->space.length, length};
    write_bytes(&batch->space, header);
    write_bytes(&batch->space, payload);

    uint8_t *earliest = earliest_train(batch, flow);
    struct train *train = batch->segments ? train_to_join(batch, to, tos, flow, *earliest, length) : NULL;
    if (train) {
        batch->datagrams[train->last].next = index;
    } else {
        train = &batch->trains[batch->train_count++];
        *train = (struct train){.to = *to, .tos = tos, .first = index, .segment = length};
    }
    train->last = index;
    train->last_flow = flow;
    train->count++;
    train->length += length;
    *earliest = MAX(*earliest, (uint8_t)(train - batch->trains));
}

static void add_control(struct msghdr *header, int level, int type, const void *value, size_t size)
{
    struct cmsghdr *control = (struct cmsghdr *)((uint8_t *)header->msg_control + header->msg_controllen);

    memset(control, 0, CMSG_SPACE(size));
    *control = (struct cmsghdr){.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
    memcpy(CMSG_DATA(control), value, size);
    header->msg_controllen += CMSG_SPACE(size);
}

/* All but the data. */
static struct msghdr address_train(const struct train *train, struct envelope *envelope, bool segmented)
{
    struct msghdr header = {.msg_name = &envelope->to,
                            .msg_namelen = socket_address_from(train->to, &envelope->to),
                            .msg_control = envelope->control};
    bool v4 = address_is_v4(train->to.address);

    if (train->tos)
        add_control(&header, v4 ? SOL_IP : SOL_IPV6, v4 ? IP_TOS : IPV6_TCLASS, &(int){train->tos},
                    sizeof(int));
    if (segmented)
        add_control(&header, SOL_UDP, UDP_SEGMENT, &(uint16_t){(uint16_t)train->segment}, sizeof(uint16_t));
    return header;
}

/* Neighbours in memory become one piece. Returns how many pieces it used. */
static size_t gather_train(const struct udp_batch *batch, const struct train *train, struct iovec *pieces)
{
    size_t count = 0;

    for (unsigned index = train->first, left = train->count; left > 0; left--) {
        const struct datagram *datagram = &batch->datagrams[index];
        if (count > 0 &&
            (uint8_t *)pieces[count - 1].iov_base + pieces[count - 1].iov_len == datagram->data.iov_base)
            pieces[count - 1].iov_len += datagram->data.iov_len;
        else
            pieces[count++] = datagram->data;
        index = datagram->next;
    }
    return count;
}

static void count_failure(struct udp_batch *batch, const struct train *train)
{
    int cause = errno;

    batch->failures++;
    log_limited(LOG_WARNING, "cannot send to %s: %s", endpoint_text(train->to).text, strerror(cause));
}

/* The kernel fragments a lone datagram that outgrows the path, but refuses a train of them. */
static void send_singly(struct udp_batch *batch, const struct train *train)
{
    struct envelope envelope;
    struct msghdr header = address_train(train, &envelope, false);

    header.msg_iovlen = 1;
    for (unsigned index = train->first, left = train->count; left > 0; left--) {
        header.msg_iov = &batch->datagrams[index].data;
        if (sendmsg(batch->fd, &header, MSG_DONTWAIT) < 0)
            count_failure(batch, train);
        index = batch->datagrams[index].next;
    }
}

void udp_batch_flush(struct udp_batch *batch)
{
    struct iovec *pieces = batch->pieces;

    for (unsigned i = 0; i < batch->train_count; i++) {
        struct msghdr *header = &batch->messages[i].msg_hdr;
        *header = address_train(&batch->trains[i], &batch->envelopes[i], batch->trains[i].count > 1);
        header->msg_iov = pieces;
        header->msg_iovlen = gather_train(batch, &batch->trains[i], pieces);
        pieces += header->msg_iovlen;
    }
    for (unsigned done = 0; done < batch->train_count;) {
        int sent = sendmmsg(batch->fd, &batch->messages[done], batch->train_count - done, MSG_DONTWAIT);
        done += (unsigned)MAX(sent, 0);
        if (done < batch->train_count)
            send_singly(batch, &batch->trains[done++]);
    }
    if (batch->train_count > 1)
        memset(batch->latest_train, 0, sizeof batch->latest_train);
    batch->train_count = batch->datagram_count = batch->barrier = 0;
    batch->space = writer_of(batch->memory, SPACE);
}
