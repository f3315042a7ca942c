#include "actors/pools.h"

#include <endian.h>
#include <pthread.h>

#include "core/memory.h"
#include "pfcp/ie.h"

enum {
    MAX_INDEX_BITS = 32, /* of one subnet */
    /* A larger pool has several addresses for each session there can be, and so needs no marks. */
    MAX_MARKED = 4 * CONFIG_MAX_SESSIONS,
    WORD_BITS = 64,
};

/* The addresses of one family in one data network, numbered through its subnets. */
struct pool {
    pthread_mutex_t lock;
    bool is_in_use;
    uint64_t size, cursor;
    uint64_t *taken; /* a bit for each, or NULL */
};

struct pools {
    const struct config *config;
    struct pool of[CONFIG_MAX_NETWORKS][2];
};

struct pools *pools_new(const struct config *config)
{
    struct pools *pools = allocate(sizeof *pools);

    pools->config = config;
    for (unsigned i = 0; i < 2 * CONFIG_MAX_NETWORKS; i++)
        pthread_mutex_init(&pools->of[i / 2][i % 2].lock, NULL);
    return pools;
}

void pools_free(struct pools *pools)
{
    for (unsigned i = 0; pools && i < 2 * CONFIG_MAX_NETWORKS; i++)
        free(pools->of[i / 2][i % 2].taken);
    free(pools);
}

/* The subnet's own address and the first host, or the first /64, are left to the operator. */
static uint64_t reserved_first(bool v4)
{
    return v4 ? 2 : 1;
}

static uint64_t size_of(const struct prefix *subnet, bool v4)
{
    unsigned bits = v4 ? ADDRESS_BITS : PFCP_UE_PREFIX_BITS;
    uint64_t reserved = reserved_first(v4) + v4; /* and the broadcast address */

    if (address_is_v4(subnet->address) != v4 || subnet->bits > bits)
        return 0;
    uint64_t size = UINT64_C(1) << MIN(bits - subnet->bits, MAX_INDEX_BITS);
    return size - MIN(size, reserved);
}

/* Neighbouring members of one subnet. */
struct run {
    struct address first;
    uint64_t count;
};

/* From the member of that index to the next multiple of `block`, or to the end of its subnet. */
static struct run run_at(const struct config_network *network, bool v4, uint64_t index, uint64_t block)
{
    const struct prefix *subnet = network->subnets.items;

    for (; index >= size_of(subnet, v4); subnet++)
        index -= size_of(subnet, v4);
    uint64_t offset = index + reserved_first(v4);
    struct run run = {subnet->address, MIN(block - offset % block, size_of(subnet, v4) - index)};
    run.first.words[v4 ? 3 : 1] |= htobe32((uint32_t)offset);
    return run;
}

/* How many at its start are free. Only a run of /64s has more than one. */
static uint64_t count_free(struct directory *directory, unsigned network, struct run run)
{
    uint32_t count = 0;

    for (; count < run.count; count++) {
        struct address member = run.first;
        member.words[1] |= htobe32(count);
        if (directory_find_ue(directory, CLAIM_DESTINATION, network, member))
            break;
    }
    return count;
}

static void begin_use(struct pool *pool, const struct config_network *network, bool v4)
{
    FOR_EACH (subnet, network->subnets)
        pool->size += size_of(subnet, v4);
    if (pool->size <= MAX_MARKED)
        pool->taken = allocate((pool->size / WORD_BITS + 1) * sizeof *pool->taken);
    pool->is_in_use = true;
}

/* How many in a row are marked from `index` on, within its word and the pool. */
static uint64_t marked_from(const struct pool *pool, uint64_t index)
{
    uint64_t unmarked = pool->taken ? ~(pool->taken[index / WORD_BITS] >> index % WORD_BITS) : 1;

    return unmarked ? (uint64_t)__builtin_ctzll(unmarked) : WORD_BITS;
}

bool pools_choose(struct pools *pools, struct directory *directory, unsigned network, bool v4,
                  struct prefix *chosen)
{
    const struct config_network *config = &pools->config->data_networks.items[network];
    struct pool *pool = &pools->of[network][v4];
    uint64_t block = v4 ? 1 : UINT64_C(1) << (PFCP_UE_PREFIX_BITS - chosen->bits);
    bool is_found = false;

    pthread_mutex_lock(&pool->lock);
    if (!pool->is_in_use)
        begin_use(pool, config, v4);
    uint64_t reach = pool->taken ? pool->size : 2 * block * pools->config->max_sessions;
    for (uint64_t end = pool->cursor + reach; !is_found && pool->cursor < end;) {
        uint64_t index = pool->cursor % pool->size, marked = marked_from(pool, index);
        pool->cursor += marked;
        if (marked > 0)
            continue;
        struct run run = run_at(config, v4, index, block);
        pool->cursor += run.count;
        if (run.count < block)
            continue;
        uint64_t taken = index + count_free(directory, network, run);
        chosen->address = run.first;
        is_found = taken == index + block;
        if (!is_found && pool->taken)
            pool->taken[taken / WORD_BITS] |= UINT64_C(1) << taken % WORD_BITS;
    }
    pthread_mutex_unlock(&pool->lock);
    return is_found;
}

/* `first` is the number of the subnet's first member. */
static void unmark(struct pool *pool, uint64_t first, const struct prefix *subnet, struct prefix prefix)
{
    bool v4 = address_is_v4(prefix.address);
    unsigned word = v4 ? 3 : 1, bits = v4 ? ADDRESS_BITS : PFCP_UE_PREFIX_BITS;
    uint64_t start = 0, end = size_of(subnet, v4);

    if (end > 0 && prefix.bits > subnet->bits && prefix_contains(subnet, prefix.address)) {
        uint64_t host = be32toh(prefix.address.words[word] ^ subnet->address.words[word]);
        uint64_t beyond = host + (UINT64_C(1) << (bits - MIN(prefix.bits, bits)));
        start = MAX(host, reserved_first(v4)) - reserved_first(v4);
        beyond = MAX(beyond, reserved_first(v4)) - reserved_first(v4);
        end = MIN(end, beyond);
    } else if (!prefix_contains(&prefix, subnet->address)) {
        return;
    }
    for (uint64_t index = first + start, count; index < first + end; index += count) {
        count = MIN(WORD_BITS - index % WORD_BITS, first + end - index);
        pool->taken[index / WORD_BITS] &= ~(UINT64_MAX >> (WORD_BITS - count) << index % WORD_BITS);
    }
}

void pools_release(struct pools *pools, unsigned network, struct prefix prefix)
{
    bool v4 = address_is_v4(prefix.address);
    struct pool *pool = &pools->of[network][v4];
    uint64_t first = 0;

    pthread_mutex_lock(&pool->lock);
    FOR_EACH (subnet, pools->config->data_networks.items[network].subnets) {
        if (!pool->taken)
            break;
        unmark(pool, first, subnet, prefix);
        first += size_of(subnet, v4);
    }
    pthread_mutex_unlock(&pool->lock);
}
