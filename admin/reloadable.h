/* The keys that a reload can change, and the names of those that differ. */
#pragma once

#include "core/config.h"
#include "core/json.h"

/* Arrays of keys, such as "pfcp.peers". */
struct comparison {
    json_t *changed, *needs_restart;
};

/*
 * `next` becomes `current` with those keys from `file`. It points into both, and owns only its description.
 */
void reloadable_merge(struct config *next, const struct config *current, const struct config *file,
                      struct comparison *comparison);
