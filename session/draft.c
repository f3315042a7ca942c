#include "session/draft.h"

#include "session/rule_index.h"

bool draft_refuse(struct change *change, uint8_t cause, uint16_t offending_ie)
{
    if (!change->refusal.cause)
        change->refusal = (struct pfcp_refusal){.cause = cause, .offending_ie = offending_ie};
    return false;
}

bool draft_refuse_rule(struct change *change, enum pfcp_rule_type type, uint32_t id)
{
    draft_refuse(change, PFCP_RULE_FAILURE, 0);
    pfcp_blame_rule(&change->refusal, type, id);
    return false;
}

void *draft_take(struct change *change, size_t count, size_t size)
{
    void *room = arena_take(&change->context->arena, count, size);

    if (!room)
        draft_refuse(change, PFCP_NO_RESOURCES, 0);
    return room;
}

void *draft_grow(struct change *change, void *items, uint32_t count, size_t size, uint32_t more)
{
    void *grown = draft_take(change, (size_t)count + more, size);

    return grown && count > 0 ? memcpy(grown, items, count * size) : grown;
}

bool draft_set_refs(struct change *change, rule_refs *refs, const pfcp_numbers *ids)
{
    struct rule_index known;

    *refs = (rule_refs){0};
    if (ids->count > RULES_MAX_OF_A_KIND)
        return draft_refuse(change, PFCP_NO_RESOURCES, 0);
    if (!DRAFT_RESERVE(change, *refs, ids->count))
        return false;
    RULE_INDEX(&known, *refs, ids->count);
    for (uint32_t i = 0; i < ids->count; i++) {
        if (rule_index_find(&known, ids->items[i]))
            continue;
        *DRAFT_APPEND(*refs) = (struct rule_ref){.id = ids->items[i], .fresh = true};
        rule_index_grow(&known);
    }
    return true;
}

bool draft_same_refs(rule_refs a, rule_refs b)
{
    struct rule_index of_b;

    RULE_INDEX(&of_b, b, 0);
    FOR_EACH (ref, a)
        if (!rule_index_find(&of_b, ref->id))
            return false;
    return a.count == b.count;
}

bool draft_repeat(struct change *change, bool is_same, enum pfcp_rule_type type, uint32_t id)
{
    change->counters[COUNT_RULE_REPEATED]++;
    return is_same || draft_refuse_rule(change, type, id);
}
