/* Users' packets: samples, and changes that keep their lengths right. */
#pragma once

#include "tests/fuzz/fuzz.h"

/* In the notation of fuzz.h. Each is about video.example.com, which is at 198.51.100.7. */
extern const char dns_response[], client_hello[], http_request[];

/* Packet number `index` between `ue` and a server, until the next call. Empty past the last. */
struct bytes sample_packet(unsigned index, const char *ue, bool is_uplink);
/* Makes an IP header and a UDP header tell the packet's length. */
void mend_packet(struct writer *packet);
void mutate_packet(struct writer *packet);
