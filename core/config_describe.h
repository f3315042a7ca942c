/* A configuration as JSON: every key, with the value that is in force. Secrets are hidden. */
#pragma once

#include "core/json.h"
#include "core/schema.h"

#define CONFIG_HIDDEN "(hidden)"

/* `value` was read by `schema` from `place`. What has no value is null. */
json_t *config_describe(const struct schema *schema, const void *value, struct schema_place place);
