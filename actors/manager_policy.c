/* A new policy reaches the sessions that use one, a few in each round. */
#include <inttypes.h>

#include "actors/manager.h"
#include "actors/policies.h"

enum {
    WALK_SLOTS = 1024,
    WALK_PDRS = 1024, /* that are compiled anew */
};

/* Returns how many PDRs that took. */
static uint32_t renew(struct manager *manager, struct owned_session *owned)
{
    struct session_context *context = &manager->context;
    const struct rules *rules = owned->session.rules;
    bool is_outdated = rules->rare->policy_stamp && rules->rare->policy_stamp != context->policy->file->stamp;

    if (!is_outdated && rules->rare->applications.count == 0)
        return 0;
    session_wake_by(&owned->session, context->now);
    manager_attend(manager, owned);
    if (!is_outdated)
        return 1;
    if (!manager_recompile(manager, owned)) {
        context->counters[COUNT_POLICY_UNFIT]++;
        log_limited(LOG_WARNING,
                    "session %#" PRIx64 " keeps its old rules: those of the new policy exceed its limits",
                    owned->address.seid);
    }
    manager_attend(manager, owned);
    manager_release_buffer(manager, owned);
    return owned->session.rules->pdrs.count;
}

/* It goes round from where it was, so that a stream of changes starves no session. */
static void walk_on(struct timer *timer, void *actor)
{
    struct manager *manager = manager_of(actor);
    struct policy_walk *walk = &manager->policy_walk;

    for (uint32_t slots = 0, pdrs = 0; walk->slots_left > 0 && slots < WALK_SLOTS && pdrs < WALK_PDRS;
         slots++) {
        struct owned_session *owned = manager->slots[walk->next_slot];
        pdrs += owned ? renew(manager, owned) : 0;
        walk->next_slot = (walk->next_slot + 1) % walk->slot_count;
        walk->slots_left--;
    }
    /* Just after now, so in the next round. */
    if (walk->slots_left > 0)
        timer_start(&manager->actor.timers, timer, manager->actor.now + 1, walk_on);
}

void manager_take_policy(struct manager *manager, struct policy_message *message)
{
    struct policy_walk *walk = &manager->policy_walk;

    policy_release(manager->context.policy);
    manager->context.policy = message->policy;
    walk->slots_left = walk->slot_count = manager->slot_count;
    timer_start(&manager->actor.timers, &walk->timer, manager->actor.now, walk_on);
    actor_send(&manager->actor, node_control_lane(manager->actor.node), &message->header);
}
