#include "session/claims.h"

#include <stdlib.h>

#include "core/config.h"

/* With no `items`, it only counts. */
static void add(claim_list *claims, struct claim claim)
{
    if (claims->items)
        claims->items[claims->count] = claim;
    claims->count++;
}

static void add_addresses(claim_list *claims, const struct traffic *traffic, const struct pdr *pdr)
{
    uint8_t kind = pdr->arrival == ARRIVES_FOR_UE ? CLAIM_DESTINATION : CLAIM_SOURCE;

    FOR_EACH (ue, traffic->ue)
        add(claims, (struct claim){
                        .key = {ue->prefix.address, .kind = kind, .scope = pdr->network,
                                .bits = (uint16_t)ue->prefix.bits},
                        .pdr_id = pdr->id,
                        .routed = kind == CLAIM_DESTINATION &&
                                  (ue->origin == UE_ROUTED || ue->prefix.bits < PFCP_UE_PREFIX_BITS),
                    });
}

/* An address of our choosing is taken from the start, also while no downlink PDR has it. */
static void add_allocated(claim_list *claims, const struct rules *rules, const struct traffic *traffic,
                          uint32_t pdr_id)
{
    FOR_EACH (ue, traffic->ue)
        if (ue->origin == UE_ALLOCATED)
            add(claims,
                (struct claim){.key = {ue->prefix.address, .kind = CLAIM_DESTINATION,
                                       .scope = rules->pool_network, .bits = (uint16_t)ue->prefix.bits},
                               .pdr_id = pdr_id,
                               .exclusive = true});
}

static void add_own(claim_list *claims, const struct rules *rules, const struct traffic *traffic,
                    uint32_t pdr_id)
{
    const struct tunnel *tunnel = &traffic->tunnel;

    for (size_t i = 0; tunnel->present && i < COUNT_OF(tunnel->services); i++)
        if (tunnel->services[i] != UNSET)
            add(claims, (struct claim){
                            .key = {.teid = tunnel->teid, .kind = CLAIM_TUNNEL, .scope = tunnel->services[i]},
                            .pdr_id = pdr_id,
                            .exclusive = true});
    add_allocated(claims, rules, traffic, pdr_id);
}

static void add_all(claim_list *claims, const struct rules *rules)
{
    uint64_t borrowed[2] = {0}; /* a bit for each data network, for PDRs that arrive from a UE and for one */

    _Static_assert(CONFIG_MAX_NETWORKS <= 64, "each has a bit");
    FOR_EACH (pdr, rules->pdrs) {
        add_own(claims, rules, &pdr->traffic, pdr->id);
        if (pdr->network == UNSET)
            continue;
        add_addresses(claims, &pdr->traffic, pdr);
        uint64_t *done = &borrowed[pdr->arrival == ARRIVES_FOR_UE], network = UINT64_C(1) << pdr->network;
        if (pdr->traffic.ue.count > 0 || *done & network)
            continue;
        *done |= network;
        /* A downlink PDR with no address of its own means the UE that the uplink ones name. */
        FOR_EACH (other, rules->pdrs)
            if (other->direction == UPLINK)
                add_addresses(claims, &other->traffic, pdr);
    }
    FOR_EACH (endpoint, rules->rare->endpoints)
        add_own(claims, rules, &endpoint->traffic, 0);
    FOR_EACH (far, rules->fars)
        if (far->exit == EXIT_TUNNEL && far->settings.action & PFCP_FORW)
            add(claims,
                (struct claim){.key = {far->settings.peer, far->settings.teid, .kind = CLAIM_REMOTE_TUNNEL},
                               .service = far->via});
}

static int by_key(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct claim_key));
}

bool claims_of(const struct rules *rules, struct arena *arena, claim_list *claims)
{
    claim_list all = {0};

    add_all(&all, rules);
    all = (claim_list){.items = arena_reserve(arena, all.count, sizeof *all.items)};
    if (!all.items)
        return false;
    add_all(&all, rules);
    qsort(all.items, all.count, sizeof *all.items, by_key);

    *claims = (claim_list){.items = all.items};
    for (uint32_t i = 0; i < all.count; i++) {
        struct claim next = all.items[i];
        if (i == 0 || by_key(&next, &all.items[claims->count - 1]) != 0)
            all.items[claims->count++] = next;
        all.items[claims->count - 1].exclusive |= next.exclusive;
        all.items[claims->count - 1].routed |= next.routed;
    }
    return true;
}

struct claim *claims_find(claim_list claims, const struct claim_key *key)
{
    return claims.count > 0 ? bsearch(key, claims.items, claims.count, sizeof *claims.items, by_key) : NULL;
}
