/* One event of a trace, as people and programs read it. Nothing of lawful intercept is in it. */
#pragma once

#include <stdio.h>

#include "actors/trace.h"
#include "admin/tuple.h"
#include "core/json.h"

/* A line, and for PFCP one more for each IE. With `json`, one object on one line. */
void sighting_print(const struct config *config, const struct trace_event *event, bool json, FILE *out);

/* Such as "forwarded to internet", for what `explain` finds too. */
struct error sighting_fate_text(const struct config *config, const struct trace_fate *fate);
