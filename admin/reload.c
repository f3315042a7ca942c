#include "admin/reload.h"

#include "actors/control.h"
#include "actors/ipsec_reload.h"
#include "actors/manager.h"
#include "actors/monitor.h"
#include "actors/policies.h"
#include "admin/reloadable.h"
#include "core/memory.h"

/* What the keys that stay rule out. */

/* The file's peers fit the file's addresses, but those stay as they are. */
static bool can_reach_peers(const struct config *config, struct error *error)
{
    FOR_EACH (peer, config->pfcp.peers)
        if (!address_is_set(address_pair_like(&config->pfcp.address, peer->address)))
            return error_set(error, "pfcp.peers: %s needs the new pfcp.address, and that needs a restart",
                             address_text(peer->address).text);
    return true;
}

static bool is_own(const struct config *config, struct address address)
{
    FOR_EACH (service, config->gtpu)
        if (address_equal(address_pair_like(&service->address, address), address))
            return true;
    return address_equal(address_pair_like(&config->pfcp.address, address), address);
}

/* Likewise its tunnels. An address that stays only for want of a restart must not lose its protection. */
static bool stays_protected(const struct config *current, const struct config *file,
                            const struct address_pair *own, struct error *error)
{
    for (unsigned family = 0; family < FAMILIES; family++) {
        struct address address = address_in_family(own, family);
        if (config_is_protected(current, address) && !config_is_protected(file, address) &&
            !is_own(file, address))
            return error_set(error, "ipsec: no tunnel would protect %s, which stays in use until a restart",
                             address_text(address).text);
    }
    return true;
}

static bool fits_addresses(const struct config *current, struct reloaded *next, struct error *error)
{
    FOR_EACH (service, current->gtpu)
        if (!stays_protected(current, &next->file, &service->address, error))
            return false;
    return stays_protected(current, &next->file, &current->pfcp.address, error) &&
           can_reach_peers(&next->in_force, error) && config_add_inner_service(&next->in_force, error);
}

/* Putting it in force. */

struct handover {
    struct config *own;
    const struct config *next;
};

static void reconfigure(struct actor *actor, void *argument)
{
    const struct handover *handover = argument;

    actor->config = handover->own;
    if (actor->lane == node_control_lane(actor->node)) {
        association_reconfigure(control_of(actor), handover->own, handover->next);
        transport_protect(control_of(actor));
        return;
    }
    *handover->own = *handover->next;
    if (actor->lane < handover->own->workers) {
        manager_of(actor)->context.config = handover->own;
        manager_protect_ports(manager_of(actor));
    }
}

/* An actor's copy stays where it is, so whatever points into it stays good. */
static void hand_to(struct operation *operation, unsigned lane, const struct config *next)
{
    if (!operation->actors_configs)
        operation->actors_configs = allocate((node_gateway_lane(operation->node) + 1) * sizeof *next);
    actor_visit(operation->node->actors[lane], reconfigure,
                &(struct handover){&operation->actors_configs[lane], next});
}

/* The gateway is last, since it may pass packets to a service that is new to the managers. */
static void hand_to_actors(struct operation *operation, const struct config *next)
{
    for (unsigned lane = 0; lane <= node_control_lane(operation->node); lane++)
        hand_to(operation, lane, next);
    hand_to(operation, node_monitor_lane(operation->node), next);
    hand_to(operation, node_gateway_lane(operation->node), next);
}

/*
 * The senders have the new selectors before a new tunnel exists, so what it covers is dropped until it is up.
 */
static bool apply_to_node(struct operation *operation, const struct config *next, struct error *error)
{
    struct node *node = operation->node;
    struct ipsec_reload ipsec = {.config = next};
    bool has_policy = next->policy.file[0] || node->actors[node_control_lane(node)]->config->policy.file[0];
    bool is_ready = ipsec_prepare_reload(node, &ipsec, error) && monitor_prepare_reload(node, next, error) &&
                    (!has_policy || policies_reload(node, next, error));

    monitor_finish_reload(node, next, is_ready);
    if (is_ready)
        hand_to_actors(operation, next);
    ipsec_finish_reload(node, &ipsec, is_ready);
    return is_ready;
}

static bool has_good_policy(const struct config *config, struct error *error)
{
    struct policy_file *file = policies_read(config, error);

    if (file)
        policy_file_release(file);
    return file;
}

static bool apply(struct operation *operation, struct reloaded *reloaded, struct error *error)
{
    const struct config *next = &reloaded->in_force;

    if (!fits_addresses(operation_config(operation), reloaded, error) ||
        !(operation->node ? apply_to_node(operation, next, error) : has_good_policy(next, error)))
        return false;
    log_set_level(next->log.level);
    log_set_format(next->log.format);
    return true;
}

void reload_set_node(struct operation *operation, struct node *node)
{
    struct error error;

    pthread_rwlock_wrlock(&operation->node_lock);
    operation->node = node;
    if (node && operation->reloaded != operation->pinned &&
        !apply_to_node(operation, operation_config(operation), &error))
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
        reloadable_merge(&next->in_force, operation_config(operation), &next->file, comparison);
        if (apply(operation, next, error))
            return next;
    }
    reloaded_free(next);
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
    if (operation->reloaded != operation->pinned)
        reloaded_free(operation->reloaded);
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

json_t *reload_configuration(struct operation *operation, struct error *error)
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

json_t *reload_policy_file(struct operation *operation, struct node *node, struct error *error)
{
    json_t *outcome = NULL;

    pthread_mutex_lock(&operation->reloading);
    const struct config *config = operation_config(operation);
    if (!config->policy.file[0])
        error_set(error, "there is no policy to reload: set policy.file, and run \"reload\"");
    else if (policies_reload(node, config, error))
        outcome = JSON_FIELDS({"reloaded", json_text(config->policy.file)});
    pthread_mutex_unlock(&operation->reloading);
    return outcome;
}
