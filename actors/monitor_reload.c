/* A reload in two steps, since only a new session can fail. A session that stays does not go down. */
#include "actors/monitor.h"

enum {
    /* Sessions in one call. The others' packets are sent in between. */
    STEP = 32
};

enum mark {
    UNMARKED,
    NEW,
    LISTED
};

struct step {
    const struct config *config;
    uint32_t next;
    struct error *error;
    bool failed;
};

static struct neighbor *neighbor_of(struct monitor *monitor, const struct config_bfd *config)
{
    struct neighbor_key key = neighbor_key_of(config);
    struct neighbor *neighbor = table_find(&monitor->by_key, &key);

    return neighbor && !neighbor->leaves_at ? neighbor : NULL;
}

static void add_some(struct monitor *monitor, struct step *step)
{
    for (uint32_t end = MIN(step->next + STEP, step->config->bfd.count); step->next < end; step->next++) {
        const struct config_bfd *config = &step->config->bfd.items[step->next];
        if (neighbor_of(monitor, config))
            continue;
        step->failed = !monitor_add(monitor, config, step->error);
        if (step->failed)
            return;
        neighbor_of(monitor, config)->reload_mark = NEW;
    }
}

/* A new session may belong in a tunnel that comes with it. */
static void add_new(struct actor *actor, void *argument)
{
    const struct config *in_force = actor->config;
    struct step *step = argument;

    actor->config = step->config;
    add_some(monitor_of(actor), step);
    actor->config = in_force;
}

static void change_listed(struct actor *actor, void *argument)
{
    struct monitor *monitor = monitor_of(actor);
    struct step *step = argument;

    for (uint32_t end = MIN(step->next + STEP, step->config->bfd.count); step->next < end; step->next++) {
        const struct config_bfd *config = &step->config->bfd.items[step->next];
        struct neighbor *neighbor = neighbor_of(monitor, config);
        if (!neighbor)
            continue;
        neighbor->reload_mark = LISTED;
        neighbor->is_protected = config_tunnel_between(step->config, config->local, config->peer);
        monitor_change(monitor, neighbor, config);
    }
}

static void remove_marked(struct actor *actor, void *mark)
{
    LIST_FOR_EACH (neighbor, monitor_of(actor)->neighbors, struct neighbor, link) {
        if (neighbor->reload_mark == *(enum mark *)mark)
            monitor_remove(monitor_of(actor), neighbor);
        neighbor->reload_mark = UNMARKED;
    }
}

bool monitor_prepare_reload(struct node *node, const struct config *config, struct error *error)
{
    struct actor *actor = node->actors[node_monitor_lane(node)];
    struct step step = {.config = config, .error = error};

    if (config->bfd.count > 0 && !actor->is_running && !actor_start(actor, error))
        return false;
    while (step.next < config->bfd.count && !step.failed)
        actor_call(actor, add_new, &step);
    return !step.failed;
}

void monitor_finish_reload(struct node *node, const struct config *config, bool commits)
{
    struct actor *actor = node->actors[node_monitor_lane(node)];

    if (!actor->is_running)
        return;
    for (struct step step = {.config = config}; commits && step.next < config->bfd.count;)
        actor_call(actor, change_listed, &step);
    actor_call(actor, remove_marked, &(enum mark){commits ? UNMARKED : NEW});
}
