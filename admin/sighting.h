/* One event of a trace, as people, programs and Wireshark read it. Nothing of lawful intercept is in any. */
#pragma once

#include <stdio.h>

#include "actors/trace.h"
#include "admin/tuple.h"
#include "core/json.h"

/* A line, and for PFCP one more for each IE. With `json`, one object on one line. */
void sighting_print(const struct config *config, const struct trace_event *event, bool json, FILE *out);
/* pcapng: the start of a file, and then a block for each event. What became of a packet is its comment. */
void sighting_begin_capture(FILE *out);
void sighting_capture(const struct config *config, const struct trace_event *event, FILE *out);

/* Such as "forwarded to internet", for what `explain` finds too. */
struct error sighting_fate_text(const struct config *config, const struct trace_fate *fate);
