/* Traffic selectors: the body of a TS payload (RFC 7296 3.13), narrowing (2.9), and matching a packet. */
#pragma once

#include "core/config_ipsec.h"

enum {
    MAX_SELECTORS = 16 /* of one side. Narrowing leaves out any more. */
};

struct selector {
    struct address first, last;
    uint16_t first_port, last_port;
    uint8_t protocol; /* 0: any */
};

struct selectors {
    struct selector items[MAX_SELECTORS];
    uint32_t count;
};

struct selectors_text {
    char text[120];
};

struct selectors selectors_of(const config_subnets *subnets);
/* What `body` and `allowed` have in common, which may be nothing. False if the body is malformed. */
bool selectors_narrow(struct bytes body, const struct selectors *allowed, struct selectors *common);
void selectors_write(struct writer *out, const struct selectors *selectors);

/* Whether one end of a packet matches. For ICMP, the port is its type and code. */
bool selectors_match(const struct selectors *selectors, struct endpoint end, uint8_t protocol);
/* The same for a fragment, which may show no port. */
bool selectors_have_address(const struct selectors *selectors, struct address address);

/* For the user. A long list is cut short. */
struct selectors_text selectors_text(const struct selectors *selectors);
struct selectors_text selectors_wire_text(struct bytes body);
