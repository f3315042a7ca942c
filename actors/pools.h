/*
 * The UE addresses that Ringway allocates (TS 29.244 5.21.3). An address is free when the directory does not
 * have it, so all that is kept here is where the search goes on. A freed address therefore rests for as long
 * as it can.
 */
#pragma once

#include "actors/directory.h"
#include "core/config.h"

struct pools *pools_new(const struct config *config);
void pools_free(struct pools *pools);
/* For any manager: an IPv4 address or an IPv6 /64. */
bool pools_choose(struct pools *pools, struct directory *directory, unsigned network, bool v4,
                  struct prefix *chosen);
