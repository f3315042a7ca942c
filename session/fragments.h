/* Lets the later fragments of a packet match the filter that its first one did. One thread. */
#pragma once

#include "core/clock.h"
#include "net/ip.h"

struct fragments *fragments_new(void);
void fragments_free(struct fragments *fragments);
/* Remembers a first fragment's transport header, and lends it to the later ones of the same `owner`. */
void fragments_follow(struct fragments *fragments, const void *owner, struct ip_packet *packet, nanos now);
