/* Traffic and sessions by roaming status, data network, GTP-U service and QoS class. One manager's. */
#pragma once

#include "core/config.h"
#include "core/json.h"
#include "session/record.h"

/* X(name, label) */
#define ROAMING_STATUSES(X)                       \
    X(HOMER, "homer")                             \
    X(ROAMER, "roamer")                           \
    X(VISITED_HOME_ROUTED, "visited-home-routed") \
    X(VISITED_LOCAL_BREAKOUT, "visited-local-breakout")

enum roaming_status {
#define X(name, label) ROAMING_##name,
    ROAMING_STATUSES(X)
#undef X
    /* One past the last. */
    ROAMING_STATUS_LIMIT
};

enum {
    /* A QoS class is 0 for none, a QFI, or a QCI or 5QI counted from here. */
    QOS_CLASS_FIRST_QCI = 64,
    QOS_CLASS_LIMIT = QOS_CLASS_FIRST_QCI + 256,
    /* Beside enum direction. */
    TALLY_DISCARDED = DIRECTIONS,
    TALLY_KINDS,
    /* For the sessions that reach no data network. */
    TALLY_NO_NETWORK = CONFIG_MAX_NETWORKS,
};

/* In users' bytes, without the tunnel's. */
struct tally {
    struct {
        uint64_t packets, bytes;
    } of[TALLY_KINDS];
};

/* A session that changes its status is released in one group and set up in another. */
struct tally_group {
    struct tally traffic;
    uint64_t setup, released;
};

struct tallies {
    struct tally_group groups[TALLY_NO_NETWORK + 1][ROAMING_STATUS_LIMIT];
    struct tally services[CONFIG_MAX_SERVICES][QOS_CLASS_LIMIT];
};

static inline void tally_count(struct tally *tally, unsigned kind, size_t length)
{
    tally->of[kind].packets++;
    tally->of[kind].bytes += length;
}

static inline void tally_add(struct tally *sum, const struct tally *more)
{
    for (unsigned kind = 0; kind < TALLY_KINDS; kind++) {
        sum->of[kind].packets += more->of[kind].packets;
        sum->of[kind].bytes += more->of[kind].bytes;
    }
}

static inline void tally_add_group(struct tally_group *sum, const struct tally_group *more)
{
    tally_add(&sum->traffic, &more->traffic);
    sum->setup += more->setup;
    sum->released += more->released;
}

static inline const char *roaming_status_label(enum roaming_status status)
{
    static const char *const labels[] = {
#define X(name, label) label,
        ROAMING_STATUSES(X)
#undef X
    };
    return labels[status];
}

json_t *tally_json(const struct tally *tally);
json_t *tally_group_json(const struct tally_group *group);
