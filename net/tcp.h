/* TCP segments (RFC 9293 3.1): enough to look into one, and to answer it. */
#pragma once

#include "net/ip.h"
#include "net/ip_layout.h"

enum {
    TCP_RST = 0x04
};

struct tcp_segment {
    uint32_t sequence, acknowledgment;
    uint8_t flags;
    struct bytes data;
};

/* False unless `packet` starts with a whole TCP header. */
bool tcp_read(const struct ip_packet *packet, struct tcp_segment *segment);
/* Writes, to an empty writer, an IP packet that takes `segment` back to the sender of `asked`, as from its
 * destination. */
void tcp_write_answer(struct writer *out, const struct ip_packet *asked, const struct tcp_segment *segment);
