/* Where the fields of IP, TCP and UDP headers are. For the code that edits or makes packets. */
#pragma once

#include "core/bytes.h"

enum {
    V4_HEADER = 20,
    V4_LENGTH_OFFSET = 2,
    V4_ID_OFFSET = 4,
    V4_FRAGMENT_OFFSET = 6,
    V4_TTL_OFFSET = 8,
    V4_CHECKSUM_OFFSET = 10,
    V4_ADDRESSES_OFFSET = 12,
    V6_HEADER = 40,
    V6_LENGTH_OFFSET = 4,
    V6_NEXT_HEADER_OFFSET = 6,
    V6_HOP_LIMIT_OFFSET = 7,

    TCP_HEADER = 20,
    TCP_SEQUENCE_OFFSET = 4,
    TCP_ACKNOWLEDGEMENT_OFFSET = 8,
    TCP_LENGTH_OFFSET = 12,
    TCP_FLAGS_OFFSET = 13,
    TCP_WINDOW_OFFSET = 14,
    TCP_CHECKSUM_OFFSET = 16,
    TCP_URGENT_OFFSET = 18,

    UDP_HEADER = 8,
    UDP_LENGTH_OFFSET = 4,
    UDP_CHECKSUM_OFFSET = 6,
};

enum {
    V4_WITHOUT_OPTIONS = 0x45, /* the first octet */
    V4_DONT_FRAGMENT = 0x4000,
    V4_MORE_FRAGMENTS = 0x2000,
    V4_OFFSET_MASK = 0x1fff,
    V6_MORE_FRAGMENTS = 0x0001,
    V6_OFFSET_MASK = 0xfff8,
    FRAGMENT_UNIT = 8,
    USUAL_HOP_LIMIT = 64,
};

enum {
    TCP_FIN = 0x01,
    TCP_SYN = 0x02,
    TCP_PSH = 0x08,
    TCP_ACK = 0x10,
    TCP_CWR = 0x80,
};

/* As the segment says, which may be more than it has. */
static inline size_t tcp_header_length(struct bytes segment)
{
    struct reader reader = reader_of(segment);

    read_skip(&reader, TCP_LENGTH_OFFSET);
    return 4 * (size_t)(read_u8(&reader) >> 4);
}
