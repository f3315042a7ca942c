/* Keeping a request's private IEs, and the rules that they name. */
#include "core/text.h"
#include "session/draft.h"
#include "session/policy.h"
#include "session/staros.h"

enum {
    KEPT_HEADER = 9,
    MAX_KEPT = 64 * 1024,
};

bool staros_next_kept(struct reader *kept, struct staros_ie *ie)
{
    ie->owner = read_u8(kept);
    ie->id = read_u32(kept);
    return staros_next_ie(kept, ie) && staros_layout_of(ie->type);
}

static void keep(struct writer *kept, const struct staros_ie *ie)
{
    write_u8(kept, ie->owner);
    write_u32(kept, ie->id);
    write_u16(kept, ie->type);
    write_uint(kept, ie->value.length, 2);
    write_bytes(kept, ie->value);
}

/* The value of one of the kept IEs, or nothing. */
static struct bytes staros_kept(struct bytes kept, unsigned owner, uint32_t id, unsigned type)
{
    struct reader reader = reader_of(kept);

    for (struct staros_ie ie; staros_next_kept(&reader, &ie);)
        if (ie.type == type && ie.owner == owner && ie.id == id)
            return ie.value;
    return (struct bytes){0};
}

uint64_t staros_bli_number(struct bytes bli, unsigned type)
{
    struct bytes value = staros_find(staros_field_of(STAROS_CREATE_BLI, bli, "ies").bytes, type);

    return staros_field_of(type, value, "value").number;
}

/* It was there before this change, and is the same rule after it. */
#define LASTS_BY(change, array, kind, key, wanted)                                                     \
    ({                                                                                                 \
        bool lasts = (change)->session->rules && RULE_FIND((change)->session->rules->array, wanted) && \
                     RULE_FIND((change)->draft->array, wanted);                                        \
        FOR_EACH (removed, (change)->request->remove.kind)                                             \
            lasts &= removed->key.value != (wanted);                                                   \
        lasts;                                                                                         \
    })
#define LASTS(change, kind, wanted) LASTS_BY(change, kind, kind, id, wanted)

/* What was said of a copy goes when its place is given to another tunnel. */
static bool copy_lasts(const struct change *change, uint32_t far_id, unsigned index)
{
    FOR_EACH (far, change->request->update.fars) {
        bool all_name_tunnels = far->duplicating.present && far->id.value == far_id;
        if (all_name_tunnels && index < far->duplicating.count)
            return !far->duplicating.items[index].outer_header.present;
        FOR_EACH (parameters, far->duplicating)
            all_name_tunnels &= parameters->outer_header.present;
        if (all_name_tunnels)
            return false;
    }
    return true;
}

static bool owner_lasts(const struct change *change, const struct staros_ie *ie)
{
    switch (ie->owner) {
    case STAROS_OF_MESSAGE:
        return true;
    case STAROS_OF_PDR:
        return LASTS(change, pdrs, ie->id);
    case STAROS_OF_QER:
        return LASTS(change, qers, ie->id);
    case STAROS_OF_URR:
        return LASTS(change, urrs, ie->id);
    case STAROS_OF_ENDPOINT:
        return LASTS_BY(change, rare->endpoints, endpoints, endpoint_id, ie->id);
    default:
        return LASTS(change, fars, ie->id) &&
               (ie->owner == STAROS_OF_FAR || copy_lasts(change, ie->id, ie->owner - STAROS_OF_COPY));
    }
}

static unsigned family_of_type(unsigned type)
{
    return type == STAROS_NEXT_HOP_IP ? STAROS_NEXT_HOP : type;
}

/* A session has a Create BLI for each bearer. */
static bool is_of_other_bearer(const struct staros_ie *new, const struct staros_ie *old)
{
    return new->type == STAROS_CREATE_BLI &&new->value.length > 0 &&
           staros_bli_number(new->value, STAROS_BLI_ID) != staros_bli_number(old->value, STAROS_BLI_ID);
}

static bool is_replaced(const struct change *change, const struct staros_ie *old)
{
    FOR_EACH (ie, change->request->private_ies)
        if (family_of_type(ie->type) == family_of_type(old->type) && ie->owner == old->owner &&
            ie->id == old->id && !is_of_other_bearer(ie, old))
            return true;
    return false;
}

static void count_if_idle(struct change *change, const struct staros_ie *ie)
{
    unsigned use = staros_layout_of(ie->type)->use;
    struct staros_value fields;

    if (use == STAROS_SECRET || ie->value.length == 0)
        return;
    bool is_read = staros_read(ie->type, ie->value, &fields);
    change->counters[COUNT_STAROS_UNREAD] += !is_read;
    change->counters[COUNT_STAROS_NOT_APPLIED] +=
        is_read && (use == STAROS_SHOWN || staros_get(&fields, "copy_outer").number);
}

/* As with any IE, a new one replaces the old, and one of null length removes it. */
static bool keep_ies(struct change *change)
{
    struct rules *draft = change->draft;
    struct reader old = reader_of(draft->rare->staros_ies);
    size_t most = old.left;

    FOR_EACH (ie, change->request->private_ies)
        most += KEPT_HEADER + ie->value.length;
    struct writer kept = writer_of(draft_take(change, most, 1), most);
    if (!kept.data)
        return false;
    for (struct staros_ie ie; staros_next_kept(&old, &ie);)
        if (owner_lasts(change, &ie) && !is_replaced(change, &ie))
            keep(&kept, &ie);
    FOR_EACH (ie, change->request->private_ies) {
        count_if_idle(change, ie);
        if (ie->value.length > 0 && ie->type != STAROS_RECALCULATE)
            keep(&kept, ie);
    }
    draft->rare->staros_ies = writer_bytes(&kept);
    return kept.length <= MAX_KEPT || draft_refuse(change, PFCP_NO_RESOURCES, 0);
}

static bool is_active(const struct pdr *pdr, struct bytes name)
{
    for (struct bytes names = pdr->rare->names; names.length > 0;)
        if (bytes_equal(text_cut(&names, '\0'), name))
            return true;
    return false;
}

static bool rename_rules(struct change *change, struct pdr *pdr, struct bytes old, struct bytes new,
                         uint16_t type)
{
    if (bytes_equal(old, new))
        return true;
    if (new.length > 0 && !policy_file_find(change->context->policy->file, new))
        return draft_refuse(change, PFCP_UNKNOWN_PREDEFINED_RULE, type);
    const struct pfcp_pdr source = {.deactivate_rules = PFCP_ARE(&old, is_active(pdr, old) ? 1 : 0),
                                    .activate_rules = PFCP_ARE(&new, new.length > 0 ? 1 : 0)};
    return draft_name_rules(change, pdr, &source);
}

static struct bytes name_in(struct bytes kept, unsigned owner, uint32_t id, unsigned type)
{
    return staros_name(staros_kept(kept, owner, id, type));
}

/* Beside filters of its own, a rule's name is only what the control plane calls that PDR. */
static bool follow_names(struct change *change, struct pdr *pdr, struct bytes old_ies)
{
    struct bytes ies = change->draft->rare->staros_ies, none = {0};
    bool is_dynamic = pdr->filters.count > 0 || pdr->rare->application;

    if (!LASTS(change, pdrs, pdr->id))
        old_ies = none;
    struct bytes rule = name_in(ies, STAROS_OF_PDR, pdr->id, STAROS_RULE_NAME);
    struct bytes old_base = name_in(old_ies, STAROS_OF_PDR, pdr->id, STAROS_RULEBASE);
    struct bytes base = name_in(ies, STAROS_OF_PDR, pdr->id, STAROS_RULEBASE);
    if (old_base.length == 0)
        old_base = name_in(old_ies, STAROS_OF_MESSAGE, 0, STAROS_RULEBASE);
    /* The session's rulebase is for the PDRs that take whatever is left. */
    if (base.length == 0 && !is_dynamic && rule.length == 0 && pdr->source != PFCP_CP_FUNCTION &&
        (pdr->rare->names.length == 0 || is_active(pdr, old_base)))
        base = name_in(ies, STAROS_OF_MESSAGE, 0, STAROS_RULEBASE);
    struct bytes old_rule = name_in(old_ies, STAROS_OF_PDR, pdr->id, STAROS_RULE_NAME);
    return rename_rules(change, pdr, old_base, base, STAROS_RULEBASE) &&
           (bytes_equal(old_rule, rule) ||
            rename_rules(change, pdr, old_rule, is_dynamic ? none : rule, STAROS_RULE_NAME));
}

static void note_serving_network(struct change *change)
{
    FOR_EACH (ie, change->request->private_ies) {
        struct bytes plmn = ie->type == STAROS_SUBSCRIBER_PARAMS
                                ? staros_field_of(ie->type, ie->value, "mcc_mnc").bytes
                                : (struct bytes){0};
        if (plmn.length > 0)
            staros_plmn(plmn, change->draft->serving_plmn.digits);
    }
}

bool staros_take_ies(struct change *change)
{
    struct bytes old = change->draft->rare->staros_ies;

    if (old.length == 0 && change->request->private_ies.count == 0)
        return true;
    if (!keep_ies(change))
        return false;
    note_serving_network(change);
    FOR_EACH (pdr, change->draft->pdrs)
        if (!pdr->is_derived && !follow_names(change, pdr, old))
            return draft_refuse_rule(change, PFCP_RULE_PDR, pdr->id);
    return true;
}
