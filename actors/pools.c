#include "actors/pools.h"

#include <endian.h>

#include "core/memory.h"

enum {
    V6_PREFIX_BITS = 64,
    MAX_INDEX_BITS = 32, /* of one subnet */
};

struct pools {
    const struct config *config;
    _Atomic uint64_t cursors[CONFIG_MAX_NETWORKS][2];
};

struct pools *pools_new(const struct config *config)
{
    struct pools *pools = allocate(sizeof *pools);

    pools->config = config;
    return pools;
}

void pools_free(struct pools *pools)
{
    free(pools);
}

/* The subnet's own address and the first host, or the first /64, are left to the operator. */
static uint64_t reserved_first(bool v4)
{
    return v4 ? 2 : 1;
}

static uint64_t size_of(const struct prefix *subnet, bool v4)
{
    unsigned bits = v4 ? ADDRESS_BITS : V6_PREFIX_BITS;
    uint64_t reserved = reserved_first(v4) + v4; /* and the broadcast address */

    if (address_is_v4(subnet->address) != v4 || subnet->bits > bits)
        return 0;
    uint64_t size = UINT64_C(1) << MIN(bits - subnet->bits, MAX_INDEX_BITS);
    return size - MIN(size, reserved);
}

static struct prefix member(const struct config_network *network, bool v4, uint64_t index)
{
    const struct prefix *subnet = network->subnets.items;

    for (; index >= size_of(subnet, v4); subnet++)
        index -= size_of(subnet, v4);
    struct prefix chosen = {subnet->address, v4 ? ADDRESS_BITS : V6_PREFIX_BITS};
    chosen.address.words[v4 ? 3 : 1] |= htobe32((uint32_t)(index + reserved_first(v4)));
    return chosen;
}

bool pools_choose(struct pools *pools, struct directory *directory, unsigned network, bool v4,
                  struct prefix *chosen)
{
    const struct config_network *config = &pools->config->data_networks.items[network];
    _Atomic uint64_t *cursor = &pools->cursors[network][v4];
    uint64_t size = 0;

    FOR_EACH (subnet, config->subnets)
        size += size_of(subnet, v4);
    /* Each manager's turn of the cursor is its own, so two never pick the same address. */
    for (uint64_t tries = MIN(size, 2 * (uint64_t)pools->config->max_sessions); tries > 0; tries--) {
        *chosen = member(config, v4, atomic_fetch_add(cursor, 1) % size);
        if (!directory_find_ue(directory, CLAIM_DESTINATION, network, chosen->address))
            return true;
    }
    return false;
}
