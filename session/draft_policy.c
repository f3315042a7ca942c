/*
 * Activate and Deactivate Predefined Rules (TS 29.244 5.4.9 and 5.19).
 *
 * A PDR keeps the names. Each change derives from them, afresh, one PDR for each rule, which holds its own
 * copy of all that it needs. Derived PDRs come after all others, and a packet reaches them only through their
 * parent.
 */
#include <stdlib.h>

#include "core/text.h"
#include "session/draft.h"
#include "session/policy.h"

enum {
    MAX_NAMES_SIZE = 16384, /* of one PDR */
    DERIVED_SHIFT = 16,     /* a derived PDR's ID is its parent's, with a number above that */
};

static bool refuse_name(struct change *change, uint16_t ie)
{
    return draft_refuse(change, PFCP_UNKNOWN_PREDEFINED_RULE, ie);
}

static bool has_name(struct bytes names, struct bytes name)
{
    while (names.length > 0)
        if (bytes_equal(text_cut(&names, '\0'), name))
            return true;
    return false;
}

static bool is_listed(const pfcp_strings *list, struct bytes name)
{
    FOR_EACH (item, *list)
        if (bytes_equal(*item, name))
            return true;
    return false;
}

static void add_name(struct writer *names, struct bytes name)
{
    if (has_name(writer_bytes(names), name))
        return;
    write_bytes(names, name);
    write_u8(names, '\0');
}

bool draft_name_rules(struct change *change, struct pdr *pdr, const struct pfcp_pdr *source)
{
    const struct policy_file *file = change->context->policy->file;
    size_t most =
        MIN(pdr->rare->names.length + source->activate_rules.count * POLICY_NAME_SIZE, MAX_NAMES_SIZE);
    struct writer names = writer_of(draft_take(change, most, 1), most);

    FOR_EACH (name, source->deactivate_rules)
        if (!has_name(pdr->rare->names, *name) && !policy_file_find(file, *name))
            return refuse_name(change, PFCP_IE_DEACTIVATE_PREDEFINED_RULES);
    if (!names.data)
        return false;
    for (struct bytes old = pdr->rare->names; old.length > 0;) {
        struct bytes name = text_cut(&old, '\0');
        if (!is_listed(&source->deactivate_rules, name))
            add_name(&names, name);
    }
    FOR_EACH (name, source->activate_rules) {
        if (!policy_file_find(file, *name))
            return refuse_name(change, PFCP_IE_ACTIVATE_PREDEFINED_RULES);
        add_name(&names, *name);
    }
    pdr->rare->names = writer_bytes(&names);
    pdr->rare->had_names |= names.length > 0;
    pdr->far.fresh |= source->activate_rules.count > 0;
    return !names.failed || draft_refuse(change, PFCP_NO_RESOURCES, 0);
}

/* The rules that one PDR's names stand for. */
struct selection {
    ARRAY(struct choice {
        const struct policy_entry *entry;
        uint32_t position;
    })
    choices;
    const struct policy_rulebase *fallback; /* the first that does not skip what none of them matches */
};

static void choose(struct selection *selection, const struct policy_entry *entry)
{
    FOR_EACH (choice, selection->choices)
        if (choice->entry == entry)
            return;
    selection->choices.items[selection->choices.count] = (struct choice){entry, selection->choices.count};
    selection->choices.count++;
}

static int by_priority(const void *left, const void *right)
{
    const struct choice *a = left, *b = right;

    if (a->entry->rule->priority != b->entry->rule->priority)
        return a->entry->rule->priority < b->entry->rule->priority ? -1 : 1;
    return a->position < b->position ? -1 : 1;
}

/* A name that a reload has taken away stands for no rule, until another brings it back. */
static bool select_rules(struct change *change, struct bytes names, struct selection *selection)
{
    const struct policy_file *file = change->context->policy->file;

    selection->choices.items =
        arena_reserve(&change->context->arena, file->rules.count, sizeof(struct choice));
    if (!selection->choices.items)
        return draft_refuse(change, PFCP_NO_RESOURCES, 0);
    while (names.length > 0) {
        const struct policy_entry *entry = policy_file_find(file, text_cut(&names, '\0'));
        change->counters[COUNT_STALE_NAME] += !entry;
        if (entry && entry->rule)
            choose(selection, entry);
        if (!entry || !entry->rulebase)
            continue;
        FOR_EACH (name, entry->rulebase->rules)
            choose(selection, policy_file_find(file, bytes_of_text(name->text)));
        if (!selection->fallback && entry->rulebase->unmatched != UNMATCHED_SKIP)
            selection->fallback = entry->rulebase;
    }
    qsort(selection->choices.items, selection->choices.count, sizeof(struct choice), by_priority);
    return true;
}

/* The rule's own come first, so that its QFI wins a tie. */
static bool join_refs(struct change *change, rule_refs *refs, policy_ids own, rule_refs inherited)
{
    *refs = (rule_refs){.items = draft_take(change, own.count + inherited.count, sizeof *refs->items)};
    if (!refs->items)
        return false;
    FOR_EACH (id, own)
        if (!RULE_FIND(*refs, *id))
            *DRAFT_APPEND(*refs) = (struct rule_ref){.id = *id, .fresh = true};
    FOR_EACH (ref, inherited)
        if (!RULE_FIND(*refs, ref->id))
            *DRAFT_APPEND(*refs) = (struct rule_ref){.id = ref->id};
    return true;
}

/*
 * 5.19: the PDR's FAR is used in place of the rule's. One that would send a packet back is for the other way.
 */
static bool uses_own_far(const struct policy_file *file, const struct pdr *parent,
                         const struct policy_rule *rule)
{
    const struct policy_far *far = rule->far ? RULE_FIND(file->fars, rule->far) : NULL;

    if (!far || (parent->has_far && !rule->force_far))
        return false;
    return far->drops || (far->destination == PFCP_ACCESS) != (parent->source == PFCP_ACCESS);
}

static bool derive(struct change *change, struct pdr *parent, const struct policy_rule *rule,
                   filter_list filters)
{
    struct rules *draft = change->draft;
    bool has_own_far =
        rule->far == FAR_OF_NOTHING || uses_own_far(change->context->policy->file, parent, rule);
    struct pdr *pdr = DRAFT_APPEND(draft->pdrs);

    if (!has_own_far && !parent->has_far && parent->far.fresh)
        return draft_refuse(change, PFCP_CONDITIONAL_IE_MISSING, PFCP_IE_FAR_ID);
    *pdr = *parent;
    if (!DRAFT_ADD_RARE(change, pdr))
        return false;
    pdr->id |= (uint32_t)++parent->rare->derived_count << DERIVED_SHIFT;
    pdr->is_derived = pdr->has_far = true;
    pdr->has_endpoint = false;
    pdr->traffic = (struct traffic){.named_network = UNSET};
    pdr->packets = pdr->bytes = 0;
    pdr->filters = filters;
    pdr->far = (struct rule_ref){has_own_far ? rule->far : parent->far.id, .fresh = has_own_far};
    pdr->urrs = (rule_refs){0};
    pdr->rare->names = bytes_of_text(rule->name);
    pdr->rare->application = parent->rare->application;
    draft->derived_count++;
    return join_refs(change, &pdr->qers, rule->qers, parent->qers) &&
           join_refs(change, &pdr->named_urrs, rule->urrs, parent->named_urrs) &&
           (!rule->application[0] || draft_use_application(change, pdr, bytes_of_text(rule->application)));
}

static bool expand(struct change *change, uint32_t index)
{
    static const struct policy_rule forwards, drops = {.far = FAR_OF_NOTHING};
    struct rules *draft = change->draft;
    struct selection selection = {0};

    if (!select_rules(change, draft->pdrs.items[index].rare->names, &selection))
        return false;
    uint32_t count = selection.choices.count + (selection.fallback != NULL);
    if (draft->derived_count + count > RULES_MAX_DERIVED || !DRAFT_RESERVE(change, draft->pdrs, count))
        return draft_refuse(change, PFCP_NO_RESOURCES, 0);
    struct pdr *parent = &draft->pdrs.items[index];
    parent->rare->first_derived = (uint16_t)draft->pdrs.count;
    FOR_EACH (choice, selection.choices)
        if (!derive(change, parent, choice->entry->rule, choice->entry->filters))
            return false;
    if (!selection.fallback)
        return true;
    bool goes_on = selection.fallback->unmatched == UNMATCHED_FORWARD && parent->has_far;
    return derive(change, parent, goes_on ? &forwards : &drops, (filter_list){0});
}

/* Old and new are mostly in the same order, so each search starts where the last ended. */
static void carry_counters(struct change *change)
{
    const struct rules *old = change->session->rules;
    uint32_t count = old ? old->derived_count : 0, next = 0;
    const struct pdr *derived = count > 0 ? old->pdrs.items + old->pdrs.count - count : NULL;

    for (uint32_t i = 0; i < count; i++) {
        change->retired.packets[derived[i].direction] += derived[i].packets;
        change->retired.bytes[derived[i].direction] += derived[i].bytes;
    }
    FOR_EACH (pdr, change->draft->pdrs) {
        for (uint32_t tried = 0; pdr->is_derived && tried < count; tried++, next = (next + 1) % count) {
            const struct pdr *same = &derived[next];
            if (pdr_own_id(same) != pdr_own_id(pdr) || same->source != pdr->source ||
                !bytes_equal(same->rare->names, pdr->rare->names))
                continue;
            change->retired.packets[same->direction] -= pdr->packets = same->packets;
            change->retired.bytes[same->direction] -= pdr->bytes = same->bytes;
            break;
        }
    }
}

bool draft_derive_pdrs(struct change *change)
{
    struct rules *draft = change->draft;

    for (uint32_t i = 0, count = draft->pdrs.count; i < count; i++) {
        struct pdr *pdr = &draft->pdrs.items[i];
        /* Once its last name is deactivated it is an ordinary PDR, if it has a FAR to be one with. */
        pdr->rare->by_name = pdr->rare->names.length > 0 || (pdr->rare->had_names && !pdr->has_far);
        pdr->rare->is_narrowed = pdr->rare->by_name || pdr->rare->application;
        pdr->rare->derived_count = 0;
        if (!pdr->rare->by_name)
            continue;
        draft->rare->policy_stamp = change->context->policy->file->stamp;
        if (!pdr->has_far)
            pdr->far.id = FAR_OF_NOTHING;
        if (!expand(change, i))
            return draft_refuse_rule(change, PFCP_RULE_PDR, pdr->id);
    }
    carry_counters(change);
    return draft_bring_predefined(change);
}
