/* A forwarder that we start, with whatever it starts in turn: one process group, which ends with us. */
#pragma once

#include <sched.h>
#include <sys/types.h>

#include "core/clock.h"
#include "core/error.h"

struct child {
    pid_t pid; /* 0: none */
    int log;   /* what it has printed, or -1 if that goes to our standard error */
};

struct child_usage {
    nanos cpu;
    uint64_t resident_bytes;
};

/* Runs in the child. If it returns, it has failed and says why. */
typedef void child_main(const void *context, struct error *error);

/* The child and all its threads are confined to `netns`, and to `cores` unless that is NULL. */
bool child_start(struct child *child, int netns, const cpu_set_t *cores, bool verbose, child_main *run,
                 const void *context, struct error *error);
/* False if it has ended, with its last words in the error. True if there is no child. */
bool child_check(const struct child *child, struct error *error);
/* Whether a UDP socket in its namespace has that port, on IPv4. */
bool child_has_udp_port(const struct child *child, uint16_t port);
struct child_usage child_usage(const struct child *child);
void child_kill(struct child *child);
/* SIGTERM, and SIGKILL if that is not enough. */
void child_stop(struct child *child);
