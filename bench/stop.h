/* Ctrl-C and its kin set a flag and end the wait in progress, so that a command can clean up. */
#pragma once

#include "core/clock.h"
#include "core/error.h"

void stop_catch_signals(void);
/* The signal that asked us to stop, or 0. */
int stop_signal(void);
/* False, with an error, once we have been asked to stop. */
bool stop_check(struct error *error);
/* Forgets the signal, so that cleaning up can wait for answers until a second one comes. */
void stop_acknowledge(void);

/*
 * Sleeps until a descriptor is readable, or a signal comes, or `deadline`. Never for long: call it in a loop.
 * False if a descriptor has an error.
 */
bool stop_wait(const int *fds, unsigned count, nanos deadline);
