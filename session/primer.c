/* A set of entries is a JSON object, with one array for each key of the policy file. */
#include "session/primer.h"

#include <ctype.h>

#include "core/document.h"
#include "core/memory.h"
#include "core/text.h"

#define ORIGIN "the primed policy"

enum {
    MAX_PRIMED_SIZE = 1024 * 1024,
    MAX_KEY = 64,
};

// NOLINTNEXTLINE(misc-no-recursion): bounded by DOCUMENT_MAX_DEPTH
static json_t *json_of(const struct document_node *node)
{
    if (node->kind == DOCUMENT_EMPTY)
        return json_null();
    if (node->kind == DOCUMENT_SCALAR)
        return json_stringn((const char *)node->text.data, node->text.length);
    json_t *json = node->kind == DOCUMENT_MAP ? json_object() : json_array();
    for (const struct document_node *child = node->first; child; child = child->next) {
        char key[MAX_KEY];
        if (node->kind == DOCUMENT_LIST) {
            json_array_append_new(json, json_of(child));
            continue;
        }
        text_escape(child->key, key, sizeof key);
        for (char *letter = key; *letter; letter++)
            *letter = (char)tolower(*letter);
        json_object_set_new(json, key, json_of(child));
    }
    return json;
}

static const char *name_of(const json_t *entry)
{
    const json_t *name =
        json_object_get(entry, "name") ? json_object_get(entry, "name") : json_object_get(entry, "id");
    const char *text = json_string_value(name ? name : entry);

    return text ? text : "";
}

/* As the policy file, it may have a lone entry in place of a list. */
static json_t *read_set(struct bytes text, struct error *error)
{
    struct document document;
    const char *key;
    json_t *value;

    if (!document_read(&document, ORIGIN, text, error))
        return NULL;
    json_t *set = document.root.kind == DOCUMENT_EMPTY ? json_object() : json_of(&document.root);
    document_free(&document);
    if (!json_is_object(set)) {
        json_decref(set);
        error_set(error, "it is not in the text of Ringway's policy file");
        return NULL;
    }
    json_object_foreach (set, key, value)
        if (!json_is_array(value))
            json_object_set_new(set, key, json_is_null(value) ? json_array() : json_pack("[O]", value));
    return set;
}

/* The entries of `old` that `new` does not name. */
static json_t *without(const json_t *old, const json_t *new)
{
    json_t *names = json_object(), *left = json_array(), *entry;
    size_t i;

    json_array_foreach(new, i, entry) json_object_set(names, name_of(entry), json_null());
    json_array_foreach(old, i, entry) if (!json_object_get(names, name_of(entry)))
        json_array_append(left, entry);
    json_decref(names);
    return left;
}

/* False if something to delete is not there. */
static bool merge(json_t *set, const json_t *changes, bool deletes)
{
    bool found_all = true;
    const char *key;
    json_t *entries;

    json_object_foreach ((json_t *)changes, key, entries) {
        const json_t *old = json_object_get(set, key);
        json_t *left = without(old, entries);
        if (deletes)
            found_all &= old && json_array_size(old) - json_array_size(left) >= json_array_size(entries);
        else
            json_array_extend(left, entries);
        json_object_set_new(set, key, left);
    }
    return found_all;
}

static json_t *changed_set(const json_t *primed, struct bytes text, bool deletes, struct error *error)
{
    json_t *changes = read_set(text, error);

    if (!changes)
        return NULL;
    json_t *set = primed ? json_copy((json_t *)primed) : json_object();
    bool is_good = (json_object_size(changes) > 0 || error_set(error, "it is empty")) &&
                   (merge(set, changes, deletes) || error_set(error, "it deletes what was not primed")) &&
                   (json_dumpb(set, NULL, 0, JSON_COMPACT) <= MAX_PRIMED_SIZE ||
                    error_set(error, "all that is primed would be more than 1 MiB"));
    json_decref(changes);
    if (is_good)
        return set;
    json_decref(set);
    return NULL;
}

/* JSON is YAML, so the two go through the very checks that the file alone does. */
static struct policy_file *join(const struct config *config, struct policy_file *file, json_t *primed,
                                struct error *error)
{
    json_t *set = read_set(file->source, error);

    if (!set)
        return NULL;
    merge(set, primed, false);
    char *text = memory_or_abort(json_dumps(set, 0));
    struct policy_file *joined = policy_file_parse(config, ORIGIN, bytes_of_text(text), error);
    free(text);
    json_decref(set);
    if (joined) {
        file->users++;
        joined->unprimed = file;
        joined->primed = json_incref(primed);
    }
    return joined;
}

struct policy_file *primer_change(const struct config *config, struct policy_file *current, struct bytes text,
                                  bool deletes, struct error *error)
{
    json_t *primed = changed_set(current->primed, text, deletes, error);
    struct policy_file *joined =
        primed ? join(config, current->unprimed ? current->unprimed : current, primed, error) : NULL;

    json_decref(primed);
    return joined;
}

struct policy_file *primer_carry_over(const struct config *config, const struct policy_file *current,
                                      struct policy_file *file, struct error *error)
{
    if (!current->primed)
        return file;
    struct policy_file *joined = join(config, file, current->primed, error);
    policy_file_release(file);
    return joined;
}
