#include "actors/manager_state.h"

#include <stdlib.h>
#include <unistd.h>

#include "actors/manager.h"
#include "actors/stored.h"

enum {
    SAVED_IN_A_ROUND = 256
};

/* A change is stored when it is this old, give or take a step. The rest of the second is for its commit. */
#define SAVE_AGE (850 * MILLISECOND)
#define SAVE_STEP (50 * MILLISECOND)

static struct owned_session *owner_of(struct session_saving *saving)
{
    return CONTAINER_OF(saving, struct owned_session, saving);
}

void manager_note_stored(struct manager *manager, struct owned_session *owned)
{
    if (!manager->saving.is_on)
        return;
    if (owned->saving->changed_at)
        list_remove(&manager->saving.changed, &owned->saving->link);
    owned->saving->changed_at = 0;
    /*
     * No session is due then, so its next packet leads to manager_follow_up(), and the others cost nothing.
     */
    owned->is_as_stored = true;
}

static void add_entry(struct manager *manager, const struct owned_session *owned, enum stored_kind kind,
                      bool is_first, struct list *entries)
{
    const struct session_context *own = &manager->context;
    struct image_context context = {own->config, own->now, own->wall,
                                    .is_running_part = kind == STORED_RUNNING};
    struct store_entry *entry =
        stored_entry(&manager->saving.scratch, stored_key(kind, owned->saving->number), &owned_session_form,
                     owned, &context);

    entry->is_first = is_first;
    list_append(entries, &entry->link);
}

static void drop_running_part(struct session_saving *saving, struct list *entries)
{
    if (saving->has_running_part)
        list_append(entries, &store_removal_new(stored_key(STORED_RUNNING, saving->number))->link);
    saving->has_running_part = false;
}

static void save_whole(struct manager *manager, struct owned_session *owned, struct list *entries)
{
    struct session_saving *saving = owned->saving;
    bool is_first = saving->number == 0;

    if (is_first)
        saving->number = node_next_number(manager->actor.node);
    add_entry(manager, owned, STORED_SESSION, is_first, entries);
    drop_running_part(saving, entries);
    saving->is_whole = true;
    manager_note_stored(manager, owned);
}

void manager_save(struct manager *manager, struct owned_session *owned, struct session_news_message *news)
{
    if (manager->saving.is_on)
        save_whole(manager, owned, &news->entries);
}

void manager_unsave(struct manager *manager, struct owned_session *owned, struct session_news_message *news)
{
    if (!manager->saving.is_on)
        return;
    manager_note_stored(manager, owned);
    drop_running_part(owned->saving, &news->entries);
    list_append(&news->entries, &store_removal_new(stored_key(STORED_SESSION, owned->saving->number))->link);
}

static void save_change(struct manager *manager, struct owned_session *owned, struct list *entries)
{
    if (!owned->saving->is_whole) {
        save_whole(manager, owned, entries);
        return;
    }
    add_entry(manager, owned, STORED_RUNNING, !owned->saving->has_running_part, entries);
    owned->saving->has_running_part = true;
    manager_note_stored(manager, owned);
}

/* Of those that changed before `limit`, `most` at most. */
static struct entries_message *save_changes(struct manager *manager, nanos limit, size_t most)
{
    struct entries_message *message = message_new(MESSAGE_ENTRIES, sizeof *message);

    LIST_FOR_EACH (saving, manager->saving.changed, struct session_saving, link) {
        if (saving->changed_at > limit || most-- == 0)
            break;
        if (saving_next)
            __builtin_prefetch(owner_of(saving_next)->session.rules);
        save_change(manager, owner_of(saving), &message->entries);
    }
    return message;
}

static void on_timer(struct timer *timer, void *actor)
{
    struct manager *manager = manager_of(actor);
    nanos now = manager->actor.now;

    actor_send(actor, node_control_lane(manager->actor.node),
               &save_changes(manager, now + SAVE_STEP - SAVE_AGE, SAVED_IN_A_ROUND)->header);
    const struct session_saving *oldest =
        LIST_ITEM(manager->saving.changed.first, struct session_saving, link);
    /* Just after now is in the next round. */
    if (oldest)
        timer_start(&manager->actor.timers, timer, MAX(oldest->changed_at + SAVE_AGE, now + 1), on_timer);
}

void manager_note_change(struct manager *manager, struct owned_session *owned)
{
    if (!manager->saving.is_on || owned->saving->changed_at)
        return;
    owned->saving->changed_at = manager->context.now;
    list_append(&manager->saving.changed, &owned->saving->link);
    if (!timer_is_running(&manager->saving.timer))
        timer_start(&manager->actor.timers, &manager->saving.timer, manager->context.now + SAVE_AGE,
                    on_timer);
}

void manager_note_new_rules(struct manager *manager, struct owned_session *owned)
{
    if (manager->saving.is_on)
        owned->saving->is_whole = false;
    manager_note_change(manager, owned);
}

void manager_save_last(struct manager *manager)
{
    struct actor *control = manager->actor.node->actors[node_control_lane(manager->actor.node)];
    struct entries_message *message = save_changes(manager, NEVER, SIZE_MAX);

    message->is_last = true;
    actor_send(&manager->actor, control->lane, &message->header);
    while (mailbox_flush(control->mailbox, manager->actor.lane) > 0)
        usleep(1000);
}

void manager_free_sessions(struct manager *manager)
{
    directory_enter(manager->actor.node->directory, manager->actor.lane);
    for (uint32_t slot = 0; slot < manager->slot_count; slot++) {
        struct session_news_message untold = {0};
        if (manager->slots[slot])
            manager_end_session(manager, manager->slots[slot], COUNT_ENDED_SHUTDOWN, &untold);
        records_free(&untold.records);
        store_entries_free(&untold.entries);
    }
    directory_leave();
}
