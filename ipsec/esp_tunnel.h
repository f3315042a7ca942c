/*
 * The data side of one tunnel: its SAs, the choice among them, and the selector checks (RFC 4301 5).
 * One thread owns it. IKE, on another, steers it with orders and hears from it in reports.
 */
#pragma once

#include "ipsec/esp.h"
#include "ipsec/inner.h"

enum {
    ESP_MAX_EARLY = 256 /* packets that wait for their SA */
};

enum esp_order_kind {
    ESP_EXPECT, /* the SPI was offered, and the peer may use it before IKE has made the keys */
    ESP_INSTALL,
    ESP_MOVE,
    ESP_CLOSE, /* send no more on it */
    ESP_REMOVE,
};

struct esp_order {
    enum esp_order_kind kind;
    uint32_t spi;      /* the inbound one */
    uint16_t port;     /* ESP_MOVE */
    struct esp_sa *sa; /* ESP_INSTALL: it becomes the tunnel's */
};

struct esp_report {
    uint32_t spi;
    bool is_worn;  /* it has carried `rekey.packets`. If not, the peer was heard on it... */
    uint16_t port; /* ...from this port, or 0 */
};

struct esp_tunnel;

struct esp_hooks {
    /* `port` is 0 for plain ESP. */
    void (*send)(struct esp_tunnel *tunnel, uint16_t port, uint8_t tos, struct bytes packet);
    enum ipsec_drop (*deliver)(struct esp_tunnel *tunnel, struct datagram *datagram);
    void (*report)(struct esp_tunnel *tunnel, struct esp_report report);
};

struct esp_counters {
    uint64_t packets_in, bytes_in, packets_out, bytes_out; /* of inner packets */
    uint64_t drops[IPSEC_DROP_COUNT];
};

/* Set `config` and `hooks`, and zero the rest. */
struct esp_tunnel {
    const struct config_tunnel *config;
    const struct esp_hooks *hooks;
    struct esp_counters counters;

    struct list sas; /* the oldest first */
    uint32_t expected_spi;
    struct list early;
    struct reassembly reassembly;
    uint32_t next_id;
    uint8_t opened[INNER_MAX_SIZE], transport[INNER_MAX_SIZE], inner[INNER_MAX_SIZE], sealed[INNER_MAX_SIZE];
};

void esp_tunnel_obey(struct esp_tunnel *tunnel, const struct esp_order *order, nanos now);
/* These two count what they drop. `port` is the one that the packet came from, or 0 for plain ESP. */
void esp_tunnel_receive(struct esp_tunnel *tunnel, struct bytes packet, uint16_t port, nanos now);
void esp_tunnel_send(struct esp_tunnel *tunnel, const struct datagram *datagram);
/* After each batch. From then on its keys are only in guarded memory. */
void esp_tunnel_rest(struct esp_tunnel *tunnel);
/* Wipes its keys. */
void esp_tunnel_clear(struct esp_tunnel *tunnel);
