/*
 * When a manager lets packets gather. A wake-up costs more than a packet, but a pause is delay. So it pauses
 * only under a load that keeps it busy, and that makes packets queue even without. It reads no clock.
 */
#pragma once

#include "core/clock.h"
#include "net/loop.h"

/* Zeroed, it is at rest. */
struct pace {
    unsigned rivals; /* other workers on its core */
    nanos window_start, cpu_at_start;
    nanos gather_until;
    unsigned rounds, packets; /* in the window */
    unsigned loaded_windows;  /* before it */
    bool has_paused;          /* before this round */
};

/* After each round: how long to pause before the next. `cpu_time` is the thread's, and is seldom called. */
nanos pace_after(struct pace *pace, struct loop_round round, nanos now, nanos (*cpu_time)(void));
