/* ESP (RFC 4303) for one pair of SAs: the packet format, sequence numbers and the anti-replay window. */
#pragma once

#include "core/list.h"
#include "ipsec/cipher.h"
#include "ipsec/drops.h"
#include "ipsec/selectors.h"

enum {
    ESP_HEADER_SIZE = 8,
    ESP_MAX_OVERHEAD = ESP_HEADER_SIZE + CIPHER_MAX_OVERHEAD + 2,
    ESP_WINDOW = 1024,
    ESP_DUMMY = 59, /* as the next header: the packet is only padding (2.6) */
};

/* RFC 6479: a ring of words with one to spare, so that it moves without shifting. */
struct replay_window {
    uint32_t highest;
    uint64_t seen[ESP_WINDOW / 64 + 1];
};

/* It lives in guarded memory: IKE makes it with secret_new(), and hands it to an esp_tunnel. */
struct esp_sa {
    uint32_t spi_in, spi_out;
    struct suite suite;
    struct cipher_key key_in, key_out;
    struct selectors local, peer;
    uint16_t port;     /* the peer's for UDP encapsulation, or 0 for plain ESP */
    bool is_confirmed; /* the peer is known to receive on it */
    bool is_closed;    /* for sending */

    uint32_t sent; /* the last sequence number */
    struct replay_window window;

    /* The tunnel's. */
    struct list_link link;
    nanos next_report;
    uint16_t reported_port;
    bool is_worn;
};

/* After these two, each key needs a cipher_rest(). */

/* False if the sequence numbers are used up, or the packet does not fit. `out` is empty to begin with. */
bool esp_seal(struct esp_sa *sa, uint8_t next_header, struct bytes inner, struct writer *out);
/* `inner` has room for as much as `packet`. Only an authentic packet moves the window. */
enum ipsec_drop esp_open(struct esp_sa *sa, struct bytes packet, uint8_t *next_header, struct writer *inner);
