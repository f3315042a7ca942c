/*
 * Where the load ends in a lab: a program on the far end of a link, which counts and times it, and spares the
 * load's core the rest of the kernel's stack. It knows a packet of the load by the trailer, and lets all
 * others through.
 */
#pragma once

#include "core/clock.h"
#include "core/error.h"

enum {
    SINK_BUCKETS = 20000 /* of a microsecond each; the last takes all longer delays */
};

/* A packet's last octets. They add up to zero, so they change no checksum. */
struct sink_trailer {
    nanos sent_at; /* by the kernel's monotonic clock; 0: not timed */
    uint64_t complement;
};

/* Shared with the program. */
struct sink {
    volatile uint64_t packets;
    volatile nanos longest;
    volatile uint32_t delays[SINK_BUCKETS];
};

/* NULL on failure. */
struct sink *sink_open(const char *device, struct error *error);
void sink_close(struct sink *sink);
void sink_forget_delays(struct sink *sink);
/* In microseconds, rounded up: the delay that this share of the timed packets stayed within. 0 if there were
 * none. */
double sink_delay(const struct sink *sink, double share);
