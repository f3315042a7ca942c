/* A trace as a file for Wireshark. What became of a packet is its comment. Nothing of lawful intercept is in
 * it. */
#pragma once

#include <stdio.h>

#include "actors/trace.h"

void pcapng_begin(FILE *out);
void pcapng_add(const struct config *config, const struct trace_event *event, FILE *out);
