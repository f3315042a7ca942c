/*
 * A control plane that offers establishments whether or not the UPF keeps up, and ignores its pleas. It
 * repeats no request, deletes each session as soon as it is established, and sends heartbeats all the while.
 */
#pragma once

#include "bench/fleet.h"

enum {
    STORM_MAX_URRS = 16 /* so that a request fits one packet */
};

struct storm_phase {
    /* One of these two. */
    double rate;     /* establishments a second */
    unsigned window; /* or as many as keep this many under way */
    nanos duration;
    bool ends_when_calm; /* early, once the UPF asks for no reduction */

    /* The outcome. */
    nanos elapsed;
    uint64_t offered, accepted, congested;
    uint64_t in_time; /* those accepted before it ended */
    uint64_t failed;  /* other refusals, and requests with no answer, but for heartbeats */
    unsigned heartbeats, heartbeats_missed;
    nanos slowest_heartbeat, slowest_answer;
    unsigned most_reduction;
};

struct storm;

/* With `keeps`, it deletes no session. NULL on failure. */
struct storm *storm_open(struct fleet *fleet, unsigned urrs, bool keeps, struct error *error);
void storm_close(struct storm *storm);
/* Returns when the last answer has come, or is overdue. */
bool storm_run(struct storm *storm, struct storm_phase *phase, struct error *error);
