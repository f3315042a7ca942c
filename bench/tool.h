/* Other programs that a benchmark runs to their end, in the caller's namespace. */
#pragma once

#include <jansson.h>

#include "bench/testbed.h"

/* `words` ends with NULL. False unless it succeeds. */
bool tool_run(const char *const *words, struct error *error);
/* What it printed, or NULL. */
json_t *tool_json(const char *const *words, struct error *error);
/* The answer to `ringwayctl show WHAT` of the ringwayd that we started, or NULL. */
json_t *tool_show(const struct testbed *bed, const char *what, struct error *error);
