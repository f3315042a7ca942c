#include "actors/keeping.h"

#include <unistd.h>

#include "actors/alarms.h"
#include "actors/control.h"
#include "actors/demux.h"
#include "actors/manager.h"
#include "actors/recorder.h"
#include "actors/redundancy.h"
#include "core/memory.h"

enum {
    MAX_PARKED = 65536
};

/* Between probes of a store that is shared or unwell, and between tries of a commit. */
#define PROBE_PERIOD (250 * MILLISECOND)
/* A commit that takes this much longer than state.timeout counts as failed until it returns. */
#define STALL (4 * SECOND)
/* At a stop, for the answers to reports that are on their way. */
#define LAST_ANSWERS_WAIT (250 * MILLISECOND)

static bool is_shared(const struct control *control)
{
    return control->config->state.redis.host[0];
}

static bool prefers_service(const struct control *control)
{
    return control->config->state.on_failure == CONFIG_STORE_CONTINUE;
}

static bool sends_at_once(const struct control *control)
{
    return !control->keeping.is_on || (control->keeping.health == STORE_FAILED && prefers_service(control));
}

/* Requests. */

/*
 * A change cannot be taken back once a manager has made it. So a store that may have gone, or may be another
 * node's by now, is first asked. Under load, the commit that is leaving anyway does that.
 */
bool keeping_admits(struct control *control, const struct pfcp_frame *request, struct endpoint from)
{
    struct keeping *keeping = &control->keeping;

    if (!keeping->is_closing && (!is_shared(control) || prefers_service(control) || keeping->is_unparking ||
                                 keeping->health == STORE_FAILED))
        return true;
    if (keeping->is_closing || keeping->parked.datagrams.count >= MAX_PARKED ||
        !control_has_room(control, keeping->parked.bytes)) {
        control->messages[request->header.type][MESSAGES_DISCARDED]++;
        return false;
    }
    datagram_queue_add(&keeping->parked, keeping->gathering, from, request->whole);
    keeping->wants_probe = true;
    return false;
}

static void take_again(struct control *control, struct endpoint from, struct bytes wire)
{
    control->keeping.is_unparking = true;
    demux_take_datagram(control, from, wire);
    control->keeping.is_unparking = false;
}

uint8_t keeping_refusal(const struct control *control, unsigned type)
{
    enum store_outcome health = control->keeping.health;
    bool makes_room = type == PFCP_DELETION_REQUEST || type == PFCP_SET_DELETION_REQUEST ||
                      type == PFCP_ASSOCIATION_RELEASE_REQUEST;

    return health == STORE_DONE || prefers_service(control) || (health == STORE_TIGHT && makes_room)
               ? 0
               : PFCP_NO_RESOURCES;
}

/* What leaves. */

/* A refusal tells of no change, so it is neither stored nor held. */
void keeping_send_answer(struct control *control, struct transaction *transaction)
{
    struct keeping *keeping = &control->keeping;
    struct endpoint to = {transaction->key.address, transaction->key.port};
    struct bytes answer = {transaction->answer, transaction->length};
    bool is_first = !transaction->answered_at;

    if (keeping->is_on && is_first)
        keeping_note_answer(control, transaction);
    if (sends_at_once(control) || transaction->cause >= PFCP_REJECTED ||
        transaction->stored_as < keeping->stored_answers)
        transport_send(control, to, answer);
    else if (is_first)
        datagram_queue_add(&keeping->held, keeping->gathering, to, answer);
}

/* Heartbeats and association setups have no outbox. While the store fails, the others are as good as lost. */
void keeping_send_request(struct control *control, struct request *request)
{
    struct keeping *keeping = &control->keeping;
    struct endpoint to = {request->to, PFCP_PORT};
    struct bytes wire = {request->wire, request->length};

    if (sends_at_once(control) || !request->outbox) {
        transport_send(control, to, wire);
    } else if (keeping->health != STORE_FAILED && request->held_for <= keeping->stored) {
        datagram_queue_add(&keeping->held, request->held_for = keeping->gathering, to, wire);
        /* Also a report that changes nothing must pass the fence. */
        keeping->wants_probe |= is_shared(control);
    }
}

void keeping_send_filings(struct control *control, struct message *filings)
{
    if (sends_at_once(control)) {
        actor_send(&control->actor, node_recorder_lane(control->actor.node), filings);
        return;
    }
    control->keeping.filings = filings;
    control->keeping.filings_after = control->keeping.gathering;
}

static void release_output(struct control *control, uint64_t commit)
{
    struct keeping *keeping = &control->keeping;

    datagram_queue_release(&keeping->held, commit, control, transport_send);
    if (keeping->filings && keeping->filings_after <= commit) {
        actor_send(&control->actor, node_recorder_lane(control->actor.node), keeping->filings);
        keeping->filings = NULL;
    }
}

/* Commits. */

static void sound_alarm(struct node *node, enum store_outcome health)
{
    struct alarm_key key = {.kind = ALARM_STORE};
    const char *name = node->redundancy->store->name;

    if (health == STORE_DONE)
        alarms_clear(node->alarms, key, name, "the state can be stored again");
    else
        alarms_raise(node->alarms, key, name,
                     health == STORE_TIGHT ? "the store is nearly full" : "the state cannot be stored");
}

static void set_health(struct control *control, enum store_outcome health, const struct error *why)
{
    struct keeping *keeping = &control->keeping;
    bool is_news = health != keeping->health;

    keeping->health = health;
    if (is_news)
        sound_alarm(control->actor.node, health);
    if (health != STORE_DONE || is_news)
        redundancy_set_alarm(control->actor.node->redundancy, health == STORE_DONE ? "" : why->text);
    if (is_news && health == STORE_DONE)
        log_limited(LOG_INFO, "the state can be stored again");
    else if (is_news)
        log_limited(LOG_ERROR, "%s. Until that is mended, %s", why->text,
                    prefers_service(control) ? "changes may go unstored" : "changes are refused");
    if (health != STORE_FAILED)
        return;
    if (prefers_service(control))
        release_output(control, UINT64_MAX);
    datagram_queue_release(&keeping->parked, UINT64_MAX, control, take_again);
}

static timer_handler on_timer;

static void send_commit(struct control *control, struct commit_message *commit)
{
    control->keeping.is_busy = true;
    control_start_timer(control, &control->keeping.timer, control->config->state.timeout + STALL, on_timer);
    actor_send(&control->actor, node_keeper_lane(control->actor.node), &commit->header);
}

static void on_timer(UNUSED struct timer *timer, void *actor)
{
    struct control *control = control_of(actor);
    struct keeping *keeping = &control->keeping;

    if (keeping->is_busy) {
        set_health(control, STORE_FAILED, &(struct error){"the store of the state takes too long to answer"});
    } else if (keeping->failed && !keeping->is_closed) {
        send_commit(control, keeping->failed);
        keeping->failed = NULL;
    } else {
        keeping->wants_probe = true;
    }
}

/* From now on it takes nothing in, and neither stores nor tells anything. */
static void close_for_good(struct control *control)
{
    control->keeping.is_closing = control->keeping.is_closed = control->is_winding_down = true;
}

static void settle(struct control *control, uint64_t commit, uint64_t answers)
{
    control->keeping.stored = commit;
    control->keeping.stored_answers = answers;
    release_output(control, commit);
    datagram_queue_release(&control->keeping.parked, commit, control, take_again);
}

void keeping_take_commit(struct control *control, struct commit_message *commit)
{
    struct keeping *keeping = &control->keeping;

    keeping->is_busy = false;
    control->counters[commit->outcome <= STORE_TIGHT ? COUNT_STATE_COMMITS : COUNT_STATE_FAILURES]++;
    control_start_timer(control, &keeping->timer,
                        is_shared(control) || commit->outcome != STORE_DONE ? PROBE_PERIOD : NEVER, on_timer);
    if (commit->outcome == STORE_DEPOSED) {
        keeping->health = STORE_DEPOSED;
        close_for_good(control);
    } else {
        set_health(control, commit->outcome, &commit->error);
    }
    if (commit->outcome <= STORE_TIGHT)
        settle(control, commit->number, commit->answers);
    if (commit->outcome == STORE_FAILED)
        keeping->failed = commit;
    else
        free(commit);
}

void keeping_take_entries(struct control *control, struct list *entries)
{
    for (struct store_entry *entry; (entry = LIST_ITEM(list_pop(entries), struct store_entry, link));)
        store_map_put(&control->keeping.changes, entry);
}

void keeping_end_round(struct control *control)
{
    struct keeping *keeping = &control->keeping;

    if (!keeping->is_on || keeping->is_busy || keeping->failed || keeping->is_closed)
        return;
    keeping_complete_changes(control);
    if (keeping->changes.entries.count == 0 && !keeping->wants_probe) {
        settle(control, keeping->gathering++, keeping->next_answers);
        return;
    }
    struct commit_message *commit = message_new(MESSAGE_COMMIT, sizeof *commit);
    commit->number = keeping->gathering++;
    commit->answers = keeping->next_answers;
    commit->entries = store_map_take(&keeping->changes);
    control->counters[COUNT_STATE_ENTRIES] += commit->entries.count;
    keeping->wants_probe = false;
    send_commit(control, commit);
}

/* Starting and stopping. */

void keeping_init(struct control *control)
{
    struct keeping *keeping = &control->keeping;

    keeping->is_on = config_state_is_set(&control->config->state);
    if (!keeping->is_on)
        return;
    store_map_init(&keeping->changes);
    keeping->gathering = keeping->first_answers = keeping->next_answers = keeping->stored_answers = 1;
    control_start_timer(control, &keeping->timer, 0, on_timer);
}

void keeping_destroy(struct control *control)
{
    struct keeping *keeping = &control->keeping;

    if (!keeping->is_on)
        return;
    keeping_free_usage(control);
    datagram_queue_release(&keeping->held, UINT64_MAX, control, NULL);
    datagram_queue_release(&keeping->parked, UINT64_MAX, control, NULL);
    if (keeping->failed)
        store_entries_free(&keeping->failed->entries);
    free(keeping->failed);
    store_map_destroy(&keeping->changes);
    free(keeping->scratch.data);
    free(keeping->answers.data);
    keeping->is_on = false;
}

struct closing {
    nanos began;
    bool is_done, is_stored;
};

static void begin_closing(struct actor *actor, UNUSED void *argument)
{
    control_of(actor)->keeping.is_closing = true;
}

static bool awaits_answers(struct control *control)
{
    FOR_EACH_PEER (peer, &control->peers)
        if (peer->outbox.window.count + peer->outbox.overtaken.count > 0)
            return true;
    return false;
}

static void try_to_close(struct actor *actor, void *argument)
{
    struct control *control = control_of(actor);
    struct keeping *keeping = &control->keeping;
    struct closing *closing = argument;
    nanos waited = actor->now - closing->began;
    bool is_recording = control->reconciler.is_recorder_busy && !keeping->filings;

    keeping_end_round(control);
    if (keeping->is_busy || is_recording || keeping->finished_managers < control->config->workers)
        return;
    closing->is_stored = !keeping->failed && !keeping->is_closed;
    if (closing->is_stored)
        closing->is_done = !control->reconciler.is_recorder_busy &&
                           (waited >= LAST_ANSWERS_WAIT || !awaits_answers(control));
    else
        closing->is_done = keeping->is_closed || waited >= control->config->state.timeout;
    if (closing->is_done)
        close_for_good(control);
}

void keeping_stop(struct node *node)
{
    struct actor *control = node->actors[node_control_lane(node)];
    struct closing closing = {clock_now(), .is_done = !control->is_running, .is_stored = true};

    if (!control_of(control)->keeping.is_on)
        return;
    if (control->is_running)
        actor_call(control, begin_closing, NULL);
    for (unsigned worker = 0; worker < node->config->workers; worker++)
        actor_stop(node->actors[worker]);
    for (unsigned worker = 0; !closing.is_done && worker < node->config->workers; worker++)
        manager_save_last(manager_of(node->actors[worker]));
    for (; !closing.is_done; usleep(1000))
        actor_call(control, try_to_close, &closing);
    if (!closing.is_stored)
        log_warning("the last changes are not stored: the state is as a crash would have left it");
}
