/* Sessions with one local address share a socket to listen on. Each sends from a socket of its own. */
#include <errno.h>
#include <linux/pkt_sched.h>
#include <netinet/ip.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "actors/ipsec.h"
#include "actors/monitor.h"
#include "core/hash.h"
#include "core/memory.h"
#include "net/udp.h"

enum {
    BATCH = 64,
    /* From one socket at a time: two packets for every session, and still no flood can hold up the timers. */
    SHARE = 2 * CONFIG_MAX_BFD_SESSIONS,
    SOURCE_PORTS = UINT16_MAX + 1 - BFD_FIRST_SOURCE_PORT,
    RECEIVE_BUFFER = 4 << 20,
    SEND_BUFFER = 16 << 10,
};

struct listener {
    struct listener_key key;
    struct table_link link;
    int fd;
    unsigned users;
};

/* Room for one datagram. What follows the longest packet is cut off. */
struct slot {
    struct iovec buffer;
    union socket_address from;
    _Alignas(struct cmsghdr) uint8_t control[CMSG_SPACE(sizeof(int))];
    uint8_t data[BFD_MAX_SIZE];
};

struct neighbor_key neighbor_key_of(const struct config_bfd *config)
{
    struct neighbor_key key = {
        .listener = {.local = config->local,
                     .port = config->multihop ? BFD_MULTIHOP_PORT : BFD_SINGLE_HOP_PORT},
        .peer = config->peer};

    memcpy(key.listener.interface, config->interface, strlen(config->interface));
    return key;
}

/* Receiving. */

static unsigned ttl_of(struct msghdr *header)
{
    const struct cmsghdr *control = CMSG_FIRSTHDR(header);
    int ttl = 0;

    if (control)
        memcpy(&ttl, CMSG_DATA(control), sizeof ttl);
    return (unsigned)ttl;
}

/* RFC 5880 6.8.6. Knowing a discriminator must not be enough for a stranger, so the addresses count too. */
static enum bfd_verdict find_neighbor(const struct monitor *monitor, const struct neighbor_key *key,
                                      const struct bfd_packet *packet, struct neighbor **neighbor)
{
    if (packet->your_discriminator == 0) {
        *neighbor = table_find(&monitor->by_key, key);
        return *neighbor ? BFD_ACCEPTED : BFD_DISCARD_UNKNOWN_PEER;
    }
    *neighbor = table_find(&monitor->by_discriminator, &packet->your_discriminator);
    if (!*neighbor)
        return BFD_DISCARD_UNKNOWN_DISCRIMINATOR;
    return memcmp(&(*neighbor)->key, key, sizeof *key) == 0 ? BFD_ACCEPTED : BFD_DISCARD_WRONG_PATH;
}

static void count(struct monitor *monitor, struct neighbor *neighbor, enum bfd_verdict verdict)
{
    monitor->verdicts[verdict]++;
    if (!neighbor)
        return;
    neighbor->verdicts[verdict]++;
    if (verdict != BFD_ACCEPTED)
        neighbor->last_discard = verdict;
}

static void take_packet(struct monitor *monitor, const struct neighbor_key *key, struct bytes wire,
                        unsigned ttl, nanos now)
{
    struct neighbor *neighbor = NULL;
    struct bfd_packet packet;
    enum bfd_verdict verdict = bfd_decode(wire, &packet);

    if (verdict == BFD_ACCEPTED)
        verdict = find_neighbor(monitor, key, &packet, &neighbor);
    if (verdict != BFD_ACCEPTED) {
        count(monitor, table_find(&monitor->by_key, key), verdict);
        return;
    }
    count(monitor, neighbor, bfd_session_receive(&neighbor->session, &packet, ttl, now));
    monitor_attend(monitor, neighbor);
}

static void take_datagram(struct monitor *monitor, const struct listener *listener, struct mmsghdr *message,
                          nanos now)
{
    struct msghdr *header = &message->msg_hdr;
    struct neighbor_key key = {listener->key, socket_address_endpoint(header->msg_name).address};

    if (config_tunnel_between(monitor->actor.config, key.listener.local, key.peer))
        count(monitor, table_find(&monitor->by_key, &key), BFD_DISCARD_UNPROTECTED);
    else
        take_packet(monitor, &key, (struct bytes){header->msg_iov->iov_base, message->msg_len},
                    ttl_of(header), now);
}

void monitor_take_decrypted(struct monitor *monitor, const struct message *message)
{
    const struct datagram *datagram = &((const struct datagram_message *)message)->datagram;
    struct neighbor_key key = {{.local = datagram->to.address, .port = datagram->to.port},
                               datagram->from.address};

    take_packet(monitor, &key, datagram->payload, datagram->hop_limit, clock_now());
}

static struct mmsghdr message_for(struct slot *slot)
{
    slot->buffer = (struct iovec){slot->data, sizeof slot->data};
    return (struct mmsghdr){.msg_hdr = {.msg_name = &slot->from,
                                        .msg_namelen = sizeof slot->from,
                                        .msg_iov = &slot->buffer,
                                        .msg_iovlen = 1,
                                        .msg_control = slot->control,
                                        .msg_controllen = sizeof slot->control}};
}

void monitor_read(struct monitor *monitor, struct listener *listener)
{
    struct slot slots[BATCH];
    struct mmsghdr messages[BATCH];

    for (int taken = 0, received = BATCH; received == BATCH && taken < SHARE; taken += BATCH) {
        for (int i = 0; i < BATCH; i++)
            messages[i] = message_for(&slots[i]);
        received = recvmmsg(listener->fd, messages, BATCH, MSG_DONTWAIT, NULL);
        nanos now = clock_now();
        for (int i = 0; i < received; i++, monitor->round_packets++)
            take_datagram(monitor, listener, &messages[i], now);
    }
}

static void on_readable(struct loop_source *source, UNUSED struct bytes data,
                        UNUSED const struct endpoint *from)
{
    struct monitor *monitor = CONTAINER_OF(source, struct monitor, any_listener);
    struct epoll_event events[MONITOR_LONG_ROUND];
    int ready = epoll_wait(source->fd, events, COUNT_OF(events), 0);

    for (int i = 0; i < ready; i++)
        monitor_read(monitor, events[i].data.ptr);
}

/* Sending. */

void monitor_send(struct monitor *monitor, struct neighbor *neighbor, struct bytes packet)
{
    struct datagram datagram = {.from = {neighbor->key.listener.local, neighbor->source_port},
                                .to = {neighbor->key.peer, neighbor->key.listener.port},
                                .tos = IPTOS_CLASS_CS6,
                                .hop_limit = BFD_TTL,
                                .payload = packet};
    union socket_address to;
    socklen_t length = socket_address_from(datagram.to, &to);

    if (neighbor->is_protected ? !ipsec_offer(&monitor->actor, &datagram, (struct bytes){0})
                               : sendto(neighbor->sender, packet.data, packet.length, 0, &to.any, length) < 0)
        neighbor->send_failures++;
    else
        neighbor->sent++;
}

/* Opening and closing. */

bool monitor_open_listeners(struct monitor *monitor, struct error *error)
{
    monitor->next_port = (unsigned)random_u64();
    monitor->any_listener =
        (struct loop_source){LOOP_WAKEUP, epoll_create1(EPOLL_CLOEXEC), .handle = on_readable};
    if (monitor->any_listener.fd < 0 ||
        !TABLE_INIT(&monitor->listeners, CONFIG_MAX_BFD_SESSIONS, struct listener, link, key))
        return error_set(error, "cannot set up BFD: %m");
    return loop_add(monitor->actor.loop, &monitor->any_listener, error);
}

static int open_socket(const struct monitor *monitor, const struct listener_key *key, uint16_t port,
                       struct error *error)
{
    bool is_inner = !key->interface[0] && config_is_protected(monitor->actor.config, key->local);

    return udp_open_at_once((struct endpoint){key->local, port}, key->interface, is_inner, "bfd.local",
                            error);
}

static bool start_listening(struct monitor *monitor, struct listener *listener, struct error *error)
{
    bool is_v4 = address_is_v4(listener->key.local);
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = listener};

    listener->fd = open_socket(monitor, &listener->key, listener->key.port, error);
    if (listener->fd < 0 || !node_guard_socket(monitor->actor.node, listener->fd, error))
        return false;
    udp_set_option(listener->fd, SOL_SOCKET, SO_RCVBUF, RECEIVE_BUFFER);
    udp_set_option(listener->fd, SOL_SOCKET, SO_RCVBUFFORCE, RECEIVE_BUFFER);
    return (udp_set_option(listener->fd, is_v4 ? IPPROTO_IP : IPPROTO_IPV6,
                           is_v4 ? IP_RECVTTL : IPV6_RECVHOPLIMIT, true) &&
            epoll_ctl(monitor->any_listener.fd, EPOLL_CTL_ADD, listener->fd, &event) == 0) ||
           error_set(error, "cannot listen for BFD: %m");
}

static bool join_listener(struct monitor *monitor, struct neighbor *neighbor, struct error *error)
{
    struct listener *listener = table_find(&monitor->listeners, &neighbor->key.listener);

    if (!listener) {
        listener = allocate(sizeof *listener);
        listener->key = neighbor->key.listener;
        table_insert(&monitor->listeners, listener);
    }
    neighbor->listener = listener;
    return listener->users++ > 0 || start_listening(monitor, listener, error);
}

/*
 * RFC 5881 4 and 5. Ports are taken in turn, so that they differ also between local addresses. With its own
 * buffer, a session whose next hop does not resolve blocks no other.
 */
static bool open_sender(struct monitor *monitor, struct neighbor *neighbor, struct error *error)
{
    const struct listener_key *key = &neighbor->key.listener;
    bool is_v4 = address_is_v4(key->local);
    int level = is_v4 ? IPPROTO_IP : IPPROTO_IPV6, fd = -1;

    for (unsigned i = 0; fd < 0 && i < SOURCE_PORTS && (i == 0 || errno == EADDRINUSE); i++) {
        neighbor->source_port = BFD_FIRST_SOURCE_PORT + monitor->next_port++ % SOURCE_PORTS;
        fd = open_socket(monitor, key, neighbor->source_port, error);
    }
    neighbor->sender = fd;
    if (fd < 0)
        return false;
    udp_set_option(fd, SOL_SOCKET, SO_RCVBUF, 0);
    udp_set_option(fd, SOL_SOCKET, SO_SNDBUF, SEND_BUFFER);
    udp_set_option(fd, level, is_v4 ? IP_TOS : IPV6_TCLASS, IPTOS_CLASS_CS6);
    udp_set_option(fd, SOL_SOCKET, SO_PRIORITY, TC_PRIO_INTERACTIVE);
    return udp_set_option(fd, level, is_v4 ? IP_TTL : IPV6_UNICAST_HOPS, BFD_TTL) ||
           error_set(error, "cannot set the TTL for BFD: %m");
}

bool monitor_open_sockets(struct monitor *monitor, struct neighbor *neighbor, struct error *error)
{
    neighbor->sender = -1;
    neighbor->is_protected =
        config_tunnel_between(monitor->actor.config, neighbor->key.listener.local, neighbor->key.peer);
    if (join_listener(monitor, neighbor, error) && open_sender(monitor, neighbor, error))
        return true;
    monitor_close_sockets(monitor, neighbor);
    return false;
}

void monitor_close_sockets(struct monitor *monitor, struct neighbor *neighbor)
{
    struct listener *listener = neighbor->listener;

    if (neighbor->sender >= 0)
        close(neighbor->sender);
    if (--listener->users > 0)
        return;
    if (listener->fd >= 0)
        close(listener->fd);
    table_remove(&monitor->listeners, listener);
    free(listener);
}
