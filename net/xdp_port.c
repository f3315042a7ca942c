#include "net/xdp_port.h"

#include <arpa/inet.h>

#include "core/hash.h"
#include "core/memory.h"

enum {
    HOPS = 1024,
    FLOW_SLOTS = 1024,
    TEID_OFFSET = 4,
    MIN_FRAME = ETH_ZLEN,
};

struct receiver {
    struct loop_source source;
    struct xdp_port *port;
    struct xdp_socket *socket;
    unsigned interface;
};

/* What the tables said of one destination. */
struct hop {
    struct hop_key {
        struct address source, destination; /* the source only where a rule may ask for it */
        uint32_t iif;
    } key;
    uint32_t generation;
    uint16_t mtu; /* 0: the kernel's to send */
    uint8_t interface;
    struct ethhdr ethernet;
};

/* A bit for each hash of a flow. */
struct flows {
    bool is_any;
    uint64_t bits[FLOW_SLOTS / 64];
};

struct xdp_port {
    struct xdp *xdp;
    struct xdp_owner owner;
    struct loop *loop;
    struct xdp_view *view;
    uint32_t generation; /* of the view */
    uint16_t next_id;
    struct flows in_rings, in_sockets; /* those with a packet that waits there */
    struct xdp_socket *senders[CONFIG_MAX_XDP_INTERFACES];
    struct xdp_counts counts[CONFIG_MAX_XDP_INTERFACES];
    struct hop hops[HOPS];
    unsigned receiver_count;
    struct receiver receivers[];
};

/* Receiving. */

static bool open_frame(const struct receiver *receiver, enum xdp_kind kind, struct bytes *frame,
                       struct endpoint *from)
{
    const struct xdp_port *port = receiver->port;
    bool is_virtual = port->xdp->interfaces[receiver->interface].is_virtual;

    if (kind == XDP_FOR_SERVICE)
        return frame_open_datagram(frame, is_virtual, from) &&
               fib_is_foreign(&port->view->fib, &from->address);
    return frame_open_packet(frame, is_virtual, &from->address) &&
           fib_is_foreign(&port->view->fib, &from->address);
}

/* Each run of frames for one service or network is a burst. */
static void hand_over(const struct receiver *receiver, const struct bytes *frames, unsigned count)
{
    struct xdp_port *port = receiver->port;
    struct loop_burst burst;

    for (unsigned next = 0; next < count;) {
        uint8_t kind = frames[next].data[0], via = frames[next].data[1];
        for (burst.count = 0; next < count && frames[next].data[0] == kind && frames[next].data[1] == via;
             next++) {
            burst.data[burst.count] = frames[next];
            if (open_frame(receiver, kind, &burst.data[burst.count], &burst.from[burst.count]))
                burst.count++;
            else
                port->counts[receiver->interface].invalid++;
        }
        port->owner.take(port->owner.context, kind, via, &burst);
    }
}

/* All that is there now, since only the next frame wakes the loop again. */
static void receive(const struct receiver *receiver)
{
    struct xdp_port *port = receiver->port;
    struct bytes frames[LOOP_BURST];
    unsigned waiting = xdp_socket_waiting(receiver->socket);

    port->counts[receiver->interface].received += waiting;
    loop_count_packets(port->loop, waiting);
    while (waiting > 0) {
        unsigned count = xdp_socket_receive(receiver->socket, frames, MIN(waiting, LOOP_BURST));
        hand_over(receiver, frames, count);
        waiting -= count;
    }
    xdp_socket_recycle(receiver->socket);
}

static void on_readable(struct loop_source *source, UNUSED struct bytes data,
                        UNUSED const struct endpoint *from)
{
    receive(CONTAINER_OF(source, struct receiver, source));
}

void xdp_port_catch_up(struct xdp_port *port)
{
    for (unsigned i = 0; i < port->receiver_count; i++)
        receive(&port->receivers[i]);
}

/* Sending. */

static void ask_tables(struct xdp_port *port, struct hop *hop)
{
    struct xdp_view *view = port->view;
    struct fib_query query = {hop->key.iif, hop->key.source, {hop->key.destination, ADDRESS_BITS}};
    struct fib_hop found;

    if (!atomic_load_explicit(&view->is_used, memory_order_relaxed))
        view->is_used = true;
    if (view->is_off || !fib_next_hop(&view->fib, &query, &found))
        return;
    for (unsigned i = 0; i < port->xdp->interface_count; i++) {
        if (port->xdp->interfaces[i].ifindex != found.link->ifindex)
            continue;
        hop->interface = (uint8_t)i;
        hop->mtu = (uint16_t)MIN(found.mtu, port->xdp->interfaces[i].frame_size - ETH_HLEN);
        memcpy(hop->ethernet.h_dest, found.mac, ETH_ALEN);
        memcpy(hop->ethernet.h_source, found.link->mac, ETH_ALEN);
        hop->ethernet.h_proto = htons(address_is_v4(hop->key.destination) ? ETH_P_IP : ETH_P_IPV6);
    }
}

static const struct hop *find_hop(struct xdp_port *port, unsigned iif, struct address source,
                                  struct address destination)
{
    struct hop_key key = {.destination = destination, .iif = iif};

    if (port->view->fib.has_source_rules)
        key.source = source;
    struct hop *hop = &port->hops[(hash_words(&destination, 4) + key.source.words[3] + iif) % HOPS];
    if (hop->generation != port->generation || memcmp(&hop->key, &key, sizeof key) != 0) {
        *hop = (struct hop){.key = key, .generation = port->generation};
        ask_tables(port, hop);
    }
    return hop;
}

bool xdp_port_flush(struct xdp_port *port)
{
    bool is_done = true;

    for (unsigned i = 0; i < port->xdp->interface_count; i++)
        is_done &= xdp_socket_flush(port->senders[i]);
    if (port->in_rings.is_any)
        port->in_rings = (struct flows){0};
    return is_done;
}

static void forget_sockets(struct xdp_port *port)
{
    if (port->in_sockets.is_any)
        port->in_sockets = (struct flows){0};
}

/* A flow that changes its way has what waits on the other sent first. Returns `takes_ring`. */
static bool keep_order(struct xdp_port *port, uint32_t flow, bool takes_ring)
{
    struct flows *own = takes_ring ? &port->in_rings : &port->in_sockets,
                 *other = takes_ring ? &port->in_sockets : &port->in_rings;
    unsigned slot = hash_words(&flow, 1) % FLOW_SLOTS;
    uint64_t bit = UINT64_C(1) << slot % 64;

    if (other->bits[slot / 64] & bit && takes_ring) {
        port->owner.flush_sockets(port->owner.context);
        forget_sockets(port);
    } else if (other->bits[slot / 64] & bit) {
        xdp_port_flush(port);
    }
    own->bits[slot / 64] |= bit;
    own->is_any = true;
    return takes_ring;
}

/* Not every card pads a frame that it is given this way. */
static void send_frame(struct xdp_port *port, unsigned interface, struct writer *frame)
{
    static const uint8_t padding[MIN_FRAME];

    if (frame->length < MIN_FRAME && !port->xdp->interfaces[interface].is_virtual)
        write_from(frame, padding, MIN_FRAME - frame->length);
    if (frame->failed) {
        port->counts[interface].unsent++;
        return;
    }
    xdp_socket_send(port->senders[interface], frame);
    port->counts[interface].sent++;
}

bool xdp_port_send_datagram(struct xdp_port *port, struct frame_datagram *datagram)
{
    const struct hop *hop = find_hop(port, FIB_LOOPBACK, datagram->from.address, datagram->to.address);
    struct reader header = reader_of(datagram->header);

    read_skip(&header, TEID_OFFSET);
    if (!keep_order(port, read_u32(&header), frame_datagram_length(datagram) <= hop->mtu))
        return false;
    struct writer frame = xdp_socket_begin(port->senders[hop->interface]);
    datagram->id = port->next_id++;
    frame_write_datagram(&frame, &hop->ethernet, datagram);
    send_frame(port, hop->interface, &frame);
    return true;
}

bool xdp_port_send_packet(struct xdp_port *port, unsigned network, const struct ip_packet *packet)
{
    const struct hop *hop = find_hop(port, port->xdp->tuns[network], packet->source, packet->destination);
    bool takes_ring = packet->whole.length <= hop->mtu && frame_is_plain(packet) &&
                      fib_is_foreign(&port->view->fib, &packet->source);

    if (!keep_order(port, packet->source.words[1] ^ packet->source.words[3] ^ packet->destination.words[3],
                    takes_ring))
        return false;
    struct writer frame = xdp_socket_begin(port->senders[hop->interface]);
    frame_write_packet(&frame, &hop->ethernet, packet);
    send_frame(port, hop->interface, &frame);
    return true;
}

/* The port. */

void xdp_port_begin_round(struct xdp_port *port)
{
    struct xdp_view *view = xdp_renew_view(port->xdp, port->view);

    port->generation += view != port->view;
    port->view = view;
    forget_sockets(port);
}

unsigned xdp_port_sources(const struct xdp *xdp)
{
    unsigned count = 0;

    for (unsigned i = 0; xdp && i < xdp->interface_count; i++)
        count += xdp->interfaces[i].queues.count;
    return count;
}

struct xdp_port *xdp_port_new(struct xdp *xdp, unsigned worker, struct xdp_owner owner)
{
    struct xdp_port *port = allocate_aligned(sizeof *port + xdp_port_sources(xdp) * sizeof *port->receivers);

    port->xdp = xdp;
    port->owner = owner;
    port->next_id = (uint16_t)random_u64();
    for (unsigned i = 0; i < xdp->interface_count; i++) {
        const struct xdp_interface *interface = &xdp->interfaces[i];
        port->senders[i] =
            xdp_queue_socket(interface->queues.items[worker % interface->queues.count], worker);
        FOR_EACH (queue, interface->queues) {
            struct xdp_socket *socket = xdp_queue_socket(*queue, worker);
            port->receivers[port->receiver_count++] =
                (struct receiver){{LOOP_WAKEUP, socket->fd, .handle = on_readable}, port, socket, i};
        }
    }
    xdp_port_begin_round(port);
    return port;
}

bool xdp_port_join(struct xdp_port *port, struct loop *loop, struct error *error)
{
    port->loop = loop;
    for (unsigned i = 0; i < port->receiver_count; i++)
        if (!loop_add(loop, &port->receivers[i].source, error))
            return false;
    return true;
}

void xdp_port_free(struct xdp_port *port)
{
    if (port)
        xdp_release_view(port->view);
    free(port);
}

struct xdp_counts xdp_port_counts(const struct xdp_port *port, unsigned interface)
{
    struct xdp_counts counts = port->counts[interface];

    counts.sent -= port->senders[interface]->discarded;
    counts.unsent += port->senders[interface]->discarded;
    for (unsigned i = 0; i < port->receiver_count; i++)
        if (port->receivers[i].interface == interface)
            counts.overruns += xdp_socket_overruns(port->receivers[i].socket);
    return counts;
}
