/* `show policy` and `reload policy`. */
#include "admin/policy.h"
#include "actors/control.h"
#include "admin/reload.h"
#include "core/text.h"

json_t *policy_text_json(struct bytes text)
{
    char escaped[4 * REDIRECT_MAX_URL + 1];

    return json_text(text_escape(text, escaped, sizeof escaped));
}

static json_t *ids_json(policy_ids ids)
{
    json_t *list = json_array();

    FOR_EACH (id, ids)
        json_array_append_new(list, json_count(*id));
    return list;
}

static json_t *rule_json(const struct policy_rule *rule)
{
    json_t *filters = json_array();

    FOR_EACH (filter, rule->filters)
        json_array_append_new(filters, json_text(filter->text));
    return JSON_FIELDS(
        {"name", json_text(rule->name)}, {"priority", json_count(rule->priority)},
        {"application", json_text(rule->application)},
        {"rating_group", rule->rating_group ? json_count((uint32_t)rule->rating_group) : json_null()},
        {"far", rule->far ? json_count(rule->far) : json_null()}, {"qers", ids_json(rule->qers)},
        {"urrs", ids_json(rule->urrs)}, {"filters", filters});
}

static json_t *rulebase_json(const struct policy_rulebase *rulebase)
{
    static const char *const unmatched[] = {"forward", "drop", "skip"};
    json_t *rules = json_array();

    FOR_EACH (name, rulebase->rules)
        json_array_append_new(rules, json_text(name->text));
    return JSON_FIELDS({"name", json_text(rulebase->name)},
                       {"unmatched", json_string(unmatched[rulebase->unmatched])}, {"rules", rules});
}

static void add_applications(json_t *rows, application_list applications, const char *source)
{
    FOR_EACH (application, applications) {
        size_t filters = 0, domains = 0, urls = 0;
        FOR_EACH (pfd, (*application)->pfds) {
            filters += pfd->filters.count;
            domains += pfd->domains.plain.count + pfd->domains.expressions.count;
            urls += pfd->urls.plain.count + pfd->urls.expressions.count;
        }
        json_array_append_new(rows,
                              JSON_FIELDS({"id", policy_text_json((*application)->id)},
                                          {"source", json_string(source)}, {"filters", json_count(filters)},
                                          {"domains", json_count(domains)}, {"urls", json_count(urls)}));
    }
}

struct sight {
    struct policies policies;
    json_t *path;
};

static void look(struct actor *actor, void *argument)
{
    struct sight *sight = argument;

    sight->policies = control_of(actor)->policies;
    sight->path = json_text(actor->config->policy.file);
    policy_hold(sight->policies.current);
}

bool show_policy(struct call *call)
{
    json_t *rules = json_array(), *rulebases = json_array(), *applications = json_array();
    struct sight sight;

    call_control(call, look, &sight);
    struct policies seen = sight.policies;
    const struct policy_file *file = seen.current->file;
    FOR_EACH (rule, file->rules)
        json_array_append_new(rules, rule_json(rule));
    FOR_EACH (rulebase, file->rulebases)
        json_array_append_new(rulebases, rulebase_json(rulebase));
    add_applications(applications, file->detectable, "file");
    add_applications(applications, seen.current->provisioned, "pfd");
    json_t *answer = JSON_FIELDS({"file", sight.path}, {"loaded", json_time(seen.loaded)},
                                 {"reload_error", json_text(seen.fault.text)}, {"rulebases", rulebases},
                                 {"rules", rules}, {"applications", applications});
    policy_release(seen.current);
    return render_object(call, answer);
}

bool reload_policy(struct call *call)
{
    json_t *outcome = reload_policy_file(call->operation, call->node, &call->error);

    return outcome && render_object(call, outcome);
}

json_t *policy_names_json(const struct pdr *pdr)
{
    json_t *list = json_array();

    for (struct bytes names = pdr->rare->names; names.length > 0;)
        json_array_append_new(list, policy_text_json(text_cut(&names, '\0')));
    return list;
}

json_t *policy_application_json(const struct rules *rules, const struct pdr *pdr)
{
    return pdr->rare->application
               ? policy_text_json(rules->rare->applications.items[pdr->rare->application - 1].id)
               : json_null();
}
