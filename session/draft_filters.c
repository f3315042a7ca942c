/*
 * A PDR's SDF filters: which way they are read (TS 29.244 5.2.1A.2A), and those that PDRs share (5.2.1A.3).
 */
#include "session/draft.h"

/* It has only its ID. That lasts until the PDR is linked. */
static bool borrows(const struct filter *filter)
{
    return filter->fields == PFCP_SDF_BID;
}

static bool defines(const struct filter *filter, uint32_t id)
{
    return filter->fields & PFCP_SDF_BID && filter->id == id && !borrows(filter);
}

/* The filters that the SDF Filter of that ID was compiled to. They stand together. */
static filter_list definition_in(const struct pdr *pdr, uint32_t id)
{
    filter_list found = {0};

    FOR_EACH (filter, pdr->filters) {
        if (defines(filter, id) && found.count++ == 0)
            found.items = filter;
        else if (!defines(filter, id) && found.count > 0)
            break;
    }
    return found;
}

static bool append(struct change *change, filter_list *filters, filter_list more)
{
    if (!DRAFT_RESERVE(change, *filters, more.count))
        return false;
    FOR_EACH (filter, more)
        memcpy(DRAFT_APPEND(*filters), filter, sizeof *filter);
    return true;
}

/* Takes those of `pdr` that have the ID out, and keeps the order of the others. */
static void take_out(struct pdr *pdr, uint32_t id, bool only_borrowers)
{
    uint32_t kept = 0;

    FOR_EACH (filter, pdr->filters)
        if (!(only_borrowers ? borrows(filter) && filter->id == id : defines(filter, id)))
            memmove(&pdr->filters.items[kept++], filter, sizeof *filter);
    pdr->filters.count = kept;
}

/*
 * A new definition reaches the PDRs that had the old one. Others with that ID are left alone, since a control
 * plane that spells out each filter need not keep their IDs apart.
 */
static bool redefine(struct change *change, const struct pdr *pdr, filter_list new)
{
    const struct rules *rules = change->session->rules;
    const struct pdr *before = rules ? RULE_FIND(rules->pdrs, pdr->id) : NULL;
    uint32_t id = new.items->id;
    filter_list old = before && defines(new.items, id) ? definition_in(before, id) : (filter_list){0};

    if (old.count == 0 || SAME_ITEMS(old, new))
        return true;
    FOR_EACH (other, change->draft->pdrs) {
        filter_list own = definition_in(other, id);
        if (other->id == pdr->id || !SAME_ITEMS(own, old))
            continue;
        take_out(other, id, false);
        if (!append(change, &other->filters, new))
            return false;
    }
    return true;
}

bool draft_set_filters(struct change *change, struct pdr *pdr, const struct pfcp_pdi *pdi)
{
    filter_list *parts = draft_take(change, pdi->filters.count, sizeof *parts);
    uint32_t total = 0;

    for (uint32_t i = 0; parts && i < pdi->filters.count; i++) {
        if (!filter_compile(&pdi->filters.items[i], &change->context->arena, &parts[i]) ||
            !redefine(change, pdr, parts[i]))
            return false;
        total += parts[i].count;
    }
    pdr->filters = (filter_list){0};
    if (!parts || !DRAFT_RESERVE(change, pdr->filters, total))
        return false;
    for (uint32_t i = 0; total > 0 && i < pdi->filters.count; i++)
        FOR_EACH (filter, parts[i])
            memcpy(DRAFT_APPEND(pdr->filters), filter, sizeof *filter);
    return true;
}

static filter_list definition_among(const struct rules *rules, uint32_t id)
{
    filter_list found = {0};

    for (uint32_t i = 0; rules && i < rules->pdrs.count && found.count == 0; i++)
        found = definition_in(&rules->pdrs.items[i], id);
    return found;
}

/* The PDR that spelled it out may be one that this request removes or replaces. */
static bool borrow(struct change *change, struct pdr *pdr, uint32_t id)
{
    take_out(pdr, id, true);
    filter_list lent = definition_among(change->draft, id);
    if (lent.count == 0)
        lent = definition_among(change->session->rules, id);
    return lent.count > 0 && append(change, &pdr->filters, lent);
}

bool draft_link_filters(struct change *change, struct pdr *pdr)
{
    bool is_as_written =
        pdr->direction == UPLINK && (pdr->source == PFCP_CP_FUNCTION || pdr->source == PFCP_N6_LAN);

    change->draft->reads_transport |= pdr->filters.count > 0;
    if (pdr->is_derived)
        return true;
    for (uint32_t i = 0; i < pdr->filters.count;) {
        if (!borrows(&pdr->filters.items[i]))
            i++;
        else if (!borrow(change, pdr, pdr->filters.items[i].id))
            return false;
    }
    FOR_EACH (filter, pdr->filters)
        if (filter->is_turned != (is_as_written && filter->is_literal))
            filter_turn(filter);
    return true;
}
