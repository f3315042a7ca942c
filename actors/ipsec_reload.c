/* Only this file changes what a slot holds, so it may read that from outside the slot's actors. */
#include "actors/ipsec_reload.h"

#include <sodium.h>
#include <sys/prctl.h>

#include "actors/ipsec.h"

static struct actor *gateway_in(const struct node *node)
{
    return node->actors[node_gateway_lane(node)];
}

static struct sa_actor *sa_in(const struct node *node, unsigned slot)
{
    return sa_actor_of(node->actors[node_sa_lane(node, slot)]);
}

/* What can fail. */

struct opening {
    const struct config *config;
    struct error *error;
    bool failed;
};

static void open_in_gateway(struct actor *actor, void *argument)
{
    struct gateway *gateway = gateway_of(actor);
    struct opening *opening = argument;

    while (gateway->tunnel_count < opening->config->ipsec.count)
        gateway_add_slot(gateway);
    FOR_EACH (tunnel, opening->config->ipsec)
        opening->failed = opening->failed || !gateway_listen(gateway, tunnel->local, opening->error);
}

static bool wake_gateway(struct node *node, struct error *error)
{
    bool node_runs = node->actors[node_control_lane(node)]->is_running;

    /* Guarded memory stays out of a core dump, but a key in use is in registers and on a stack too. */
    prctl(PR_SET_DUMPABLE, 0);
    return cipher_init(error) &&
           (!node_runs || gateway_in(node)->is_running || actor_start(gateway_in(node), error));
}

bool ipsec_prepare_reload(struct node *node, struct ipsec_reload *reload, struct error *error)
{
    const struct config *config = reload->config;
    struct opening opening = {config, .error = error};

    if (config->ipsec.count == 0)
        return true;
    if (!wake_gateway(node, error))
        return false;
    for (unsigned i = 0; i < config->ipsec.count; i++)
        if (!(reload->keys[i] = secret_key_read(config->ipsec.items[i].psk_file, error)))
            return false;
    actor_visit(gateway_in(node), open_in_gateway, &opening);
    while (!opening.failed && node->sa_actors < config->ipsec.count) {
        if (!sa_actor_make(node, node->sa_actors, error))
            return false;
        node->sa_actors++;
    }
    return !opening.failed;
}

/* What each slot is to hold. */

struct plan {
    const struct config_tunnel *config; /* NULL for nothing */
    struct secret_key **key;            /* the SA actor may take it */
    unsigned slot;
    bool has_same_ends, keeps_sas, encapsulates;
};

static bool has_ends_of(const struct sa_actor *sa, const struct config_tunnel *tunnel)
{
    const struct config_tunnel *own = &sa->settings.config;

    return sa->ike && address_equal(own->local, tunnel->local) && address_equal(own->peer, tunnel->peer);
}

/* All that the peer could notice, as bytes that can be compared. */
static void copy_essence(struct tunnel_settings *essence, const struct config_tunnel *tunnel)
{
    tunnel_settings_copy(essence, tunnel);
    memset(essence->config.name, 0, sizeof essence->config.name);
    memset(essence->config.psk_file, 0, sizeof essence->config.psk_file);
    essence->config.local_subnet.items = essence->config.peer_subnet.items = NULL;
}

static bool is_as_before(const struct sa_actor *sa, const struct config_tunnel *tunnel,
                         const struct secret_key *key)
{
    struct tunnel_settings before, after;

    copy_essence(&before, &sa->settings.config);
    copy_essence(&after, tunnel);
    return sodium_memcmp(&before, &after, sizeof after) == 0 && key->length == sa->psk->length &&
           sodium_memcmp(key->data, sa->psk->data, key->length) == 0;
}

static bool keep_slot(const struct node *node, struct plan *plans, const struct config_tunnel *tunnel,
                      struct secret_key **key)
{
    for (unsigned slot = 0; slot < node->sa_actors; slot++) {
        if (has_ends_of(sa_in(node, slot), tunnel)) {
            plans[slot] = (struct plan){tunnel, key, slot, .has_same_ends = true,
                                        .keeps_sas = is_as_before(sa_in(node, slot), tunnel, *key)};
            return true;
        }
    }
    return false;
}

static void make_plans(const struct node *node, struct ipsec_reload *reload, struct plan *plans)
{
    const struct config_tunnel *tunnels = reload->config->ipsec.items;
    unsigned count = reload->config->ipsec.count;
    bool has_slot[CONFIG_MAX_TUNNELS];

    for (unsigned slot = 0; slot < CONFIG_MAX_TUNNELS; slot++)
        plans[slot] = (struct plan){.slot = slot};
    for (unsigned i = 0; i < count; i++)
        has_slot[i] = keep_slot(node, plans, &tunnels[i], &reload->keys[i]);
    for (unsigned i = 0, slot = 0; i < count; i++) {
        if (has_slot[i])
            continue;
        while (plans[slot].config)
            slot++;
        plans[slot] = (struct plan){&tunnels[i], &reload->keys[i], .slot = slot};
    }
}

/* Carrying it out. */

static void do_nothing(UNUSED struct actor *actor, UNUSED void *unused)
{
}

static void leave(const struct node *node, const struct plan *plan)
{
    struct sa_actor *sa = sa_in(node, plan->slot);

    log_info("IPsec tunnel %s %s", sa->settings.config.name,
             plan->has_same_ends ? "has a new key or new settings, and is negotiated anew" : "is removed");
    actor_visit(&sa->actor, sa_actor_leave, NULL);
    /* One call may overtake the SA actor's last words, which need the old settings. A second cannot. */
    actor_visit(gateway_in(node), do_nothing, NULL);
}

static void change_end(struct actor *actor, void *argument)
{
    struct plan *plan = argument;
    struct tunnel_end *end = gateway_of(actor)->tunnels[plan->slot];

    if (!plan->has_same_ends)
        gateway_vacate(end);
    if (!plan->config)
        return;
    gateway_fill(end, plan->config);
    plan->encapsulates = plan->config->udp_encapsulation || !end->local->sockets[GATEWAY_RAW].output;
}

static void change_sa(struct actor *actor, void *argument)
{
    const struct plan *plan = argument;

    if (plan->keeps_sas) {
        tunnel_settings_copy(&sa_actor_of(actor)->settings, plan->config);
        return;
    }
    sa_actor_begin(sa_actor_of(actor), plan->config, *plan->key, plan->encapsulates);
    *plan->key = NULL;
}

/* All that leave do so first, so that their SAs are gone before another tunnel covers their traffic. */
static void commit(struct node *node, struct ipsec_reload *reload)
{
    struct plan plans[CONFIG_MAX_TUNNELS], *end = plans + node->sa_actors;

    make_plans(node, reload, plans);
    for (const struct plan *plan = plans; plan < end; plan++)
        if (sa_in(node, plan->slot)->ike && !plan->keeps_sas)
            leave(node, plan);
    for (struct plan *plan = plans; plan < end; plan++)
        actor_visit(gateway_in(node), change_end, plan);
    for (struct plan *plan = plans; plan < end; plan++)
        if (plan->config)
            actor_visit(&sa_in(node, plan->slot)->actor, change_sa, plan);
}

static void close_unused(struct actor *actor, UNUSED void *unused)
{
    gateway_close_unused(gateway_of(actor));
}

void ipsec_finish_reload(struct node *node, struct ipsec_reload *reload, bool commits)
{
    if (commits)
        commit(node, reload);
    actor_visit(gateway_in(node), close_unused, NULL);
    for (unsigned i = 0; i < CONFIG_MAX_TUNNELS; i++)
        secret_free(reload->keys[i]);
}
