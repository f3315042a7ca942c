#include "admin/reloadable.h"

#define RELOADS(member)                                                                \
    {                                                                                  \
#member, offsetof(struct config, member), sizeof(((struct config *)0)->member) \
    }

static const struct reloadable {
    const char *path;
    size_t offset, size;
} reloadable[] = {
    RELOADS(pfcp.peers), RELOADS(pfcp.retransmit), RELOADS(pfcp.heartbeat), RELOADS(pfcp.path_failure),
    RELOADS(bfd),        RELOADS(ipsec),           RELOADS(policy.file),    RELOADS(log),
    RELOADS(snmp),
};

static bool is_reloadable(const char *path)
{
    for (size_t i = 0; i < COUNT_OF(reloadable); i++)
        if (strcmp(path, reloadable[i].path) == 0)
            return true;
    return false;
}

// NOLINTBEGIN(misc-no-recursion): as deep as the configuration is
static void compare_maps(struct comparison *comparison, const char *parent, json_t *in_force, json_t *wanted);

static void name_differences(struct comparison *comparison, const char *path, json_t *in_force,
                             json_t *wanted)
{
    size_t length = json_array_size(wanted);
    struct error item;

    if (json_is_object(wanted)) {
        compare_maps(comparison, path, in_force, wanted);
    } else if (json_is_object(json_array_get(wanted, 0)) && json_array_size(in_force) == length) {
        for (size_t i = 0; i < length; i++) {
            error_set(&item, "%.400s[%zu]", path, i);
            compare_maps(comparison, item.text, json_array_get(in_force, i), json_array_get(wanted, i));
        }
    } else {
        json_array_append_new(comparison->needs_restart, json_string(path));
    }
}

/* `in_force` takes the values that can be reloaded. */
static void compare_maps(struct comparison *comparison, const char *parent, json_t *in_force, json_t *wanted)
{
    const char *key;
    json_t *value;
    struct error path;

    json_object_foreach (wanted, key, value) {
        if (json_equal(value, json_object_get(in_force, key)))
            continue;
        error_set(&path, "%.400s%s%s", parent, parent[0] ? "." : "", key);
        if (is_reloadable(path.text)) {
            json_array_append_new(comparison->changed, json_string(path.text));
            json_object_set_new(in_force, key, json_deep_copy(value));
        } else {
            name_differences(comparison, path.text, json_object_get(in_force, key), value);
        }
    }
}
// NOLINTEND(misc-no-recursion)

void reloadable_merge(struct config *next, const struct config *current, const struct config *file,
                      struct comparison *comparison)
{
    *next = *current;
    next->description = json_deep_copy(current->description);
    for (const struct reloadable *key = reloadable; key < reloadable + COUNT_OF(reloadable); key++)
        memcpy((char *)next + key->offset, (const char *)file + key->offset, key->size);
    compare_maps(comparison, "", next->description, file->description);
}
