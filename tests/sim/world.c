/* Time, chance and threads. */
#include "tests/sim/world.h"

#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "core/hash.h"
#include "core/memory.h"

#define WALL_AT_ZERO (1700000000 * SECOND)

struct world_hooks world_hooks;

static struct world {
    struct config config;
    struct node *node;
    nanos now;
    unsigned short chance[3];
    bool is_stalled[NODE_MAX_ACTORS];
} world;

nanos clock_now(void)
{
    return world.now;
}

nanos clock_wall(void)
{
    return WALL_AT_ZERO + world.now;
}

uint64_t random_u64(void)
{
    uint64_t high = (uint32_t)jrand48(world.chance);

    return high << 32 | (uint32_t)jrand48(world.chance);
}

bool actor_start(struct actor *actor, UNUSED struct error *error)
{
    actor->is_running = true;
    if (actor->type->start)
        actor->type->start(actor);
    return true;
}

void actor_stop(struct actor *actor)
{
    actor->is_running = false;
}

void actor_call(struct actor *actor, void (*function)(struct actor *actor, void *argument), void *argument)
{
    actor->now = world.now;
    if (actor->type->begin_round)
        actor->type->begin_round(actor);
    function(actor, argument);
    if (actor->type->end_round)
        actor->type->end_round(actor);
    actor_turn(actor, 0);
    /* A caller that waits for something calls again and again, so time must pass. */
    world_settle();
    world_step(world.now + MILLISECOND);
}

static struct actor *awake_actor(unsigned lane)
{
    struct actor *actor = world.node->actors[lane];

    return actor && actor->is_running && !world.is_stalled[lane] ? actor : NULL;
}

static bool has_work(struct actor *actor)
{
    bool has_mail = !mailbox_may_sleep(actor->mailbox);

    mailbox_awake(actor->mailbox);
    return has_mail || actor->postponed.count > 0 || world_has_input(actor->loop) ||
           actor_next_timer(actor) <= world.now ||
           ((actor->has_backlog || actor->holds_timers) && awake_actor(node_control_lane(world.node)));
}

void world_settle(void)
{
    for (;;) {
        struct actor *ready[NODE_MAX_ACTORS];
        unsigned count = 0;
        for (unsigned lane = 0; lane < node_actor_count(world.node); lane++)
            if (awake_actor(lane) && has_work(awake_actor(lane)))
                ready[count++] = awake_actor(lane);
        if (count == 0)
            return;
        actor_turn(ready[(random_u64() >> 32) % count], 0);
    }
}

void world_step(nanos limit)
{
    for (unsigned lane = 0; lane < node_actor_count(world.node); lane++) {
        nanos next = awake_actor(lane) ? actor_next_timer(awake_actor(lane)) : NEVER;
        limit = MIN(limit, next);
    }
    world.now = MAX(world.now, limit);
    world_settle();
}

void world_stall(unsigned lane, bool is_stalled)
{
    world.is_stalled[lane] = is_stalled;
}

static bool load_config(const char *yaml, struct error *error)
{
    int fd = memfd_create("config", 0);
    char path[32];

    dprintf(fd, "%s", yaml);
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    bool is_loaded = config_load(&world.config, path, error);
    close(fd);
    return is_loaded;
}

static void require(bool is_done, const struct error *error)
{
    if (!is_done) {
        fprintf(stderr, "%s\n", error->text);
        abort();
    }
}

void world_seed(uint64_t seed)
{
    memcpy(world.chance, (unsigned short[]){seed, seed >> 16, seed >> 32}, sizeof world.chance);
}

struct node *world_make(const struct config *config, const struct world_hooks *hooks, uint64_t seed)
{
    struct error error = {0};

    world.now = HOUR;
    memset(world.is_stalled, 0, sizeof world.is_stalled);
    world_seed(seed);
    world_hooks = *hooks;
    world.node = node_new(config, &error);
    require(world.node, &error);
    return world.node;
}

void world_begin(void)
{
    struct error error;

    require(node_start(world.node, &error), &error);
    world_settle();
}

struct node *world_start(const char *yaml, const struct world_hooks *hooks, uint64_t seed)
{
    struct error error;

    require(load_config(yaml, &error), &error);
    world_make(&world.config, hooks, seed);
    world_begin();
    return world.node;
}

void world_stop(void)
{
    memset(world.is_stalled, 0, sizeof world.is_stalled);
    node_stop(world.node);
}

void world_free(void)
{
    bool owns_config = world.node->config == &world.config;

    node_free(world.node);
    if (owns_config)
        config_free(&world.config);
}
