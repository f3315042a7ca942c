/*
 * The UE addresses that Ringway allocates (TS 29.244 5.21.3). An address is free when the directory does not
 * have it. The search goes on from where it was, so a freed address rests for as long as it can. What it
 * found taken it skips until that is released, so a full pool answers as quickly as an empty one.
 */
#pragma once

#include "actors/directory.h"
#include "core/config.h"

struct pools *pools_new(const struct config *config);
void pools_free(struct pools *pools);
/* For any manager: an IPv4 address, or an IPv6 prefix of the length that `chosen` has, up to 64. */
bool pools_choose(struct pools *pools, struct directory *directory, unsigned network, bool v4,
                  struct prefix *chosen);
/* For any manager, once the directory has lost the prefix. */
void pools_release(struct pools *pools, unsigned network, struct prefix prefix);
