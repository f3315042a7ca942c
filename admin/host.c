#include "admin/host.h"

#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

/* Settings. */

/* Its first character, or EOF. */
static int setting(const char *family, const char *device, const char *name)
{
    char path[128];

    snprintf(path, sizeof path, "/proc/sys/net/%s/conf/%s/%s", family, device, name);
    FILE *file = fopen(path, "re");
    int value = file ? getc(file) : EOF;
    if (file)
        fclose(file);
    return value;
}

bool host_forwards(const struct config_network *network, bool v4)
{
    return (v4 ? setting("ipv4", network->tun, "forwarding") : setting("ipv6", "all", "forwarding")) != '0';
}

static bool has_subnet(const struct config_network *network, bool v4)
{
    FOR_EACH (subnet, network->subnets)
        if (address_is_v4(subnet->address) == v4)
            return true;
    return false;
}

static void warn_of_network(const struct config_network *network)
{
    if (has_subnet(network, true) && !host_forwards(network, true))
        log_warning("IPv4 forwarding is off, so the UEs of %s reach only this host: "
                    "run sysctl -w net.ipv4.ip_forward=1",
                    network->name);
    if (has_subnet(network, false) && !host_forwards(network, false))
        log_warning("IPv6 forwarding is off, so the UEs of %s reach only this host: "
                    "run sysctl -w net.ipv6.conf.all.forwarding=1",
                    network->name);
    if (network->table &&
        MAX(setting("ipv4", "all", "rp_filter"), setting("ipv4", network->tun, "rp_filter")) == '1')
        log_warning("a strict rp_filter may drop the packets of %s, whose routes are in table %u: "
                    "set net.ipv4.conf.all.rp_filter and net.ipv4.conf.%s.rp_filter to 0",
                    network->name, network->table, network->tun);
    if (network->subnets.count == 0)
        log_warning("%s has no subnets, so nothing is routed to its UEs unless you add routes to %s",
                    network->name, network->tun);
}

static bool is_loopback(struct address address)
{
    return address_is_v4(address) ? address.octets[12] == 127
                                  : address_equal(address, (struct address){.octets[15] = 1});
}

static bool is_only_loopback(const struct address_pair *pair)
{
    return (!address_is_set(pair->v4) || is_loopback(pair->v4)) &&
           (!address_is_set(pair->v6) || is_loopback(pair->v6));
}

void host_warn(const struct config *config)
{
    FOR_EACH (network, config->data_networks)
        warn_of_network(network);
    FOR_EACH (service, config->gtpu)
        if (config->data_networks.count > 0 && is_only_loopback(&service->advertise))
            log_warning(
                "the GTP-U service %s is on loopback, where only a base station on this host reaches it: "
                "set gtpu.address",
                service->name);
}

/* The service manager. */

void host_notify(const char *state)
{
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t length = path ? strlen(path) : 0;

    if (length == 0 || length >= sizeof address.sun_path)
        return;
    memcpy(address.sun_path, path, length);
    if (path[0] == '@')
        address.sun_path[0] = '\0';
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (sendto(fd, state, strlen(state), MSG_DONTWAIT, (const struct sockaddr *)&address,
               (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length)) < 0)
        log_warning("cannot notify the service manager: %m");
    if (fd >= 0)
        close(fd);
}
