/* The keeper has a thread of its own, so that a slow store delays no packet and no heartbeat. */
#include "actors/keeping.h"
#include "actors/redundancy.h"
#include "core/memory.h"

static void receive(struct actor *actor, struct message *message)
{
    struct commit_message *commit = (struct commit_message *)message;
    struct store *store = actor->node->redundancy->store;

    commit->outcome = store->type->commit(store, &commit->entries, &commit->error);
    if (commit->outcome != STORE_FAILED)
        store_entries_free(&commit->entries);
    redundancy_note_commit(actor->node->redundancy, commit->outcome);
    actor_send(actor, node_control_lane(actor->node), message);
}

bool keeper_make(struct node *node, struct error *error)
{
    static const struct actor_type type = {.name = "keeper", .free = actor_free, .receive = receive};

    return actor_init(allocate(sizeof(struct actor)), &type, node, node_keeper_lane(node), 0, 1, error);
}
