/* The UDP datagrams of a pcap or pcapng file, whatever their framing, with fragments put together. */
#pragma once

#include "core/address.h"
#include "core/clock.h"
#include "core/error.h"

struct captured {
    unsigned frame; /* from 1, as Wireshark counts */
    nanos time;
    struct endpoint source, destination;
    struct bytes payload; /* until the visitor returns */
    bool is_cut_short;    /* the capture holds only the start of it */
};

/* False ends the reading, with that error. */
typedef bool capture_visitor(void *context, const struct captured *datagram, struct error *error);

/* Frames that are not UDP are passed over, and with them whatever an ICMP error quotes. */
bool capture_read(const char *path, capture_visitor *visit, void *context, struct error *error);
