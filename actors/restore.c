#include "actors/restore.h"

#include "actors/heartbeat.h"
#include "actors/manager.h"
#include "core/memory.h"

enum {
    ARENA_SIZE = 256 << 20 /* address space. The largest account has a few megabytes. */
};

struct peer *restore_find_peer(struct restoration *restoration, unsigned slot)
{
    struct peer *peer = &restoration->control->peers.slots[slot];

    if (peer->state == PEER_FREE)
        error_set(restoration->context.error, "it is damaged (a session has no association)");
    return peer->state == PEER_FREE ? NULL : peer;
}

static bool restore_identity(struct restoration *restoration, UNUSED uint64_t number, struct bytes image)
{
    struct node *node = restoration->node;
    struct stored_node stored;

    if (!image_read(image, &stored_node_form, &stored, &restoration->context))
        return false;
    if (memcmp(&stored.id, &node->id, sizeof node->id) != 0)
        return error_set(restoration->context.error, "it is that of the node %s, and this is %s",
                         pfcp_node_id_text(&stored.id).text, pfcp_node_id_text(&node->id).text);
    node->recovery_time = stored.recovery_time;
    restoration->control->peers.nobody.epoch = stored.released_epoch;
    return true;
}

static bool restore_association(struct restoration *restoration, uint64_t slot, struct bytes image)
{
    struct peers *peers = &restoration->control->peers;

    if (slot >= MAX_ASSOCIATIONS)
        return error_set(restoration->context.error, "it has more associations than this release can have");
    peers->slots[slot].slot = (uint8_t)slot;
    peers->count = (unsigned)slot + 1;
    return image_read(image, &peer_form, &peers->slots[slot], &restoration->context);
}

static bool restore_answers(struct restoration *restoration, uint64_t number, struct bytes image)
{
    struct control *control = restoration->control;
    struct keeping *keeping = &control->keeping;
    struct stored_answers stored;

    if (keeping->next_answers == 1)
        keeping->first_answers = number;
    keeping->next_answers = keeping->stored_answers = number + 1;
    if (!image_read(image, &stored_answers_form, &stored, &restoration->context))
        return false;
    FOR_EACH (answer, stored.all) {
        struct peer *peer = answer->association < MAX_ASSOCIATIONS
                                ? &control->peers.slots[answer->association]
                                : &control->peers.nobody;
        nanos answered_at = MIN(answer->answered_at, control->actor.now);
        if (!answer->key || answer->epoch != peer->epoch ||
            control->actor.now - answered_at >= control->answers.life ||
            table_find(&control->answers.transactions, answer->key))
            continue;
        struct transaction *transaction = answers_add(&control->answers, answer->key);
        transaction->peer = peer;
        transaction->stored_as = number;
        answers_set(transaction, answer->answer, answer->cause);
        answers_keep(control, transaction, answered_at);
    }
    return true;
}

/* It is read with others. */
static bool skip(UNUSED struct restoration *restoration, UNUSED uint64_t number, UNUSED struct bytes image)
{
    return true;
}

static bool restore_item(struct restoration *restoration, const struct store_item *item)
{
    static restore_step *const steps[STORED_KIND_LIMIT] = {
        [STORED_NODE] = restore_identity,
        [STORED_ASSOCIATION] = restore_association,
        [STORED_SESSION] = restore_session,
        [STORED_RUNNING] = skip,
        [STORED_ACCOUNT] = restore_account,
        [STORED_FILING] = restore_filing,
        [STORED_ANSWERS] = restore_answers,
        [STORED_APPLICATION] = skip,
        [STORED_PRIMED] = skip,
        [STORED_PRIMING_PART] = restore_priming_part,
    };
    uint64_t kind = item->key >> STORED_NUMBER_BITS;

    arena_reset(restoration->context.arena);
    if (kind >= STORED_KIND_LIMIT || !steps[kind])
        return error_set(restoration->context.error,
                         "a newer release of Ringway wrote it (it has an entry of kind %u)", (unsigned)kind);
    return steps[kind](restoration, stored_number(item->key), item->value);
}

/* What was acknowledged last may be missing, and only a new time stamp can tell the control planes so. */
static void end_all_sessions(struct control *control)
{
    struct node *node = control->actor.node;
    uint32_t now = pfcp_time_stamp(clock_wall());

    log_error(
        "the host has failed, so the last changes may be missing: ending the %u stored sessions. To survive "
        "that, set state.sync",
        control->sessions);
    node->recovery_time = pfcp_time_is_later(now, node->recovery_time) ? now : node->recovery_time + 1;
    FOR_EACH_PEER (peer, &control->peers)
        peers_remove(control, peer, COUNT_ENDED_NOT_RESTORED);
}

static void resume_associations(struct control *control)
{
    unsigned count = 0;

    FOR_EACH_PEER (peer, &control->peers) {
        if (!peer_is_associated(peer)) {
            peers_remove(control, peer, COUNT_ENDED_PATH_FAILURE);
            continue;
        }
        association_check_listing(control, peer);
        heartbeat_start(control, peer);
        count++;
    }
    log_info("restored %u sessions of %u associations", control->sessions, count);
}

static void set_clocks(struct restoration *restoration)
{
    struct node *node = restoration->node;

    restoration->control->actor.now = restoration->context.now = clock_now();
    restoration->context.wall = clock_wall();
    for (unsigned worker = 0; worker < node->config->workers; worker++) {
        struct manager *manager = manager_of(node->actors[worker]);
        manager->actor.now = manager->context.now = restoration->context.now;
        manager->context.wall = restoration->context.wall;
    }
}

/* So that the numbers of new entries are no stored one's. */
static void count_on(struct node *node, store_contents contents)
{
    FOR_EACH (item, contents)
        if (item->key >> STORED_NUMBER_BITS != STORED_APPLICATION)
            node->last_number = MAX(node->last_number, stored_number(item->key));
}

bool restore_node(struct node *node, const struct store *store, store_contents contents, struct error *error)
{
    struct arena arena;
    struct restoration restoration = {node, control_of(node->actors[node_control_lane(node)]), contents,
                                      .context = {.config = node->config, .arena = &arena, .error = error}};
    bool is_well = arena_init(&arena, ARENA_SIZE) || error_set(error, "out of memory");

    set_clocks(&restoration);
    count_on(node, contents);
    if (contents.count > 0 && contents.items[0].key != stored_key(STORED_NODE, 0))
        is_well = error_set(error, "it is damaged (it does not say whose it is)");
    is_well = is_well && restore_policy(&restoration);
    FOR_EACH (item, contents)
        is_well = is_well && restore_item(&restoration, item);
    arena_destroy(&arena);
    restore_finish_usage(&restoration);
    if (is_well && store->may_lag)
        end_all_sessions(restoration.control);
    else if (is_well && contents.count > 0)
        resume_associations(restoration.control);
    return is_well;
}
