/* What a StarOS FAR or QER adds to sending: marking of the user's packet, and a next hop. */
#include <netinet/in.h>
#include <unistd.h>

#include "actors/manager.h"
#include "actors/staros.h"
#include "core/memory.h"
#include "net/udp.h"

/* A raw socket routes by the address that it is given, and leaves the packet's own as it is. */
static int next_hop_socket(struct manager *manager, unsigned family)
{
    int *fd = &manager->next_hop_fds[family];

    if (*fd <= 0)
        *fd = socket(family == 0 ? AF_INET : AF_INET6, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, IPPROTO_RAW);
    if (*fd < 0)
        log_limited(LOG_WARNING, "cannot send to a next hop, which takes CAP_NET_RAW: %m");
    return *fd;
}

void manager_close_next_hops(struct manager *manager)
{
    for (unsigned family = 0; family < FAMILIES; family++)
        if (manager->next_hop_fds[family] > 0)
            close(manager->next_hop_fds[family]);
}

static void send_to_next_hop(struct manager *manager, const struct packet *packet, const struct far *far,
                             struct address next_hop)
{
    struct ip_packet edited;
    struct bytes data = manager_edit_for_network(manager, packet, far, &edited)->whole;
    int fd = next_hop_socket(manager, family_of(next_hop));
    union socket_address to;
    socklen_t length = socket_address_from((struct endpoint){next_hop, 0}, &to);

    if (fd < 0 || sendto(fd, data.data, data.length, 0, &to.any, length) < 0)
        manager->context.drops[DROP_SEND_FAILED]++;
}

/* Returns the memory of the marked packet, for the caller to free. A QER's mark goes before the FAR's. */
static void *mark(struct packet *packet, const struct staros_far *far, struct verdict verdict)
{
    uint8_t tos = verdict.is_marked ? (uint8_t)(verdict.dscp << 2) : far->inner_tos;
    uint8_t mask = verdict.is_marked ? PFCP_DSCP_MASK : far->inner_mask;

    if (!packet->is_ip || (packet->ip.tos & mask) == tos)
        return NULL;
    struct writer marked = writer_of(allocate(packet->data.length), packet->data.length);
    if (ip_mark(&packet->ip, tos, mask, &marked) && ip_read(writer_bytes(&marked), &packet->ip))
        packet->data = packet->ip.whole;
    return marked.data;
}

void manager_send_for_staros(struct manager *manager, const struct rules *rules, const struct packet *packet,
                             struct verdict verdict, const struct endpoint *from)
{
    const struct staros_far *private = &rules->rare->staros_fars[verdict.far - rules->fars.items];
    struct packet marked = *packet;
    struct far far = *verdict.far;
    void *memory = mark(&marked, private, verdict);
    struct address next_hop = far.exit == EXIT_NETWORK && packet->is_ip
                                  ? address_pair_like(&private->next_hop, packet->ip.destination)
                                  : (struct address){0};

    if (private->copies_inner_dscp && far.exit == EXIT_TUNNEL && marked.is_ip)
        far.settings.tos = marked.ip.tos & PFCP_DSCP_MASK;
    verdict.far = &far;
    if (address_is_set(next_hop))
        send_to_next_hop(manager, &marked, &far, next_hop);
    else
        manager_send_on(manager, &marked, verdict, from);
    free(memory);
}
