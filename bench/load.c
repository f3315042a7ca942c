#include "bench/load.h"

#include <errno.h>
#include <net/if.h>

#include <linux/if_packet.h>

#include "bench/link.h"
#include "bench/netns.h"
#include "net/xdp_queue.h"

enum {
    SERVE_BUDGET = 64
};

static int open_frames(const char *device, struct error *error)
{
    struct sockaddr_ll name = {.sll_family = AF_PACKET, .sll_ifindex = (int)if_nametoindex(device)};
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), on = 1;

    if (fd < 0 || setsockopt(fd, SOL_PACKET, PACKET_QDISC_BYPASS, &on, sizeof on) < 0 ||
        bind(fd, (struct sockaddr *)&name, sizeof name) < 0) {
        error_set(error, "cannot open a packet socket: %m%s",
                  errno == EPERM ? " (that takes CAP_NET_RAW: run as root)" : "");
        peers_close(&fd);
    }
    return fd;
}

static bool open_server(struct load *load, struct address address, struct error *error)
{
    load->server = peers_open((struct endpoint){address, 0}, "--server", error);
    return load->server >= 0;
}

bool load_reaches(const struct load *load, struct address ue, struct error *error)
{
    struct prefix subnet = lab_ue_subnet();
    struct route route;

    if (!load->bed->lab.is_open)
        return link_find_ue_route(ue, &route, error);
    return prefix_contains(&subnet, ue) ||
           error_set(error, "without --upf, the UEs must be in " LAB_UE_SUBNET);
}

/* Where the kernel refuses AF_XDP or BPF, sockets do the same work more slowly. */
static bool open_end(struct load_end *end, const char *device, struct error *error)
{
    struct error ignored;

    end->frames = open_frames(device, error);
    end->sink = sink_open(device, &ignored);
    end->ring = xdp_queue_open(&(struct xdp_queue_settings){
        .interface = device, .sockets = 1, .ring = XDP_BATCH, .frame_size = 2048, .bind_flags = XDP_COPY});
    return end->frames >= 0;
}

static bool open_in_lab(struct load *load, struct error *error)
{
    const struct lab *lab = &load->bed->lab;

    return netns_enter(lab->dn, error) && open_server(load, lab_address(LAB_SERVER), error) &&
           open_end(&load->ends[LOAD_DOWN], LAB_N6_DEVICE, error) && netns_enter(lab->ran, error) &&
           open_end(&load->ends[LOAD_UP], LAB_N3_DEVICE, error);
}

static bool open_elsewhere(struct load *load, struct address ue, struct address server, struct error *error)
{
    if (!address_is_set(server))
        server = peers_source_towards(ue);
    if (!address_is_set(server) || address_is_v4(server) != address_is_v4(ue))
        return error_set(error,
                         "give --server this host's address in the data network, of the UE's IP version");
    return open_server(load, server, error);
}

bool load_open(struct load *load, struct testbed *bed, struct address first_ue, struct address server,
               struct error *error)
{
    *load = (struct load){.bed = bed, .server = -1, .ends = {{.frames = -1}, {.frames = -1}}};
    if (!load_reaches(load, first_ue, error) ||
        !(bed->lab.is_open ? open_in_lab(load, error) : open_elsewhere(load, first_ue, server, error)))
        return false;
    load->gnb = gnb_open(bed->peers.gnb, error);
    return load->gnb != NULL;
}

void load_close(struct load *load)
{
    if (!load->bed)
        return;
    gnb_close(load->gnb);
    peers_close(&load->server);
    for (struct load_end *end = load->ends; end < load->ends + COUNT_OF(load->ends); end++) {
        peers_close(&end->frames);
        xdp_queue_close(end->ring);
        sink_close(end->sink);
    }
}

bool load_serve(struct load *load, struct error *error)
{
    struct gtpu_message ignored;

    if (!load->bed)
        return true;
    if (load->bed->smf && !load->smf_is_away)
        smf_serve(load->bed->smf);
    for (unsigned i = 0; i < SERVE_BUDGET && gnb_receive(load->gnb, &ignored); i++)
        ;
    return child_check(&load->bed->child, error);
}
