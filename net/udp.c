#include "net/udp.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/sock_diag.h>
#include <netinet/udp.h>
#include <unistd.h>

#include "core/config.h"
#include "net/predecessor.h"
#include "net/steering.h"

socklen_t socket_address_from(struct endpoint endpoint, union socket_address *out)
{
    if (address_is_v4(endpoint.address)) {
        out->v4 = (struct sockaddr_in){.sin_family = AF_INET,
                                       .sin_port = htons(endpoint.port),
                                       .sin_addr.s_addr = endpoint.address.words[3]};
        return sizeof out->v4;
    }
    out->v6 = (struct sockaddr_in6){.sin6_family = AF_INET6, .sin6_port = htons(endpoint.port)};
    memcpy(&out->v6.sin6_addr, &endpoint.address, sizeof endpoint.address);
    return sizeof out->v6;
}

struct endpoint socket_address_endpoint(const union socket_address *address)
{
    if (address->any.sa_family == AF_INET)
        return (struct endpoint){{.words = {0, 0, ADDRESS_V4_MARK, address->v4.sin_addr.s_addr}},
                                 ntohs(address->v4.sin_port)};
    struct endpoint endpoint = {.port = ntohs(address->v6.sin6_port)};
    memcpy(&endpoint.address, &address->v6.sin6_addr, sizeof endpoint.address);
    return endpoint;
}

bool udp_set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof value) == 0;
}

static void set_common_options(int fd, bool is_v4)
{
    if (!udp_set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, UDP_BUFFER_SIZE))
        udp_set_option(fd, SOL_SOCKET, SO_RCVBUF, UDP_BUFFER_SIZE);
    if (!udp_set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, UDP_BUFFER_SIZE))
        udp_set_option(fd, SOL_SOCKET, SO_SNDBUF, UDP_BUFFER_SIZE);
    /* With no DF bit, a router on a narrower path fragments too. In IPv6 the kernel learns the path's MTU. */
    if (is_v4)
        udp_set_option(fd, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DONT);
    else
        udp_set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, true);
}

static bool fail_to_listen(struct endpoint local, const char *key, struct error *error)
{
    int cause = errno;
    struct address_text where = endpoint_text(local);

    if (cause == EADDRINUSE)
        return error_set(error,
                         "%s is already in use: stop the program that has it (see `ss -uapn`), or change %s",
                         where.text, key);
    if (cause == EADDRNOTAVAIL)
        return error_set(error, "%s is not an address of this host: add it to an interface, or change %s",
                         address_text(local.address).text, key);
    if (cause == EAFNOSUPPORT)
        return error_set(error, "cannot listen on %s, as this host has no IPv6: enable it, or change %s",
                         where.text, key);
    if (cause == EMFILE)
        return error_set(error, "cannot listen on %s, as too many files are open: raise `ulimit -Hn`",
                         where.text);
    return error_set(error, "cannot listen on %s: %s: check %s", where.text, strerror(cause), key);
}

static bool bind_device(int fd, const char *device, struct error *error)
{
    return !device[0] || setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, device, strlen(device)) == 0 ||
           error_set(error, "cannot use the interface %s: %m: check its name with `ip link`", device);
}

enum binding {
    BIND_JOINING = 1, /* the port's group */
    BIND_INNER = 2,
    BIND_AT_ONCE = 4, /* with no wait for a predecessor */
};

static bool bind_to(int fd, const union socket_address *address, socklen_t length, unsigned binding)
{
    for (unsigned tries = 0; bind(fd, &address->any, length) != 0;)
        if (errno != EADDRINUSE || binding & BIND_AT_ONCE || !predecessor_may_leave(&tries))
            return false;
    return true;
}

static int open_bound(struct endpoint local, const char *device, unsigned binding, const char *key,
                      struct error *error)
{
    union socket_address address;
    socklen_t length = socket_address_from(local, &address);
    int fd = socket(address.any.sa_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0) {
        fail_to_listen(local, key, error);
        return -1;
    }
    set_common_options(fd, address_is_v4(local.address));
    if (binding & BIND_INNER)
        udp_set_option(fd, IPPROTO_IP, IP_FREEBIND, true);
    if (bind_device(fd, device, error) &&
        ((udp_set_option(fd, SOL_SOCKET, SO_REUSEPORT, binding & BIND_JOINING) &&
          bind_to(fd, &address, length, binding)) ||
         fail_to_listen(local, key, error)))
        return fd;
    close(fd);
    return -1;
}

int udp_open(struct endpoint local, const char *key, struct error *error)
{
    return open_bound(local, "", 0, key, error);
}

int udp_open_at_once(struct endpoint local, const char *device, bool is_inner, const char *key,
                     struct error *error)
{
    return open_bound(local, device, BIND_AT_ONCE | (is_inner ? BIND_INNER : 0), key, error);
}

int udp_open_inner(struct endpoint local, const char *key, struct error *error)
{
    return open_bound(local, "", BIND_INNER, key, error);
}

int udp_open_raw(struct address local, int protocol)
{
    union socket_address address;
    socklen_t length = socket_address_from((struct endpoint){local, 0}, &address);
    int fd = socket(address.any.sa_family, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol);

    if (fd < 0)
        return -1;
    set_common_options(fd, address_is_v4(local));
    if (bind(fd, &address.any, length) == 0)
        return fd;
    close(fd);
    return -1;
}

/* The first socket binds alone, which proves that the port is free. Only then does it let the others in. */
static bool open_group(struct endpoint local, bool is_inner, unsigned count, int *fds, const char *key,
                       struct error *error)
{
    for (unsigned i = 0; i < count; i++) {
        fds[i] = open_bound(local, "", (i > 0 ? BIND_JOINING : 0) | (is_inner ? BIND_INNER : 0), key, error);
        if (fds[i] < 0) {
            while (i-- > 0) {
                close(fds[i]);
                fds[i] = -1;
            }
            return false;
        }
        udp_set_option(fds[i], SOL_SOCKET, SO_REUSEPORT, count > 1);
    }
    return true;
}

/*
 * Classic BPF needs no privilege, but cannot remember which sources send aggregates, and so would reorder
 * their packets. Without eBPF, the kernel's hash and a hand-off are slower but keep the order.
 */
static bool steer_group(int fd, bool is_v4, unsigned count)
{
    int program = steering_by_teid(is_v4, count);

    if (program < 0)
        return false;
    bool attached = udp_set_option(fd, SOL_SOCKET, SO_ATTACH_REUSEPORT_EBPF, program);
    close(program);
    return attached;
}

bool udp_open_gtpu(struct endpoint local, bool is_inner, unsigned count, int *fds, const char *key,
                   struct error *error)
{
    if (!open_group(local, is_inner, count, fds, key, error))
        return false;
    bool steered = count > 1 && steer_group(fds[0], address_is_v4(local.address), count);
    for (unsigned i = 0; i < count; i++) {
        /* GRO would turn every busy source into one that sends aggregates. */
        udp_set_option(fds[i], IPPROTO_UDP, UDP_GRO, !steered);
        /* RFC 6935: a tunnel over IPv6 may leave out the checksum. */
        udp_set_option(fds[i], IPPROTO_UDP, UDP_NO_CHECK6_RX, true);
    }
    return true;
}

bool udp_refuse_devices(int fd, const unsigned *ifindexes, size_t count, struct error *error)
{
    struct sock_filter code[2 * CONFIG_MAX_NETWORKS + 2] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, SKF_AD_OFF + SKF_AD_IFINDEX)};
    struct sock_fprog program = {.len = 1, .filter = code};

    if (count == 0)
        return true;
    if (count > CONFIG_MAX_NETWORKS)
        return error_set(error, "cannot shield a socket from more than %d devices", CONFIG_MAX_NETWORKS);
    for (size_t i = 0; i < count; i++) {
        code[program.len++] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ifindexes[i], 0, 1);
        code[program.len++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, 0);
    }
    code[program.len++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, UINT32_MAX);
    return setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program) == 0 ||
           error_set(error,
                     "cannot attach the filter that keeps UEs from a socket: %m: allow SO_ATTACH_FILTER");
}

static uint32_t memory_figure(int fd, unsigned which)
{
    uint32_t figures[SK_MEMINFO_VARS] = {0};
    socklen_t length = sizeof figures;

    getsockopt(fd, SOL_SOCKET, SO_MEMINFO, figures, &length);
    return figures[which];
}

uint64_t udp_overruns(int fd)
{
    return memory_figure(fd, SK_MEMINFO_DROPS);
}

size_t udp_queued(int fd)
{
    return memory_figure(fd, SK_MEMINFO_RMEM_ALLOC);
}

size_t udp_receive_buffer(int fd)
{
    /* The kernel doubles what it was asked for, to cover its own overhead. */
    return memory_figure(fd, SK_MEMINFO_RCVBUF) / 2;
}
