/* Sessions come back in the order of their making, so the newest again has an address that several name. */
#include <inttypes.h>

#include "actors/dispatch.h"
#include "actors/manager.h"
#include "actors/restore.h"
#include "actors/shared_meters.h"
#include "actors/trace.h"
#include "core/memory.h"
#include "session/image.h"

static int by_key(const void *key, const void *item)
{
    uint64_t left = *(const uint64_t *)key, right = ((const struct store_item *)item)->key;

    return (left > right) - (left < right);
}

static bool read_session(struct restoration *restoration, struct owned_session *owned, struct bytes image)
{
    uint64_t key = stored_key(STORED_RUNNING, owned->saving->number);
    const struct store_item *running =
        bsearch(&key, restoration->contents.items, restoration->contents.count, sizeof *running, by_key);
    struct image_context context = restoration->context;

    owned->saving->has_running_part = context.is_running_part = running != NULL;
    return image_read(image, &owned_session_form, owned, &restoration->context) &&
           (!running || image_read(running->value, &owned_session_form, owned, &context));
}

/* Its usage goes to the record file once the node runs. */
static void end_session(struct manager *manager, struct owned_session *owned)
{
    struct session_news_message *news = manager_news(manager, owned, 0);

    log_limited(LOG_WARNING, "session %#" PRIx64 " is not restored: its tunnel or address cannot be its own",
                owned->address.seid);
    manager_end_session(manager, owned, COUNT_ENDED_NOT_RESTORED, news);
    manager_send_news(manager, news);
}

/* Managers do not wait for each other, so a session can be stored before the end of one that made room for
 * it. */
static void end_rivals(struct manager *manager, const struct rules *rules)
{
    struct node *node = manager->actor.node;
    claim_list wanted = {0};

    claims_of(rules, &manager->context.arena, &wanted);
    FOR_EACH (claim, wanted) {
        const struct directory_entry *rival = directory_find(node->directory, &claim->key);
        if (rival && claim->key.kind != CLAIM_REMOTE_TUNNEL)
            end_session(manager_of(node->actors[rival->worker]), rival->session);
    }
}

static bool claim(struct manager *manager, struct owned_session *owned, struct change *change)
{
    if (manager_claim(manager, owned, change))
        return true;
    end_rivals(manager, change->rules);
    return manager_claim(manager, owned, change);
}

static bool install(struct manager *manager, struct owned_session *owned)
{
    struct change change = {.context = &manager->context, .session = &owned->session};

    arena_reset(&manager->context.arena);
    if (table_find(&manager->sessions, &owned->address.seid) || !change_prepare_restored(&change)) {
        change_abandon(&change);
        return false;
    }
    directory_enter(manager->actor.node->directory, manager->actor.lane);
    bool is_claimed = claim(manager, owned, &change);
    shared_meters_join(manager->actor.node->meters, change.rules, owned->address.association);
    change_commit_restored(&change);
    manager_keep_session(manager, owned);
    /* Set anew, so that the node counts it. */
    bool is_monitored = owned->is_monitored;
    owned->is_monitored = false;
    trace_set_monitored(manager, owned, is_monitored);
    manager_attend(manager, owned);
    manager_note_stored(manager, owned);
    if (!is_claimed)
        end_session(manager, owned);
    directory_leave();
    return true;
}

bool restore_session(struct restoration *restoration, uint64_t number, struct bytes image)
{
    struct control *control = restoration->control;
    struct owned_session *owned = allocate(sizeof *owned + sizeof *owned->saving);
    struct error *error = restoration->context.error;

    owned->saving->number = number;
    struct peer *peer = read_session(restoration, owned, image)
                            ? restore_find_peer(restoration, owned->address.association)
                            : NULL;
    unsigned worker = node_worker_of(restoration->node, owned->address.seid);
    if (peer && control->sessions == control->config->max_sessions) {
        error_set(error, "it has more sessions than max_sessions allows");
    } else if (peer && !install(manager_of(restoration->node->actors[worker]), owned)) {
        error_set(error, "the rules of session %#" PRIx64 " do not fit this configuration, or the memory",
                  owned->address.seid);
    } else if (peer) {
        dispatch_count_sessions(control, peer, worker, 1);
        return true;
    }
    free(owned);
    return false;
}
