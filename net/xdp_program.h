/*
 * The XDP program of one interface. It takes the frames for the destinations that it is given, and brings
 * each to the socket of the worker that owns it. All else goes on to the kernel. One thread at a time may
 * call.
 */
#pragma once

#include <linux/if_ether.h>

#include "core/config.h"

/* The program writes a frame's kind and `via` over its first two octets. */
enum xdp_kind {
    XDP_FOR_KERNEL,
    XDP_FOR_SERVICE, /* GTP-U */
    XDP_FOR_NETWORK, /* what the kernel would route into a TUN device */
};

struct xdp_treatment {
    uint8_t mac[ETH_ALEN]; /* a frame for any other is not ours */
    uint16_t max_length;   /* of the IP packet */
    uint8_t kind, via;     /* `via` is the place of the service or data network in the configuration */
    bool checks_source;    /* whether there are any entries for sources */
    bool leaves_sctp;      /* whose checksum may be unfinished */
};

/* The longest prefix counts. A packet from a source that has an entry is for the kernel. */
struct xdp_entry {
    struct prefix prefix;
    bool is_source;
    struct xdp_treatment treatment;
};

typedef ARRAY(struct xdp_entry) xdp_entries;

struct xdp_steering {
    unsigned workers, network_count;
    int ue_maps[CONFIG_MAX_NETWORKS]; /* those of struct ue_steering, or -1 */
};

struct xdp_program {
    int program, link, treatments, detours, sockets; /* -1 for none */
    unsigned workers;
    xdp_entries entries; /* what `treatments` holds */
};

/* These set errno. Close it even if loading fails. */
bool xdp_program_load(struct xdp_program *program, const struct xdp_steering *steering, unsigned queues);
/* By a BPF link, which goes with the process. */
bool xdp_program_attach(struct xdp_program *program, unsigned ifindex, bool is_generic);
bool xdp_program_add_socket(struct xdp_program *program, unsigned queue, unsigned worker, int fd);
/* Takes `entries`, in the order of xdp_compare_entries(). A failure leaves it with none. */
bool xdp_program_set(struct xdp_program *program, xdp_entries entries);
void xdp_program_close(struct xdp_program *program);

int xdp_compare_entries(const void *left, const void *right);
