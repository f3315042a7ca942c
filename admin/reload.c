/*
 * A reload changes the keys of the table below. The configuration in force is then the first one with those
 * keys replaced, and the managers and the control thread each get a copy. Whatever can fail comes first.
 */
#include "actors/control.h"
#include "actors/ipsec_reload.h"
#include "actors/manager.h"
#include "actors/monitor.h"
#include "actors/policies.h"
#include "admin/operation.h"
#include "core/memory.h"

struct reloaded {
    struct config file;     /* as it was read */
    struct config in_force; /* owns only its description */
    /* In force, with the subnets of the first configuration. */
    struct config_tunnel tunnels[CONFIG_MAX_TUNNELS];
};

#define RELOADS(member)                                                                \
    {                                                                                  \
#member, offsetof(struct config, member), sizeof(((struct config *)0)->member) \
    }

static const struct reloadable {
    const char *path;
    size_t offset, size;
} reloadable[] = {
    RELOADS(pfcp.peers),
    RELOADS(pfcp.retransmit),
    RELOADS(pfcp.heartbeat),
    RELOADS(pfcp.path_failure),
    RELOADS(bfd),
    RELOADS(log),
    RELOADS(snmp),
};

void operation_init(struct operation *operation, const struct config *config, const char *config_path,
                    struct redundancy *redundancy)
{
    *operation = (struct operation){.first = config,
                                    .redundancy = redundancy,
                                    .config_path = config_path,
                                    .started = clock_now(),
                                    .started_wall = clock_wall(),
                                    .loaded_wall = clock_wall(),
                                    .needs_restart = json_array()};
    pthread_rwlock_init(&operation->node_lock, NULL);
    pthread_mutex_init(&operation->reloading, NULL);
    pthread_mutex_init(&operation->lock, NULL);
}

static void free_reloaded(struct reloaded *reloaded)
{
    if (!reloaded)
        return;
    json_decref(reloaded->in_force.description);
    config_free(&reloaded->file);
    free(reloaded);
}

void operation_destroy(struct operation *operation)
{
    free_reloaded(operation->reloaded);
    json_decref(operation->needs_restart);
    json_decref(operation->baselines);
    free(operation->actors_configs);
}

const struct config *operation_config(const struct operation *operation)
{
    return operation->reloaded ? &operation->reloaded->in_force : operation->first;
}

/* What differs. */

struct comparison {
    json_t *changed, *needs_restart;
    bool has_same_tunnels;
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
        if (is_reloadable(path.text) || (strcmp(path.text, "ipsec") == 0 && comparison->has_same_tunnels)) {
            json_array_append_new(comparison->changed, json_string(path.text));
            json_object_set_new(in_force, key, json_deep_copy(value));
        } else {
            name_differences(comparison, path.text, json_object_get(in_force, key), value);
        }
    }
}
// NOLINTEND(misc-no-recursion)

static bool are_same_tunnels(const json_t *these, const json_t *those)
{
    static const char *const keys[] = {"name", "local", "peer", "local_subnet", "peer_subnet"};

    for (size_t i = 0; i < json_array_size(these); i++)
        for (size_t key = 0; key < COUNT_OF(keys); key++)
            if (!json_equal(json_object_get(json_array_get(these, i), keys[key]),
                            json_object_get(json_array_get(those, i), keys[key])))
                return false;
    return json_array_size(these) == json_array_size(those);
}

static void merge_tunnels(struct reloaded *next, const struct operation *operation, bool takes_new)
{
    const struct config_tunnel *first = operation->first->ipsec.items;
    const struct config_tunnel *old = operation->reloaded ? operation->reloaded->tunnels : first;

    for (uint32_t i = 0; i < operation->first->ipsec.count; i++) {
        struct config_tunnel *tunnel =
            memcpy(&next->tunnels[i], takes_new ? &next->file.ipsec.items[i] : &old[i], sizeof *tunnel);
        tunnel->local_subnet.items = first[i].local_subnet.items;
        tunnel->peer_subnet.items = first[i].peer_subnet.items;
    }
}

static void merge(struct reloaded *next, const struct operation *operation, struct comparison *comparison)
{
    const struct config *current = operation_config(operation);

    comparison->has_same_tunnels = are_same_tunnels(json_object_get(current->description, "ipsec"),
                                                    json_object_get(next->file.description, "ipsec"));
    merge_tunnels(next, operation, comparison->has_same_tunnels);
    next->in_force = *current;
    next->in_force.description = json_deep_copy(current->description);
    for (const struct reloadable *key = reloadable; key < reloadable + COUNT_OF(reloadable); key++)
        memcpy((char *)&next->in_force + key->offset, (char *)&next->file + key->offset, key->size);
    compare_maps(comparison, "", next->in_force.description, next->file.description);
}

/* Putting it in force. */

/* The file's peers fit the file's addresses, but those stay as they are. */
static bool can_reach_peers(const struct config *config, struct error *error)
{
    FOR_EACH (peer, config->pfcp.peers)
        if (!address_is_set(address_pair_like(&config->pfcp.address, peer->address)))
            return error_set(error, "pfcp.peers: %s needs the new pfcp.address, and that needs a restart",
                             address_text(peer->address).text);
    return true;
}

struct handover {
    struct config *own;
    const struct config *next;
};

static void reconfigure(struct actor *actor, void *argument)
{
    const struct handover *handover = argument;

    if (actor->lane == node_control_lane(actor->node)) {
        association_reconfigure(control_of(actor), handover->own, handover->next);
        return;
    }
    *handover->own = *handover->next;
    manager_of(actor)->context.config = handover->own;
}

/* An actor's copy stays where it is, so whatever points into it stays good. */
static void hand_to_actors(struct operation *operation, const struct config *next)
{
    unsigned count = node_control_lane(operation->node) + 1;

    if (!operation->actors_configs)
        operation->actors_configs = allocate(count * sizeof *operation->actors_configs);
    for (unsigned lane = 0; lane < count; lane++)
        actor_call(operation->node->actors[lane], reconfigure,
                   &(struct handover){&operation->actors_configs[lane], next});
}

static bool apply_to_node(struct operation *operation, const struct reloaded *reloaded, struct error *error)
{
    const struct config *next = &reloaded->in_force;
    struct node *node = operation->node;
    struct ipsec_reload ipsec = {.tunnels = reloaded->tunnels};
    bool is_ready = ipsec_prepare_reload(node, &ipsec, error) && monitor_prepare_reload(node, next, error) &&
                    (!next->policy.file[0] || policies_reload(node, error));

    monitor_finish_reload(node, next, is_ready);
    ipsec_finish_reload(node, &ipsec, is_ready);
    if (is_ready)
        hand_to_actors(operation, next);
    return is_ready;
}

static bool has_good_policy(const struct config *config, struct error *error)
{
    struct policy_file *file = policies_read(config, error);

    if (file)
        policy_file_release(file);
    return file;
}

static bool apply(struct operation *operation, const struct reloaded *reloaded, struct error *error)
{
    const struct config *next = &reloaded->in_force;

    if (!can_reach_peers(next, error) ||
        !(operation->node ? apply_to_node(operation, reloaded, error) : has_good_policy(next, error)))
        return false;
    log_set_level(next->log.level);
    log_set_format(next->log.format);
    return true;
}

void operation_set_node(struct operation *operation, struct node *node)
{
    struct error error;

    pthread_rwlock_wrlock(&operation->node_lock);
    operation->node = node;
    if (node && operation->reloaded && !apply_to_node(operation, operation->reloaded, &error))
        log_error("what was reloaded is not in force: %s", error.text);
    pthread_mutex_lock(&operation->lock);
    json_decref(operation->baselines);
    operation->baselines = NULL;
    operation->cleared_wall = 0;
    pthread_mutex_unlock(&operation->lock);
    pthread_rwlock_unlock(&operation->node_lock);
}

static struct reloaded *load(struct operation *operation, struct comparison *comparison, struct error *error)
{
    struct reloaded *next = allocate(sizeof *next);

    if (config_load(&next->file, operation->config_path, error)) {
        merge(next, operation, comparison);
        if (apply(operation, next, error))
            return next;
    }
    free_reloaded(next);
    return NULL;
}

static struct error list_text(const json_t *keys)
{
    struct error list = {""};

    for (size_t i = 0; i < json_array_size(keys); i++)
        schema_list_word(&list, json_string_value(json_array_get(keys, i)));
    return list;
}

static void keep(struct operation *operation, struct reloaded *next, const struct comparison *comparison)
{
    pthread_mutex_lock(&operation->lock);
    free_reloaded(operation->reloaded);
    operation->reloaded = next;
    operation->loaded_wall = clock_wall();
    operation->reload_error.text[0] = '\0';
    json_decref(operation->needs_restart);
    operation->needs_restart = json_deep_copy(comparison->needs_restart);
    pthread_mutex_unlock(&operation->lock);
    if (json_array_size(comparison->needs_restart) > 0)
        log_warning("these keys need a restart, and keep their old values: %s",
                    list_text(comparison->needs_restart).text);
    log_info("reloaded%s%s", json_array_size(comparison->changed) > 0 ? ": " : "",
             list_text(comparison->changed).text);
}

json_t *operation_reload(struct operation *operation, struct error *error)
{
    struct comparison comparison = {.changed = json_array(), .needs_restart = json_array()};
    json_t *outcome =
        JSON_FIELDS({"changed", comparison.changed}, {"needs_restart", comparison.needs_restart});

    pthread_rwlock_rdlock(&operation->node_lock);
    pthread_mutex_lock(&operation->reloading);
    struct reloaded *next = load(operation, &comparison, error);
    if (next) {
        keep(operation, next, &comparison);
    } else {
        pthread_mutex_lock(&operation->lock);
        operation->reload_error = *error;
        pthread_mutex_unlock(&operation->lock);
        log_error("the reload failed, and nothing has changed: %s", error->text);
        json_decref(outcome);
    }
    pthread_mutex_unlock(&operation->reloading);
    pthread_rwlock_unlock(&operation->node_lock);
    return next ? outcome : NULL;
}
