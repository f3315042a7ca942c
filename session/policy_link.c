/* What the entries of a policy file say of each other: names, IDs and rating groups. */
#include "core/memory.h"
#include "core/text.h"
#include "session/policy_file.h"
#include "session/rules.h"

struct shown {
    char text[80];
};

static struct shown shown(const char *text)
{
    struct shown out;

    text_escape(bytes_of_text(text), out.text, sizeof out.text);
    return out;
}

/* Finding an entry's place takes a walk, so it is done only for a fault. */
static struct schema_place place_of(struct schema_place top, const char *list, size_t index, const char *key)
{
    return schema_at(schema_item(schema_at(top, list), index), key);
}

#define PLACE(list, item, key) place_of(top, #list, (size_t)((item)-file->list.items), key)

static bool fail_on_name(struct schema_place place, const char *kind, const char *name, const char *guess)
{
    if (guess)
        return schema_fail(place, "no %s is called \"%s\" (did you mean \"%s\"?)", kind, shown(name).text,
                           shown(guess).text);
    return schema_fail(place, "no %s is called \"%s\": add it under \"%ss\"", kind, shown(name).text, kind);
}

static bool fail_on_id(struct schema_place place, const char *list, uint32_t id)
{
    return schema_fail(place, "\"%s\" has no entry with the id %u", list, id & ~PREDEFINED);
}

#define REQUIRE_UNIQUE_IDS(list)                                                            \
    FOR_EACH (item, file->list)                                                             \
        if (RULE_FIND(file->list, item->id) != item)                                        \
            return schema_fail(PLACE(list, item, "id"), "%u is the id of an earlier entry", \
                               item->id & ~PREDEFINED);

#define REQUIRE_IDS(ids, list, place)    \
    FOR_EACH (id, ids)                   \
        if (!RULE_FIND(file->list, *id)) \
            return fail_on_id(schema_item(place, (size_t)(id - (ids).items)), #list, *id);

static bool check_ids(const struct policy_file *file, struct schema_place top)
{
    REQUIRE_UNIQUE_IDS(fars)
    REQUIRE_UNIQUE_IDS(qers)
    REQUIRE_UNIQUE_IDS(urrs)
    FOR_EACH (urr, file->urrs) {
        if (urr->quota_far && !RULE_FIND(file->fars, urr->quota_far))
            return fail_on_id(PLACE(urrs, urr, "quota_far"), "fars", urr->quota_far);
        REQUIRE_IDS(urr->linked_urrs, urrs, PLACE(urrs, urr, "linked_urrs"))
    }
    FOR_EACH (rule, file->rules) {
        if (rule->far && !RULE_FIND(file->fars, rule->far))
            return fail_on_id(PLACE(rules, rule, "far"), "fars", rule->far);
        if (rule->force_far && !rule->far)
            return schema_fail(PLACE(rules, rule, "force_far"), "the rule has no \"far\"");
        REQUIRE_IDS(rule->qers, qers, PLACE(rules, rule, "qers"))
        REQUIRE_IDS(rule->urrs, urrs, PLACE(rules, rule, "urrs"))
    }
    return true;
}

/* A rating group that no URR claims gets one that counts volume, with the group's number as its ID. */
static bool link_rating_group(struct policy_file *file, struct policy_rule *rule, struct schema_place top)
{
    uint32_t before = rule->urrs.count, group = (uint32_t)rule->rating_group;

    FOR_EACH (urr, file->urrs)
        if (urr->rating_group == rule->rating_group)
            ARRAY_APPEND(rule->urrs, urr->id);
    if (rule->urrs.count > before)
        return true;
    const struct policy_urr *namesake = RULE_FIND(file->urrs, group | PREDEFINED);
    if (group >= ~PREDEFINED || namesake || file->urrs.count == POLICY_MAX_OF_A_KIND)
        return schema_fail(
            PLACE(rules, rule, "rating_group"),
            "%u cannot serve as the id of its URR: give an entry of \"urrs\" this rating_group", group);
    struct policy_urr urr = {.id = group | PREDEFINED,
                             .stamp = 1,
                             .rating_group = rule->rating_group,
                             .measure = POLICY_MEASURE_VOLUME,
                             .link_to_session = true};
    ARRAY_APPEND(file->urrs, urr);
    ARRAY_APPEND(rule->urrs, urr.id);
    return true;
}

static bool add_value(struct pfd *pfd, unsigned property, struct bytes text, struct error *why)
{
    if (property == 0)
        return pfd_add_flow(pfd, text, why);
    return property == 1 ? pfd_add_domain(pfd, text, SEEN_ANYWHERE, why) : pfd_add_url(pfd, text, why);
}

/* Each property is a PFD of its own, so any one value is enough. */
static bool link_application(struct policy_file *file, const struct policy_application *source,
                             struct schema_place top)
{
    static const char *const keys[] = {"filters", "domains", "urls"};
    const policy_texts properties[] = {source->filters, source->domains, source->urls};
    struct application *application = application_new(bytes_of_text(source->id), COUNT_OF(keys));
    struct error why;

    file->detectable.items[file->detectable.count++] = application;
    for (unsigned i = 0; i < COUNT_OF(keys); i++)
        FOR_EACH (value, properties[i])
            if (!add_value(&application->pfds.items[i], i, bytes_of_text(value->text), &why))
                return schema_fail(
                    schema_item(PLACE(applications, source, keys[i]), (size_t)(value - properties[i].items)),
                    "\"%s\" %s", shown(value->text).text, why.text);
    application_seal(application);
    return true;
}

static bool fail_on_repeated_application(const struct policy_file *file, struct bytes id,
                                         struct schema_place top)
{
    const struct policy_application *last = file->applications.items + file->applications.count - 1;

    while (!bytes_equal(bytes_of_text(last->id), id))
        last--;
    return schema_fail(PLACE(applications, last, "id"), "\"%s\" is the id of an earlier entry",
                       shown(last->id).text);
}

static bool link_applications(struct policy_file *file, struct schema_place top)
{
    size_t values = 0, expressions = 0;

    file->detectable.items = allocate((file->applications.count + 1) * sizeof *file->detectable.items);
    FOR_EACH (source, file->applications) {
        if (!link_application(file, source, top))
            return false;
        values += file->detectable.items[file->detectable.count - 1]->values;
        expressions += file->detectable.items[file->detectable.count - 1]->expressions;
        if (values > POLICY_MAX_VALUES || expressions > POLICY_MAX_EXPRESSIONS)
            return schema_fail(
                PLACE(applications, source, "id"),
                "the limit is %d filters, domains and URLs in all, and %d of them that are not plain",
                POLICY_MAX_VALUES, POLICY_MAX_EXPRESSIONS);
    }
    applications_sort(file->detectable);
    for (uint32_t i = 1; i < file->detectable.count; i++)
        if (bytes_equal(file->detectable.items[i - 1]->id, file->detectable.items[i]->id))
            return fail_on_repeated_application(file, file->detectable.items[i]->id, top);
    return true;
}

static bool link_rule(struct policy_file *file, struct policy_rule *rule, struct schema_place top)
{
    struct policy_entry *entry = &file->entries.items[file->entries.count++];
    struct text_guess guess = {.typed = bytes_of_text(rule->application)};
    struct error why;

    *entry = (struct policy_entry){.name = rule->name, .rule = rule};
    FOR_EACH (filter, rule->filters)
        if (!filters_add(&entry->filters, bytes_of_text(filter->text), &why))
            return schema_fail(PLACE(rules, rule, "filters"), "\"%s\" %s", shown(filter->text).text,
                               why.text);
    /* Emptying the list must not quietly make the rule match everything. */
    if (rule->filters.count == 0 && PLACE(rules, rule, "filters").node)
        return schema_fail(PLACE(rules, rule, "filters"),
                           "the list is empty: fill it, or remove the key to match all");
    if (guess.typed.length > 0 && !applications_find(file->detectable, guess.typed)) {
        FOR_EACH (application, file->applications)
            text_guess_offer(&guess, application->id);
        return fail_on_name(PLACE(rules, rule, "application"), "application", rule->application, guess.best);
    }
    return !rule->rating_group || link_rating_group(file, rule, top);
}

static int by_name(const void *left, const void *right)
{
    return strcmp(((const struct policy_entry *)left)->name, ((const struct policy_entry *)right)->name);
}

const struct policy_entry *policy_file_find(const struct policy_file *file, struct bytes name)
{
    char text[POLICY_NAME_SIZE] = "";

    if (file->entries.count == 0 || name.length == 0 || name.length >= sizeof text ||
        memchr(name.data, 0, name.length))
        return NULL;
    return bsearch(&(struct policy_entry){.name = memcpy(text, name.data, name.length)}, file->entries.items,
                   file->entries.count, sizeof *file->entries.items, by_name);
}

static bool fail_on_repeated_name(const struct policy_file *file, const struct policy_entry *a,
                                  const struct policy_entry *b, struct schema_place top)
{
    bool a_is_later = a->rulebase ? !b->rulebase || a->rulebase > b->rulebase : b->rule && a->rule > b->rule;
    const struct policy_entry *later = a_is_later ? a : b;

    return schema_fail(later->rule ? PLACE(rules, later->rule, "name")
                                   : PLACE(rulebases, later->rulebase, "name"),
                       "\"%s\" is already the name of a rule or rulebase", shown(later->name).text);
}

/* A session holds a copy of the rules for each direction, in one block of a limited size. */
static bool link_rulebase(const struct policy_file *file, const struct policy_rulebase *rulebase,
                          struct schema_place top)
{
    size_t filters = 0;

    FOR_EACH (name, rulebase->rules) {
        struct text_guess guess = {.typed = bytes_of_text(name->text)};
        const struct policy_entry *entry = policy_file_find(file, guess.typed);
        if (entry && entry->rule) {
            filters += entry->filters.count;
            continue;
        }
        FOR_EACH (rule, file->rules)
            text_guess_offer(&guess, rule->name);
        return fail_on_name(
            schema_item(PLACE(rulebases, rulebase, "rules"), (size_t)(name - rulebase->rules.items)), "rule",
            name->text, guess.best);
    }
    return filters <= POLICY_MAX_RULEBASE_FILTERS ||
           schema_fail(PLACE(rulebases, rulebase, "rules"),
                       "these have %zu filters, and the limit is %d: move long lists to an application",
                       filters, POLICY_MAX_RULEBASE_FILTERS);
}

bool policy_link(void *value, struct schema_place top)
{
    struct policy_file *file = value;

    file->entries.items =
        allocate((file->rules.count + file->rulebases.count + 1) * sizeof *file->entries.items);
    if (!check_ids(file, top) || !link_applications(file, top))
        return false;
    FOR_EACH (rule, file->rules)
        if (!link_rule(file, rule, top))
            return false;
    FOR_EACH (rulebase, file->rulebases)
        file->entries.items[file->entries.count++] =
            (struct policy_entry){.name = rulebase->name, .rulebase = rulebase};
    qsort(file->entries.items, file->entries.count, sizeof *file->entries.items, by_name);
    for (uint32_t i = 1; i < file->entries.count; i++)
        if (by_name(&file->entries.items[i - 1], &file->entries.items[i]) == 0)
            return fail_on_repeated_name(file, &file->entries.items[i - 1], &file->entries.items[i], top);
    FOR_EACH (rulebase, file->rulebases)
        if (!link_rulebase(file, rulebase, top))
            return false;
    return true;
}
