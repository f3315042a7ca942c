#include "session/rules.h"

#include <stdlib.h>

#include "session/staros.h"

#include "session/sieve.h"

void bar_update(struct bar *bar, const struct pfcp_bar *source)
{
    if (source->notification_delay.present)
        bar->notification_delay = (uint8_t)source->notification_delay.value;
    if (source->suggested_count.present) {
        bar->has_suggested_count = !source->suggested_count.empty;
        bar->suggested_count = (uint8_t)source->suggested_count.value;
    }
}

struct copier {
    struct arena *arena;
    bool failed;
};

static void *duplicate(struct copier *copier, const void *items, size_t count, size_t size)
{
    void *copy = count > 0 ? arena_reserve(copier->arena, count, size) : NULL;

    copier->failed |= count > 0 && !copy;
    return copy ? memcpy(copy, items, count * size) : NULL;
}

/* Gives an array that was copied shallowly its own items. */
#define OWN(array) ((array).items = duplicate(copier, (array).items, (array).count, sizeof *(array).items))
#define OWN_BYTES(bytes) ((bytes).data = duplicate(copier, (bytes).data, (bytes).length, 1))

/* In the order in which a packet meets them. */
static void own_parts(struct copier *copier, struct rules *rules)
{
    OWN(rules->pdrs);
    FOR_EACH (pdr, rules->pdrs) {
        OWN(pdr->traffic.ue);
        OWN(pdr->qers);
        OWN(pdr->urrs);
    }
    OWN(rules->fars);
    OWN(rules->qers);
    OWN(rules->urrs);
    OWN(rules->sieve);
    FOR_EACH (pdr, rules->pdrs) {
        OWN(pdr->filters);
        OWN(pdr->named_urrs);
        OWN_BYTES(pdr->names);
    }
    OWN(rules->applications);
    FOR_EACH (use, rules->applications) {
        OWN_BYTES(use->id);
        OWN(use->watches);
    }
    FOR_EACH (far, rules->fars)
        OWN_BYTES(far->redirect);
    FOR_EACH (far, rules->fars)
        OWN(far->copies);
    FOR_EACH (urr, rules->urrs) {
        OWN(urr->links);
        urr->extra = duplicate(copier, urr->extra, urr->extra != NULL, sizeof *urr->extra);
    }
    OWN(rules->endpoints);
    FOR_EACH (endpoint, rules->endpoints)
        OWN(endpoint->traffic.ue);
    OWN(rules->sets);
    OWN_BYTES(rules->dnn);
    if (!rules->staros_fars)
        return;
    OWN_BYTES(rules->staros_ies);
    rules->staros_fars =
        duplicate(copier, rules->staros_fars, rules->fars.count + 1, sizeof *rules->staros_fars);
    rules->staros_qers =
        duplicate(copier, rules->staros_qers, rules->qers.count + 1, sizeof *rules->staros_qers);
}

struct rules *rules_copy(const struct rules *rules, struct arena *arena)
{
    struct copier copier = {.arena = arena};
    struct rules *copy = duplicate(&copier, rules, 1, sizeof *rules);

    if (copy)
        own_parts(&copier, copy);
    return copier.failed ? NULL : copy;
}

struct rules *rules_pack(struct rules *rules, struct arena *scratch)
{
    if (!sieve_build(rules, scratch))
        return NULL;
    /* A trial copy tells the size. */
    const uint8_t *trial = (const uint8_t *)rules_copy(rules, scratch);
    size_t size = trial ? (size_t)(scratch->memory + scratch->used - trial) : SIZE_MAX;
    struct arena block;

    return size <= RULES_MAX_SIZE && arena_init(&block, size) ? rules_copy(rules, &block) : NULL;
}
