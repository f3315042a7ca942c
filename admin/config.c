/* `show config` and `reload`. */
#include <ctype.h>

#include "admin/reload.h"
#include "admin/render.h"

enum {
    INDENT = 2
};

/* What has no value is left out. */
// NOLINTBEGIN(misc-no-recursion): as deep as the configuration is
static bool is_empty(json_t *value)
{
    const char *key;
    json_t *member;

    json_object_foreach (value, key, member)
        if (!is_empty(member))
            return false;
    return json_is_null(value) || json_is_object(value) ||
           (json_is_array(value) && json_array_size(value) == 0);
}

static bool needs_no_quotes(const char *text)
{
    for (const char *next = text; *next; next++)
        if (!isalnum((unsigned char)*next) && (next == text ? *next != '/' : !strchr("/._-", *next)))
            return false;
    return strcasecmp(text, "null") != 0;
}

/* JSON is YAML too. */
static void print_flow(FILE *out, const json_t *value)
{
    if (json_is_array(value)) {
        for (size_t i = 0; i < json_array_size(value); i++) {
            fputs(i == 0 ? "[" : ", ", out);
            print_flow(out, json_array_get(value, i));
        }
        fputc(']', out);
    } else if (json_is_string(value) && needs_no_quotes(json_string_value(value))) {
        fputs(json_string_value(value), out);
    } else {
        json_dumpf(value, out, JSON_ENCODE_ANY | JSON_ENSURE_ASCII);
    }
}

static void print_map(FILE *out, json_t *map, int depth, bool is_item)
{
    const char *key;
    json_t *value;

    json_object_foreach (map, key, value) {
        if (is_empty(value))
            continue;
        bool has_maps = json_is_object(json_array_get(value, 0));
        fprintf(out, "%*s%s:%c", depth, is_item ? "- " : "", key,
                has_maps || json_is_object(value) ? '\n' : ' ');
        is_item = false;
        if (json_is_object(value)) {
            print_map(out, value, depth + INDENT, false);
        } else if (has_maps) {
            for (size_t i = 0; i < json_array_size(value); i++)
                print_map(out, json_array_get(value, i), depth + 2 * INDENT, true);
        } else {
            print_flow(out, value);
            fputc('\n', out);
        }
    }
}
// NOLINTEND(misc-no-recursion)

bool show_config(struct call *call)
{
    pthread_mutex_lock(&call->operation->lock);
    json_t *description = json_deep_copy(operation_config(call->operation)->description);
    pthread_mutex_unlock(&call->operation->lock);
    if (call->json)
        return render_object(call, description);
    print_map(call->out, description, 0, false);
    json_decref(description);
    return true;
}

bool reload(struct call *call)
{
    json_t *outcome = reload_configuration(call->operation, &call->error);

    return outcome && render_object(call, outcome);
}
