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

static const struct rules_rare rules_usual;
static const struct pdr_rare pdr_usual;
static const struct far_rare far_usual;
static const struct qer_rare qer_usual;
static const struct urr_rare urr_usual = {.settings.quota = {{UNLIMITED, UNLIMITED, UNLIMITED, UNLIMITED}},
                                          .quota = {{UNLIMITED, UNLIMITED, UNLIMITED, UNLIMITED}}};

struct copier {
    struct arena *arena;
    bool shares; /* it makes a block */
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
/* `twin` is in the copy already. */
#define OWN_OR_SHARE(array, twin)                                                                        \
    (copier->shares && !copier->failed && SAME_ITEMS(array, twin) ? (void)((array).items = (twin).items) \
                                                                  : (void)OWN(array))

/* `rare` has its own parts already, so one that is not in use is the usual one to the octet. */
static void *place_rare(struct copier *copier, const void *rare, const void *usual, size_t size)
{
    return copier->shares && memcmp(rare, usual, size) == 0 ? (void *)usual
                                                            : duplicate(copier, rare, 1, size);
}

/* Opens a block in which `rare` stands for that of `rule`, and can be given its own parts. */
#define WITH_RARE(rule, usual)                                                                      \
    for (__typeof__(*(rule)->rare) copy_, *rare = memcpy(&copy_, (rule)->rare, sizeof copy_); rare; \
         (rule)->rare = place_rare(copier, rare, &(usual), sizeof *rare), rare = NULL)

/* The two directions of a flow are neighbours, and mostly have the same lists. */
static void own_lists(struct copier *copier, struct rules *rules)
{
    static const struct pdr none;
    const struct pdr *before = &none;

    FOR_EACH (pdr, rules->pdrs) {
        OWN_OR_SHARE(pdr->traffic.ue, before->traffic.ue);
        OWN_OR_SHARE(pdr->qers, before->qers);
        OWN_OR_SHARE(pdr->urrs, before->urrs);
        OWN_OR_SHARE(pdr->named_urrs, pdr->urrs);
        before = pdr;
    }
}

static void own_filters(struct copier *copier, struct rules *rules)
{
    filter_list before = {0};

    FOR_EACH (pdr, rules->pdrs) {
        OWN_OR_SHARE(pdr->filters, before);
        before = pdr->filters;
    }
}

static void own_rare_of_rules(struct copier *copier, const struct rules *rules, struct rules_rare *rare)
{
    OWN(rare->applications);
    FOR_EACH (use, rare->applications) {
        OWN_BYTES(use->id);
        OWN(use->watches);
    }
    OWN(rare->endpoints);
    FOR_EACH (endpoint, rare->endpoints)
        OWN(endpoint->traffic.ue);
    OWN(rare->sets);
    OWN_BYTES(rare->staros_ies);
    if (!rare->staros_fars)
        return;
    rare->staros_fars =
        duplicate(copier, rare->staros_fars, rules->fars.count + 1, sizeof *rare->staros_fars);
    rare->staros_qers =
        duplicate(copier, rare->staros_qers, rules->qers.count + 1, sizeof *rare->staros_qers);
}

static void own_rare_parts(struct copier *copier, struct rules *rules)
{
    FOR_EACH (pdr, rules->pdrs)
        WITH_RARE (pdr, pdr_usual)
            OWN_BYTES(rare->names);
    FOR_EACH (far, rules->fars) {
        WITH_RARE (far, far_usual) {
            OWN_BYTES(rare->redirect);
            OWN(rare->copies);
        }
    }
    FOR_EACH (qer, rules->qers)
        qer->rare = place_rare(copier, qer->rare, &qer_usual, sizeof qer_usual);
    FOR_EACH (urr, rules->urrs) {
        WITH_RARE (urr, urr_usual) {
            OWN(rare->links);
            rare->extra = duplicate(copier, rare->extra, rare->extra != NULL, sizeof *rare->extra);
        }
    }
    WITH_RARE (rules, rules_usual)
        own_rare_of_rules(copier, rules, rare);
}

/* In the order in which a packet meets them. */
static struct rules *copy_rules(const struct rules *original, struct arena *arena, bool shares)
{
    struct copier *copier = &(struct copier){arena, shares, false};
    struct rules *rules = duplicate(copier, original, 1, sizeof *original);

    if (!rules)
        return NULL;
    OWN(rules->pdrs);
    own_lists(copier, rules);
    OWN(rules->fars);
    OWN(rules->qers);
    OWN(rules->urrs);
    OWN(rules->sieve);
    own_filters(copier, rules);
    own_rare_parts(copier, rules);
    OWN_BYTES(rules->dnn);
    return copier->failed ? NULL : rules;
}

struct rules *rules_copy(const struct rules *rules, struct arena *arena)
{
    return copy_rules(rules, arena, false);
}

struct rules *rules_pack(struct rules *rules, struct arena *scratch)
{
    if (!sieve_build(rules, scratch))
        return NULL;
    /* A trial copy tells the size. */
    const uint8_t *trial = (const uint8_t *)copy_rules(rules, scratch, true);
    size_t size = trial ? (size_t)(scratch->memory + scratch->used - trial) : SIZE_MAX;
    struct arena block;

    return size <= RULES_MAX_SIZE && arena_init(&block, size) ? copy_rules(rules, &block, true) : NULL;
}
