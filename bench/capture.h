/* The UDP datagrams of a pcap or pcapng file, whatever their framing, with fragments put together. */
#pragma once

#include "core/address.h"
#include "core/error.h"

struct capture;

struct captured {
    unsigned frame; /* from 1, as Wireshark counts */
    struct endpoint source, destination;
    struct bytes payload; /* until the next call */
    bool is_cut_short;    /* the capture holds only the start of it */
};

enum capture_step {
    CAPTURE_DATAGRAM,
    CAPTURE_END,
    CAPTURE_FAULT,
};

/* NULL on failure. */
struct capture *capture_open(const char *path, struct error *error);
void capture_close(struct capture *capture);

/* Frames that are not UDP are passed over, and with them whatever an ICMP error quotes. */
enum capture_step capture_next(struct capture *capture, struct captured *datagram, struct error *error);
