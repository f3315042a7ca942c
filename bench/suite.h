/*
 * What the steps of `ringway-bench all` share. Each step starts the forwarders that it needs, and gives rows
 * of JSON.
 *
 *   all.c               the command: the list of steps, and the files that it writes
 *   suite_packets.c     rates, loss, latency, filters and workers
 *   suite_signalling.c  the session sweep, and packets during modifications
 *   suite_tcp.c         one iperf3 flow
 */
#pragma once

#include "bench/report.h"
#include "bench/stand.h"

enum {
    SUITE_MAX_SUBJECTS = 3,
    SUITE_SMALL = 64, /* the size of packets where only one is measured */
};

struct suite_settings {
    struct testbed_settings testbed;
    struct fleet_settings fleet;
    const char *only, *output, *name;
    unsigned sessions, max_sessions, repeats, moderation;
    nanos duration;
    bool no_xdp, json;
};

/* A forwarder to measure. */
struct subject {
    const char *name;
    bool is_baseline;
    struct testbed_settings bed;
};

/* One that is running, and some of its sessions. */
struct entrant {
    const struct subject *subject;
    struct stand *stand;
    struct flow *flows;
    unsigned flow_count;
    struct stream stream;
    double trials[FIGURES][REPORT_MAX_TRIALS];
    double figures[FIGURES]; /* the medians */
};

struct suite {
    struct suite_settings settings;
    ARRAY(struct subject) subjects; /* the baseline is the first */
    struct stands stands;
    cpu_set_t two_cores; /* for two workers, if there are as many beside the load's */
    unsigned entrant_count;
    struct entrant entrants[STAND_MAX];

    const char *step;
    unsigned step_number, step_count;
    nanos start;
    json_t *warnings;
};

#define FOR_EACH_ENTRANT(item, suite) \
    for (struct entrant *item = (suite)->entrants; item < (suite)->entrants + (suite)->entrant_count; item++)
#define FOR_EACH_DIRECTION(direction) \
    for (enum load_direction direction = LOAD_UP; direction <= LOAD_DOWN; direction++)
#define FOR_EACH_UPF(item, suite)                                  \
    for (const struct subject *item = (suite)->subjects.items + 1; \
         item < (suite)->subjects.items + (suite)->subjects.count; item++)

/* On a terminal, shows what is being done. With no `format`, clears that. */
PRINTF_LIKE(2) void suite_progress(const struct suite *suite, const char *format, ...);
/* Each text is kept once. */
PRINTF_LIKE(2) void suite_warn(struct suite *suite, const char *format, ...);

/* Starts a forwarder with no sessions, and room for `capacity`. NULL on failure. */
struct entrant *suite_enter(struct suite *suite, const struct subject *subject, unsigned capacity,
                            struct error *error);
/* The same with the usual number of sessions, each with so many `filters`. */
struct entrant *suite_enter_with_sessions(struct suite *suite, const struct subject *subject,
                                          unsigned filters, struct error *error);
bool suite_enter_all(struct suite *suite, struct error *error);
/* Stops them all. */
void suite_clear(struct suite *suite);

/* Makes the first `count` sessions its flows, in a random order, as real traffic has them. */
bool entrant_choose_flows(struct entrant *entrant, unsigned count, struct error *error);
/* Makes and checks its stream. */
bool entrant_aim(struct entrant *entrant, enum load_direction direction, unsigned size, struct error *error);
bool entrant_trial(struct suite *suite, struct entrant *entrant, unsigned round, struct error *error);
/* Sets its figures from its trials. */
void entrant_settle(struct suite *suite, struct entrant *entrant);
/* Aims them all, and has them take turns at trials. */
bool suite_compare(struct suite *suite, enum load_direction direction, unsigned size, struct error *error);

/* Adds a row with the subject and direction, and the fields of `more`, which it takes. */
json_t *suite_add_row(json_t *rows, const struct entrant *entrant, enum load_direction direction,
                      json_t *more);
/* The same, with its figures, and its rate as a share of `reference`. */
json_t *suite_add_rate(struct suite *suite, json_t *rows, const struct entrant *entrant, double reference,
                       json_t *more);
/* Warns if so. */
bool suite_load_was_limit(struct suite *suite, const struct entrant *entrant, bool was);

typedef bool suite_step(struct suite *suite, json_t *rows, struct error *error);
suite_step suite_rates, suite_lossless, suite_latency, suite_filters, suite_workers;
suite_step suite_sweep, suite_modifications;
suite_step suite_tcp;
