/* `clear sessions` and `clear stats`. */
#include <inttypes.h>

#include "actors/control.h"
#include "admin/operation.h"
#include "admin/render.h"
#include "admin/selection.h"
#include "core/memory.h"
#include "core/text.h"

/* Sessions. */

struct clearing {
    struct walk walk;
    struct call *call;
    bool is_behind;
};

static void end_session(UNUSED struct walk *walk, struct manager *manager, struct owned_session *owned)
{
    struct session_news_message *news = manager_news(manager, owned, 0);

    manager_end_session(manager, owned, COUNT_ENDED_CLEARED, news);
    manager_send_news(manager, news);
}

static void look_at_outboxes(struct actor *actor, void *argument)
{
    struct control *control = control_of(actor);
    struct clearing *clearing = argument;

    clearing->is_behind = control->reconciler.closed_accounts > OUTBOX_MAX_QUEUED;
    FOR_EACH_PEER (peer, &control->peers)
        clearing->is_behind |= peer->outbox.queued.count > OUTBOX_MAX_QUEUED / 2;
}

/* Each session is a report, so this goes no faster than the control planes answer. */
static bool wait_for_peers(struct walk *walk)
{
    struct clearing *clearing = CONTAINER_OF(walk, struct clearing, walk);

    do
        call_control(clearing->call, look_at_outboxes, clearing);
    while (clearing->is_behind && call_wait(clearing->call, -1, 10 * MILLISECOND));
    return !clearing->is_behind;
}

bool clear_sessions(struct call *call)
{
    struct clearing clearing = {.walk = {.visit = end_session, .turn_page = wait_for_peers}, .call = call};
    struct bytes words = call->arguments, rest = words;
    bool means_all = text_is(text_word(&rest), "all") && text_word(&rest).length == 0;

    if (!means_all && !selection_take_all(call, &clearing.walk.selector))
        return false;
    selection_walk(call, &clearing.walk);
    if (clearing.walk.visited == 0 && !means_all)
        return selection_fail_on_none(call, words);
    log_info("an operator has cleared %" PRIu64 " sessions", clearing.walk.visited);
    return render_object(call, JSON_FIELDS({"cleared", json_count(clearing.walk.visited)}));
}

/* Statistics. The counters run on, as Prometheus needs. The listings show what they have gained since. */

static const struct counting {
    const char *command;
    const char *keys; /* the fields that name a row. Its other numbers are counters. */
} countings[] = {
    {"show stats", "counter"},       {"show drops", "reason"},     {"show bfd discards", "reason"},
    {"show roaming", "status"},      {"show networks", "network"}, {"show services", "service"},
    {"show qos", "service qci qfi"},
};

static const struct counting *counting_of(const char *command)
{
    for (size_t i = 0; i < COUNT_OF(countings); i++)
        if (strcmp(command, countings[i].command) == 0)
            return &countings[i];
    return NULL;
}

/* For the caller to free. */
static char *name_of_row(const struct counting *counting, json_t *row)
{
    struct bytes keys = bytes_of_text(counting->keys);
    json_t *values = json_array();

    for (struct bytes key; (key = text_word(&keys)).length > 0;)
        json_array_append(values, json_object_getn(row, (const char *)key.data, key.length));
    char *name = memory_or_abort(json_dumps(values, JSON_COMPACT));
    json_decref(values);
    return name;
}

static json_t *baseline_of(struct call *call, const struct counting *counting)
{
    json_t *rows = commands_ask(call->operation, counting->command), *baseline = json_object();

    for (size_t i = 0; i < json_array_size(rows); i++) {
        char *name = name_of_row(counting, json_array_get(rows, i));
        /* What is active is a level, and no count. */
        if (!strstr(name, ".active\"]") || strcmp(counting->keys, "counter") != 0)
            json_object_set(baseline, name, json_array_get(rows, i));
        free(name);
    }
    json_decref(rows);
    return baseline;
}

bool clear_stats(struct call *call)
{
    struct operation *operation = call->operation;
    json_t *baselines = json_object();
    nanos now = clock_wall();

    for (size_t i = 0; i < COUNT_OF(countings); i++)
        json_object_set_new(baselines, countings[i].command, baseline_of(call, &countings[i]));
    pthread_mutex_lock(&operation->lock);
    json_decref(operation->baselines);
    operation->baselines = baselines;
    operation->cleared_wall = now;
    pthread_mutex_unlock(&operation->lock);
    return render_object(call, JSON_FIELDS({"stats_cleared", json_time(now)}));
}

static void subtract(json_t *row, json_t *earlier, const char *keys)
{
    const char *key;
    json_t *value;

    json_object_foreach (earlier, key, value) {
        json_t *own = json_object_get(row, key);
        if (json_is_integer(own) && strcmp(key, "active") != 0 && !strstr(keys, key))
            json_integer_set(own, MAX(json_integer_value(own) - json_integer_value(value), 0));
    }
}

void clear_take_off_baseline(struct call *call, json_t *row)
{
    const struct counting *counting = call->out ? counting_of(call->command) : NULL;

    if (!counting)
        return;
    char *name = name_of_row(counting, row);
    pthread_mutex_lock(&call->operation->lock);
    subtract(row, json_object_get(json_object_get(call->operation->baselines, call->command), name),
             counting->keys);
    pthread_mutex_unlock(&call->operation->lock);
    free(name);
}
