#include "session/sieve.h"

enum {
    FEW_FILTERS = 8
};

static struct sieve_row row_of(const struct filter *filter)
{
    const struct prefix *remote = &filter->remote.prefix;
    struct address all;

    memset(&all, UINT8_MAX, sizeof all);
    uint32_t mask = prefix_of(all, remote->bits).address.words[address_is_v4(remote->address) ? 3 : 0];
    return (struct sieve_row){
        .remote_word = sieve_word(remote->address) & mask,
        .remote_mask = mask,
        .first_remote_port = filter->remote.first_port,
        .remote_port_span = filter->remote.last_port - filter->remote.first_port,
        .first_ue_port = filter->ue.first_port,
        .ue_port_span = filter->ue.last_port - filter->ue.first_port,
        .protocol = filter->has_protocol ? filter->protocol : 0,
        .protocol_mask = filter->has_protocol ? UINT8_MAX : 0,
    };
}

static void add_rows(struct sieve_row *rows, const struct pdr *pdr, uint16_t index)
{
    rows[0] = (struct sieve_row){.remote_port_span = UINT16_MAX, .ue_port_span = UINT16_MAX};
    for (uint32_t i = 0; i < MAX(pdr->filters.count, 1); i++) {
        if (pdr->filters.count > 0)
            rows[i] = row_of(&pdr->filters.items[i]);
        rows[i].pdr = index;
        rows[i].filter = pdr->filters.count > 0 ? (uint16_t)i : SIEVE_NO_FILTER;
        rows[i].direction = pdr->direction;
    }
}

/* Returns how many rows they take. With no `rows`, it only counts. */
static uint32_t add_pdrs(struct sieve_row *rows, const struct rules *rules, bool in_tunnel)
{
    uint32_t count = 0;

    FOR_EACH (pdr, rules->pdrs) {
        if (pdr->arrival == ARRIVES_NEVER || (pdr->arrival == ARRIVES_IN_TUNNEL) != in_tunnel)
            continue;
        if (rows)
            add_rows(rows + count, pdr, (uint16_t)(pdr - rules->pdrs.items));
        count += MAX(pdr->filters.count, 1);
    }
    return count;
}

bool sieve_build(struct rules *rules, struct arena *arena)
{
    uint32_t of_tunnels = add_pdrs(NULL, rules, true), count = of_tunnels + add_pdrs(NULL, rules, false);

    rules->sieve.count = 0;
    if (MAX(of_tunnels, count - of_tunnels) <= FEW_FILTERS)
        return true;
    rules->sieve.items =
        count < SIEVE_NO_FILTER ? arena_reserve(arena, count, sizeof *rules->sieve.items) : NULL;
    if (!rules->sieve.items)
        return false;
    rules->sieve.count = count;
    rules->sieve_tunnel_rows = (uint16_t)add_pdrs(rules->sieve.items, rules, true);
    add_pdrs(rules->sieve.items + of_tunnels, rules, false);
    return true;
}
