/*
 * The frames of a pcapng file. libpcap reads these too, but gives up on one whose interfaces differ in
 * framing or snapshot length, as a capture of a UPF's links and its TUN device does.
 */
#pragma once

#include "core/bytes.h"
#include "core/error.h"

enum {
    PCAPNG_FIRST_OCTET = 0x0a, /* no classic pcap file starts so */
    PCAPNG_MAX_INTERFACES = 256,
    PCAPNG_MAX_BLOCK = 16 << 20,
};

/* Zero it, and set `file`. */
struct pcapng {
    FILE *file;
    bool in_section, is_little_endian;
    unsigned interface_count;
    uint16_t link_types[PCAPNG_MAX_INTERFACES];
    uint8_t *block;
};

/* 1 with a frame, which lasts until the next call; 0 at the end; -1 with an error. */
int pcapng_next(struct pcapng *pcapng, struct bytes *frame, int *link_type, struct error *error);
/* Leaves the file open. */
void pcapng_free(struct pcapng *pcapng);
