/* A forwarder with its sessions and its load, and one trial of it. docs/bench.md describes the method. */
#pragma once

#include "bench/load.h"

enum {
    STAND_MAX = 4
};

struct stand {
    struct testbed bed;
    struct load load;
    struct fleet fleet; /* none for the baseline */
    cpu_set_t cores;    /* none if they are not known */
    unsigned sessions;
    struct stands *company;
};

/* Those that are open at one time. While one is measured, the others are still answered. */
struct stands {
    struct cores cores;
    unsigned count;
    struct stand items[STAND_MAX];
};

/* With room for `sessions`. `server` is as for load_open(). NULL on failure. */
struct stand *stands_add(struct stands *stands, const struct testbed_settings *bed,
                         const struct fleet_settings *ues, unsigned sessions, struct address server,
                         struct error *error);
struct stand *stands_add_baseline(struct stands *stands, struct error *error);
/* Closes all but the first `kept`. */
void stands_close(struct stands *stands, unsigned kept);

/* Establishes the next sessions. `job` needs only its count and what a session is to have. */
bool stand_add_sessions(struct stand *stand, struct fleet_job job, struct error *error);
/* The flows of the UEs from `first` on, through the sessions from `first_session` on. NULL on failure; else
 * free them. */
struct flow *stand_flows(const struct stand *stand, unsigned first, unsigned first_session, unsigned count,
                         struct error *error);

/* One trial's results. The first three are packets a second. */
enum figure {
    RATE, /* of the busy core; of the clock, where we do not know the core */
    OFFERED,
    DELIVERED,
    BUSY,      /* cores */
    STRANGERS, /* the part of that which the forwarder's own processes do not account for */
    FIGURES
};

/* More than this, and the figures are too low. */
#define STAND_TOLERATED_STRANGERS 0.15

struct stand_reading {
    nanos time, idle, process;
};

bool stand_read(const struct stand *stand, struct stand_reading *reading, struct error *error);
/* Sets BUSY and STRANGERS for the time since `from`. */
bool stand_read_since(const struct stand *stand, const struct stand_reading *from, double figures[FIGURES],
                      struct error *error);

bool stand_send(struct stand *stand, struct stream *stream, struct stream_pace pace, nanos duration,
                struct error *error);
/* Waits until nothing more arrives. */
void stand_drain(const struct stream *stream);
/* Offers a little more than the forwarder can take, or all that the load's core can. */
bool stand_trial(struct stand *stand, struct stream *stream, nanos duration, double figures[FIGURES],
                 struct error *error);
