/*
 * IKEv2 (RFC 7296) with one peer, as initiator and responder: it keeps one tunnel up. It takes messages and
 * the time, and acts through hooks, none of which may call back into it. One thread owns it.
 */
#pragma once

#include "ipsec/esp_tunnel.h"
#include "ipsec/payloads.h"

enum {
    IKE_COOKIE_THRESHOLD = 3, /* half-open SAs from which a cookie is demanded */
    IKE_MAX_HALF_OPEN = 16,   /* beyond each of these limits, the oldest gives way */
    IKE_MAX_SAS = 16,         /* the others, with those that were replaced or closed a moment ago */
    IKE_MAX_CHILDREN = 64,    /* likewise */
};

#define IKE_HALF_OPEN_TIME (15 * SECOND)

/* The peer's port, and which of ours. */
struct ike_path {
    uint16_t port;
    bool is_floated; /* port 4500, where a marker precedes the message */
};

enum ike_news {
    IKE_NEWS_FAILURE,
    IKE_NEWS_STATE,
    IKE_NEWS_DETAIL,
};

struct ike_hooks {
    /* With no `message`, a NAT keep-alive. */
    void (*send)(void *owner, struct ike_path path, struct bytes message);
    /* Orders and messages must take effect in the order of the calls. */
    void (*order)(void *owner, struct esp_order order);
    void (*tell)(void *owner, enum ike_news news, const char *text);
};

struct ike_counters {
    uint64_t connects, ike_rekeys, child_rekeys, refused_rekeys, failures, retransmissions, cookies;
    uint64_t drops[IPSEC_DROP_COUNT];
};

/* It holds no key. */
struct ike_status {
    bool is_up, is_connecting;
    unsigned ike_sas, child_sas, half_open;
    struct ike_counters counters;
    struct error last_error; /* since it last came up */

    /* Of the newest child SA and its IKE SA, if it is up. */
    bool is_initiator, is_behind_nat, is_encapsulated;
    uint16_t peer_port;
    uint64_t ike_spis[2];
    uint32_t spi_in, spi_out;
    struct suite ike_suite, esp_suite;
    struct selectors local, peer;
    nanos up_since, ike_rekey_at, child_rekey_at;
};

struct ike;

/* `config` and `psk` must outlive it. With `encapsulates`, it has ESP go in UDP though there is no NAT. */
struct ike *ike_new(const struct config_tunnel *config, struct bytes psk, bool encapsulates,
                    const struct ike_hooks *hooks, void *owner);
/* Wipes its keys, and calls no hook. */
void ike_free(struct ike *ike);

/* Does what is due. Call it after each of the others, and at the time that it returns. */
nanos ike_run(struct ike *ike, nanos now);
/* `message` has no marker. What is dropped is counted. */
void ike_receive(struct ike *ike, struct bytes message, struct ike_path from, nanos now);
void ike_take_report(struct ike *ike, struct esp_report report, nanos now);
/* Makes the child SAs or the IKE SAs due for rekeying. False if there is none. */
bool ike_rekey(struct ike *ike, enum ike_protocol which, nanos now);
/* Deletes every SA, and tells the peer without waiting for it. Only ike_free() may follow. */
void ike_leave(struct ike *ike, nanos now);

void ike_get_status(const struct ike *ike, struct ike_status *status);
