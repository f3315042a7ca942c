/* Which data network or GTP-U service of the configuration a rule means. */
#pragma once

#include "core/config.h"
#include "session/rules.h"

/* An index, UNSET for an absent or empty name, or NETWORK_UNKNOWN. */
uint8_t placement_network_named(const struct config *config, struct bytes name);
/* The data network for a rule of `rules` that faces one. NETWORK_UNKNOWN if none will do; UNSET if there are
 * none. */
uint8_t placement_network(const struct config *config, const struct rules *rules, uint8_t named);

/* An index, or UNSET. */
uint8_t placement_service_named(const struct config *config, struct bytes name);
uint8_t placement_service_at(const struct config *config, struct address address);
