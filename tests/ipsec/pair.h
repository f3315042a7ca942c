/* Two ends of a tunnel in memory, each with its IKE and ESP, on a link and a clock that the test controls. */
#pragma once

#include "core/config.h"
#include "ipsec/ike.h"
#include "tests/support/check.h"

struct side {
    struct config config;
    const char *psk;
    struct ike *ike; /* NULL while it is dead */
    struct esp_tunnel esp;
    struct side *other;
    struct address inner;
    nanos next;
    unsigned nat_shift; /* a NAT in front of it adds this to its ports */
    uint64_t sent, delivered, keepalives;
    struct bytes last_payload, last_ike, last_esp; /* the first was delivered, the others were sent */
};

struct pair {
    struct side a, b;
    nanos now, delay;
    nanos ike_jitter;  /* IKE messages take up to this much longer, and so change their order */
    unsigned ike_loss; /* in percent */
    bool is_cut;
};

extern struct pair pair;

/* Each is a list of keys of a tunnel, such as "mtu: 1280". B only responds, unless it is told otherwise. */
void pair_start(const char *a_keys, const char *b_keys);
/* The same, until both are up. */
void pair_connect(const char *a_keys, const char *b_keys);
void pair_free(void);

void pair_run(nanos duration);
/* Runs with a datagram in each direction after each `step`. */
void pair_talk(nanos duration, nanos step);
/* All that was sent has arrived, and each side has one SA of each kind. */
void pair_expect_settled(void);

void side_kill(struct side *side);
void side_revive(struct side *side);
void side_send(struct side *side, struct bytes payload);
struct ike_status side_status(const struct side *side);
/* As if from the other side, on port 500. */
void side_inject(struct side *side, struct bytes message);
