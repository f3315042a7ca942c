/*
 * What a TUN device with offloads hands over: a virtio header, then a packet whose checksum may be
 * unfinished, or that stands for many segments. This makes real packets of it, so that rules and usage never
 * see anything else.
 */
#pragma once

#include "net/ip.h"

enum {
    OFFLOAD_HEADER_SIZE = 10, /* struct virtio_net_hdr */
    OFFLOAD_MAX_HEADERS = 256,
};

enum offload_kind {
    OFFLOAD_MALFORMED,
    OFFLOAD_ONE_PACKET,
    OFFLOAD_SEGMENTS,
};

/* Both of these write into the frame. This one leaves `frame` as the packet, if it is one. */
enum offload_kind offload_open(struct bytes *frame);

struct segmenter {
    struct reader payload; /* what is left */
    size_t segment_size, transport_offset, header_length;
    uint32_t index, address_sum;
    bool is_tcp;
    uint8_t headers[OFFLOAD_MAX_HEADERS];
};

/* For a frame of OFFLOAD_SEGMENTS. */
bool segmenter_begin(struct segmenter *segmenter, struct bytes frame);
/* Empty at the end. Its headers take the place of the end of the one before, which is no longer whole. */
struct bytes segmenter_next(struct segmenter *segmenter);
