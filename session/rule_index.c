#include "session/rule_index.h"

#include "core/hash.h"

enum {
    FEW_RULES = 16
};

_Static_assert(2 * (RULES_MAX_OF_A_KIND + RULES_MAX_DERIVED) <= RULE_INDEX_SLOTS,
               "any list of rules must fit");

static const uint32_t *id_at(const struct rule_index *index, uint32_t position)
{
    return (const uint32_t *)(index->items + position * index->size);
}

/* The one that has it, or the empty one where it belongs. */
static uint32_t slot_of(const struct rule_index *index, uint32_t id)
{
    uint32_t slot = (uint32_t)hash_words(&id, 1) & index->mask;

    while (index->slots[slot] && *id_at(index, index->slots[slot] - 1U) != id)
        slot = (slot + 1) & index->mask;
    return slot;
}

void rule_index_grow(struct rule_index *index)
{
    uint16_t *slot = index->mask ? &index->slots[slot_of(index, *id_at(index, index->count))] : NULL;

    index->count++;
    if (slot && !*slot)
        *slot = (uint16_t)index->count;
}

void rule_index_init(struct rule_index *index, const void *items, uint32_t count, size_t size, uint32_t more)
{
    uint32_t most = count + more;

    index->items = items;
    index->size = size;
    index->count = count;
    index->mask = 0;
    if (most <= FEW_RULES || 2 * most > RULE_INDEX_SLOTS)
        return;
    index->mask = UINT32_MAX >> __builtin_clz(2 * most - 1);
    memset(index->slots, 0, (index->mask + 1) * sizeof *index->slots);
    for (index->count = 0; index->count < count;)
        rule_index_grow(index);
}

void *rule_index_find(const struct rule_index *index, uint32_t id)
{
    if (!index->mask)
        return rule_find(index->items, index->count, index->size, id);
    uint16_t found = index->slots[slot_of(index, id)];
    return found ? (void *)id_at(index, found - 1U) : NULL;
}
