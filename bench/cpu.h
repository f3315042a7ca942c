/* Which cores the forwarder and the load get, and how busy they are. */
#pragma once

#include <sched.h>

#include "core/clock.h"
#include "core/error.h"

struct cores {
    cpu_set_t upf;
    unsigned load;
    bool shared;         /* this process may use only one core, so both are on it */
    unsigned moderation; /* for how many microseconds the load's core may hold back a receive interrupt */
};

/* The last core that we may use is the load's. The UPF gets `count` of the others, or all there are. */
struct cores cpu_divide(unsigned count);
/* Makes `core` the UPF's only one instead, and moves the load off it. */
bool cpu_reserve(struct cores *cores, unsigned core, struct error *error);
cpu_set_t cpu_first(const cpu_set_t *cores);
bool cpu_pin(unsigned core, struct error *error);

/* How long these cores have been idle since boot, added up. It advances in steps of 10 ms. */
bool cpu_idle_time(const cpu_set_t *cores, nanos *idle, struct error *error);
