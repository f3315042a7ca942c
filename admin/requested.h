/*
 * The trace of the sessions that a StarOS control plane has asked to monitor. It runs while there are any,
 * and goes to a file in monitor.directory. For the main thread.
 */
#pragma once

#include <stdio.h>

#include "actors/trace.h"

/* Zeroed, it is off. */
struct requested {
    struct trace *trace;
    FILE *file;
    uint64_t written; /* events */
    uint32_t orders;  /* the node's count, when they were last answered */
};

/* Starts it, writes what has come, or stops it. True if more may be waiting. */
bool requested_attend(struct requested *requested, struct node *node);
/* -1 while it is off. */
int requested_wakeup_fd(const struct requested *requested);
/* While the node's actors run. */
void requested_stop(struct requested *requested, struct node *node);
