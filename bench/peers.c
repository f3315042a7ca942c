#include "bench/peers.h"

#include <errno.h>
#include <unistd.h>

#include "net/udp.h"

enum {
    RECEIVE_BUFFER = 4 << 20,
    LOOPBACK_NETWORK = 127,
};

#define FIELD(name) offsetof(struct peers, name)
const struct option_row peers_options[] = {
    {"upf", "ADDRESS", OPTION_ADDRESS, FIELD(upf), .help = "the PFCP address of a UPF that is running"},
    {"n3", "ADDRESS[,ADDRESS]", OPTION_ADDRESSES, FIELD(n3), .help = "its GTP-U address (default: the same)"},
    {"smf", "ADDRESS", OPTION_ADDRESS, FIELD(smf), .help = "our PFCP address (default: ours towards --upf)"},
    {"gnb", "ADDRESS[,ADDRESS]", OPTION_ADDRESSES, FIELD(gnb),
     .help = "our GTP-U address (default: ours towards --n3)"},
    {0},
};

static int open_like(struct address address)
{
    return socket(address_is_v4(address) ? AF_INET : AF_INET6, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

struct endpoint peers_local(int fd)
{
    union socket_address name = {0};
    socklen_t length = sizeof name;

    return getsockname(fd, &name.any, &length) == 0 ? socket_address_endpoint(&name) : (struct endpoint){0};
}

struct address peers_source_towards(struct address destination)
{
    union socket_address name;
    socklen_t length = socket_address_from((struct endpoint){destination, 9}, &name);
    int fd = open_like(destination);
    struct address source = {0};

    if (fd >= 0 && connect(fd, &name.any, length) == 0)
        source = peers_local(fd).address;
    peers_close(&fd);
    return source;
}

/* Both ends need the same port, so on one host we need an address other than the UPF's. */
static bool choose(struct address *ours, struct address theirs, const char *option, struct error *error)
{
    if (!address_is_set(theirs) || address_is_set(*ours))
        return true;
    if (address_is_v4(theirs) && theirs.octets[12] == LOOPBACK_NETWORK) {
        *ours = theirs;
        ours->octets[15] = theirs.octets[15] == 2 ? 3 : 2;
        return true;
    }
    *ours = peers_source_towards(theirs);
    if (!address_is_set(*ours))
        return error_set(error, "this host has no route to %s", address_text(theirs).text);
    return !address_equal(*ours, theirs) ||
           error_set(error, "the UPF is on this host: give %s an address of this host other than %s", option,
                     address_text(theirs).text);
}

static bool is_empty(const struct address_pair *pair)
{
    return !address_is_set(pair->v4) && !address_is_set(pair->v6);
}

bool peers_complete(struct peers *peers, struct error *error)
{
    if (is_empty(&peers->n3))
        peers->n3 = address_pair_of(peers->upf);
    if (!choose(&peers->smf, peers->upf, "--smf", error))
        return false;
    if (address_is_v4(peers->smf) != address_is_v4(peers->upf))
        return error_set(error, "--smf and --upf must be of one IP version");
    return !is_empty(&peers->gnb) || (choose(&peers->gnb.v4, peers->n3.v4, "--gnb", error) &&
                                      choose(&peers->gnb.v6, peers->n3.v6, "--gnb", error));
}

void peers_enlarge(int fd)
{
    int size = RECEIVE_BUFFER;

    if (fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &size, sizeof size) < 0)
        setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &size, sizeof size);
}

int peers_open(struct endpoint local, const char *option, struct error *error)
{
    union socket_address name;
    socklen_t length = socket_address_from(local, &name);
    int fd = open_like(local.address);

    if (fd < 0 || bind(fd, &name.any, length) < 0) {
        error_set(error, "cannot listen on %s: %m (give %s %s address of this host)",
                  endpoint_text(local).text, option, errno == EADDRINUSE ? "another" : "an");
        peers_close(&fd);
    }
    peers_enlarge(fd);
    return fd;
}

bool peers_send(int fd, struct endpoint to, struct bytes datagram)
{
    union socket_address name;
    socklen_t length = socket_address_from(to, &name);

    return sendto(fd, datagram.data, datagram.length, 0, &name.any, length) >= 0;
}

bool peers_receive(int fd, struct writer *datagram, struct endpoint *from)
{
    union socket_address name = {0};
    socklen_t length = sizeof name;
    ssize_t received = fd >= 0 ? recvfrom(fd, datagram->data, datagram->capacity, 0, &name.any, &length) : -1;

    if (received < 0)
        return false;
    datagram->length = (size_t)received;
    *from = socket_address_endpoint(&name);
    return true;
}

void peers_close(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}
