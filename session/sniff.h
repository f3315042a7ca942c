/* Reads the name of a site out of a user's DNS, TLS or HTTP. No state: any thread may call. */
#pragma once

#include "core/address.h"

enum {
    HOST_SIZE = 254,
    SNIFF_MAX_BYTES = 4096, /* of a connection's start */
    SNIFF_MAX_NAMES = 8,
    SNIFF_MAX_ADDRESSES = 32,
    DNS_PORT = 53,
    HTTP_PORT = 80,
    HTTPS_PORT = 443,
};

/* Where a name was seen. */
enum {
    SEEN_IN_DNS = 1 << 0,
    SEEN_IN_TLS = 1 << 1,
    SEEN_IN_HTTP = 1 << 2,
    SEEN_ANYWHERE = SEEN_IN_DNS | SEEN_IN_TLS | SEEN_IN_HTTP,
};

struct site {
    char host[HOST_SIZE]; /* in lower case, with no port, brackets or final dot; empty for none */
    uint16_t port;        /* of a URL that has one */
    uint8_t seen_in;      /* for HTTP, set once the request line is whole */
    struct bytes path;    /* with the query. It points into what was read. */
};

enum sniffed {
    SNIFFED_NOTHING,
    SNIFFED_PART, /* more of the stream may tell */
    SNIFFED_SITE,
};

/* Both take the first bytes that a client sent on a connection. */
enum sniffed sniff_http(struct bytes stream, struct site *site);
enum sniffed sniff_tls(struct bytes stream, struct site *site);
/* Takes a URL apart. Its scheme is optional, and "https" counts as seen in TLS. */
bool sniff_url(struct bytes url, struct site *site);

struct dns_answer {
    unsigned name_count, address_count;
    uint32_t ttl;                       /* the longest */
    struct site names[SNIFF_MAX_NAMES]; /* the question, then its aliases */
    struct address addresses[SNIFF_MAX_ADDRESSES];
};

/* True for a response with addresses. Of one that is cut short, it takes what is there. */
bool sniff_dns(struct bytes message, struct dns_answer *answer);
