#include <errno.h>
#include <netinet/udp.h>
#include <unistd.h>

#include "actors/ipsec.h"
#include "net/udp.h"
#include "net/udp_batch.h"

static void on_packet(struct loop_source *source, struct bytes data, const struct endpoint *from)
{
    struct gateway_socket *socket = CONTAINER_OF(source, struct gateway_socket, source);
    enum gateway_port port = (enum gateway_port)(socket - socket->owner->sockets);
    struct ip_packet packet;

    /* A raw socket gives the IPv4 header too, but not that of IPv6. */
    if (port == GATEWAY_RAW && address_is_v4(from->address))
        data = ip_read(data, &packet) ? packet.payload : (struct bytes){0};
    gateway_take(socket->owner, port, data, *from);
}

static bool watch(struct gateway_address *local, enum gateway_port port, int fd, struct error *error)
{
    struct actor *actor = &local->gateway->actor;
    struct gateway_socket *socket = &local->sockets[port];

    *socket = (struct gateway_socket){{LOOP_UDP, fd, .handle = on_packet}, local, udp_batch_new(fd, false)};
    return node_guard_socket(actor->node, fd, error) && loop_add(actor->loop, &socket->source, error);
}

static bool open_udp(struct gateway_address *local, enum gateway_port port, struct error *error)
{
    struct endpoint endpoint = {local->address, port == GATEWAY_IKE ? IKE_PORT : IKE_NAT_PORT};
    /* At a reload, a wait for the port would hold up every tunnel. */
    int fd = local->gateway->actor.is_running ? udp_open_at_once(endpoint, "", false, "ipsec.local", error)
                                              : udp_open(endpoint, "ipsec.local", error);

    if (fd < 0 && errno == EACCES)
        return error_set(error, "cannot listen for IKE on %s: grant CAP_NET_BIND_SERVICE",
                         endpoint_text(endpoint).text);
    if (fd >= 0 && port == GATEWAY_NAT)
        udp_set_option(fd, IPPROTO_UDP, UDP_GRO, true);
    return fd >= 0 && watch(local, port, fd, error);
}

static bool open_raw(struct gateway_address *local, struct error *error)
{
    int fd = udp_open_raw(local->address, IPPROTO_ESP);

    if (fd < 0)
        log_info(
            "ESP on %s goes in UDP, since a raw socket cannot be opened (%m): plain ESP needs CAP_NET_RAW",
            address_text(local->address).text);
    return fd < 0 || watch(local, GATEWAY_RAW, fd, error);
}

/* One that is closed has no address. */
struct gateway_address *gateway_find_address(struct gateway *gateway, struct address address)
{
    for (unsigned i = 0; i < gateway->address_count; i++)
        if (address_equal(gateway->addresses[i].address, address))
            return &gateway->addresses[i];
    return NULL;
}

bool gateway_listen(struct gateway *gateway, struct address address, struct error *error)
{
    if (gateway_find_address(gateway, address))
        return true;
    struct gateway_address *local = gateway_find_address(gateway, (struct address){0});
    local = local ? local : &gateway->addresses[gateway->address_count++];
    *local = (struct gateway_address){.gateway = gateway, .address = address};
    return open_udp(local, GATEWAY_IKE, error) && open_udp(local, GATEWAY_NAT, error) &&
           open_raw(local, error);
}

/* ESP leaves before IKE, so that no deletion overtakes the last packets of its SA. */
void gateway_flush(struct gateway *gateway)
{
    for (unsigned i = 0; i < gateway->address_count; i++)
        for (int port = GATEWAY_RAW; port >= GATEWAY_IKE; port--)
            if (gateway->addresses[i].sockets[port].output)
                udp_batch_flush(gateway->addresses[i].sockets[port].output);
}

static bool is_used(const struct gateway *gateway, const struct gateway_address *local)
{
    for (unsigned i = 0; i < gateway->tunnel_count; i++)
        if (gateway->tunnels[i]->local == local)
            return true;
    return false;
}

static void add_losses(struct socket_losses *sum, const struct gateway_address *local)
{
    for (unsigned port = 0; port < GATEWAY_PORTS; port++) {
        const struct gateway_socket *socket = &local->sockets[port];
        if (socket->output) {
            sum->unsent += udp_batch_failures(socket->output);
            sum->overruns += udp_overruns(socket->source.fd);
        }
    }
}

struct socket_losses gateway_losses(const struct gateway *gateway)
{
    struct socket_losses sum = gateway->closed;

    for (unsigned i = 0; i < gateway->address_count; i++)
        add_losses(&sum, &gateway->addresses[i]);
    return sum;
}

static void close_address(struct gateway *gateway, struct gateway_address *local)
{
    add_losses(&gateway->closed, local);
    for (struct gateway_socket *socket = local->sockets; socket < local->sockets + GATEWAY_PORTS; socket++) {
        if (socket->output)
            close(socket->source.fd);
        udp_batch_free(socket->output);
    }
    *local = (struct gateway_address){0};
}

void gateway_close_unused(struct gateway *gateway)
{
    gateway_flush(gateway);
    for (unsigned i = 0; i < gateway->address_count; i++)
        if (!is_used(gateway, &gateway->addresses[i]))
            close_address(gateway, &gateway->addresses[i]);
}
