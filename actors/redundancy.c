#include "actors/redundancy.h"

#include <errno.h>
#include <unistd.h>

#include "actors/restore.h"
#include "core/memory.h"

enum {
    ROLE_WAIT_SECONDS = 8
};

#define RETRY_PERIOD (500 * MILLISECOND)

static bool has_pfcp_address(const struct config *config)
{
    const struct address_pair *pfcp = &config->pfcp.address;

    return node_host_has(address_is_set(pfcp->v4) ? pfcp->v4 : pfcp->v6);
}

struct redundancy_status redundancy_status(struct redundancy *redundancy)
{
    pthread_mutex_lock(&redundancy->lock);
    struct redundancy_status status = redundancy->status;
    pthread_mutex_unlock(&redundancy->lock);
    return status;
}

void redundancy_set_alarm(struct redundancy *redundancy, const char *text)
{
    pthread_mutex_lock(&redundancy->lock);
    error_set(&redundancy->status.alarm, "%s", text);
    pthread_mutex_unlock(&redundancy->lock);
}

static void want(struct redundancy *redundancy, bool active, const char *reason)
{
    pthread_mutex_lock(&redundancy->lock);
    bool is_news = redundancy->status.wants_active != active;
    redundancy->status.wants_active = active;
    redundancy->next_reason = is_news ? reason : redundancy->next_reason;
    pthread_cond_broadcast(&redundancy->changed);
    pthread_mutex_unlock(&redundancy->lock);
    if (is_news)
        kill(getpid(), REDUNDANCY_SIGNAL);
}

void redundancy_note_commit(struct redundancy *redundancy, enum store_outcome outcome)
{
    const struct store *store = redundancy->store;
    struct redundancy_status *status = &redundancy->status;

    pthread_mutex_lock(&redundancy->lock);
    status->token = store->token;
    status->serial = store->serial;
    status->entries = store->entries;
    memcpy(status->holder, store->holder, sizeof status->holder);
    status->stored_at = outcome <= STORE_TIGHT ? clock_wall() : status->stored_at;
    pthread_mutex_unlock(&redundancy->lock);
    if (outcome == STORE_DEPOSED)
        want(redundancy, false, "another node took over");
}

void redundancy_note_role(struct redundancy *redundancy, bool is_active)
{
    struct store *store = redundancy->store;

    if (!is_active)
        store->type->step_down(store);
    pthread_mutex_lock(&redundancy->lock);
    redundancy->status.is_active = is_active;
    /* Until the store is read again, our own name would pass for a successor's. */
    if (!is_active)
        redundancy->status.holder[0] = '\0';
    redundancy->status.since = clock_wall();
    const char *reason = redundancy->status.reason = redundancy->next_reason;
    pthread_cond_broadcast(&redundancy->changed);
    pthread_mutex_unlock(&redundancy->lock);
    if (store && store->is_shared)
        log_write(is_active ? LOG_INFO : LOG_WARNING, "this is the %s now: %s",
                  is_active ? "active node" : "standby", reason);
}

bool redundancy_ask(struct redundancy *redundancy, bool active, struct error *error)
{
    const struct redundancy_status *status = &redundancy->status;
    struct timespec deadline;

    if (!redundancy->store || !redundancy->store->is_shared)
        return error_set(error, "this node has no standby: that takes state.redis");
    if (active && !has_pfcp_address(redundancy->config))
        return error_set(error,
                         "this host does not have pfcp.address: move the service addresses here first");
    want(redundancy, active, active ? "it was promoted" : "it was demoted");
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += ROLE_WAIT_SECONDS;
    pthread_mutex_lock(&redundancy->lock);
    while (status->is_active != active && status->wants_active == active &&
           pthread_cond_timedwait(&redundancy->changed, &redundancy->lock, &deadline) != ETIMEDOUT)
        continue;
    bool is_done = status->is_active == active ||
                   (status->wants_active != active
                        ? error_set(error, "that was called off: %s", redundancy->next_reason)
                        : error_set(error, "not yet, and ringwayd goes on trying. %s", status->alarm.text));
    pthread_mutex_unlock(&redundancy->lock);
    return is_done;
}

/* A process with no node. */

/* A standby takes the file as it is when it is promoted, unless that would keep it from serving. */
static void preset_policy(const struct redundancy *redundancy, struct node *node)
{
    struct error error;
    struct policy_file *file = redundancy->has_started ? policies_read(node->config, &error) : NULL;

    if (redundancy->has_started && !file)
        log_limited(LOG_ERROR, "%s. The policy is as it was when ringwayd started", error.text);
    policies_preset(node, file ? file : redundancy->policy);
    if (file)
        policy_file_release(file);
}

/* STORE_UNUSABLE is also for a node that cannot be made at the start. */
static enum store_outcome take_over(struct redundancy *redundancy, const struct config *config,
                                    struct node **made, struct error *error)
{
    struct store *store = redundancy->store;
    struct node *node = node_new(config, error);
    store_contents contents = {0};

    if (!node)
        return redundancy->has_started ? STORE_FAILED : STORE_UNUSABLE;
    node->redundancy = redundancy;
    preset_policy(redundancy, node);
    enum store_outcome outcome = store ? store->type->take_over(store, &contents, error) : STORE_DONE;
    if (store && outcome == STORE_DONE && !restore_node(node, store, contents, error)) {
        store_refuse(store, error->text, error);
        outcome = STORE_UNUSABLE;
    }
    free(contents.items);
    if (outcome == STORE_DONE)
        *made = node;
    else
        node_free(node);
    return outcome;
}

static void note_outcome(struct redundancy *redundancy, enum store_outcome outcome, const struct error *error)
{
    bool was_well = !redundancy_status(redundancy).alarm.text[0];

    if (outcome != STORE_DONE && was_well)
        log_limited(LOG_ERROR, "%s", error->text);
    else if (outcome == STORE_DONE && !was_well)
        log_limited(LOG_INFO, "%s can be read again", redundancy->store->name);
    redundancy_set_alarm(redundancy, outcome == STORE_DONE ? "" : error->text);
    redundancy_note_commit(redundancy, outcome);
    redundancy->next_try = outcome == STORE_DONE ? 0 : clock_now() + RETRY_PERIOD;
    redundancy->has_started = true;
}

/*
 * When a partition heals, keepalived may leave the addresses with the node that was deposed, and tell only
 * the other. That one then steps down, which is the cue.
 */
static bool is_to_take_over(struct redundancy *redundancy)
{
    if (!redundancy->store->is_vacant && !redundancy_status(redundancy).wants_active)
        return false;
    bool has_address = has_pfcp_address(redundancy->config);
    want(redundancy, has_address,
         has_address ? "it has the addresses, and the other stepped down" : "the addresses have gone");
    return has_address;
}

bool redundancy_step(struct redundancy *redundancy, const struct config *config, struct node **node,
                     struct error *error)
{
    struct store *store = redundancy->store;

    *node = NULL;
    if (!store || !store->is_shared)
        return take_over(redundancy, config, node, error) == STORE_DONE;
    if (clock_now() < redundancy->next_try)
        return true;
    enum store_outcome outcome = store->type->follow(store, error);
    bool takes_over = outcome == STORE_DONE && is_to_take_over(redundancy);
    if (takes_over)
        outcome = take_over(redundancy, config, node, error);
    if (outcome == STORE_UNUSABLE && (takes_over || !redundancy->has_started))
        return false;
    note_outcome(redundancy, outcome, error);
    return true;
}

struct redundancy *redundancy_open(const struct config *config, struct policy_file *policy, bool afresh,
                                   struct error *error)
{
    const struct config_state *state = &config->state;
    struct store *store = NULL;

    if (config_state_is_set(state) &&
        !(store = (state->directory[0] ? store_open_lmdb : store_open_redis)(state, afresh, error)))
        return NULL;
    /* The time stamp counts seconds, and must be later than the one that was set aside. */
    if (afresh)
        usleep((useconds_t)((SECOND - clock_wall() % SECOND) / MICROSECOND + 1));
    struct redundancy *redundancy = allocate(sizeof *redundancy);
    redundancy->config = config;
    redundancy->policy = policy;
    redundancy->store = store;
    redundancy->status.wants_active = !state->redis.host[0] || (!state->standby && has_pfcp_address(config));
    redundancy->status.reason = redundancy->next_reason = "it started so";
    redundancy->status.since = clock_wall();
    pthread_mutex_init(&redundancy->lock, NULL);
    pthread_cond_init(&redundancy->changed, NULL);
    return redundancy;
}

void redundancy_close(struct redundancy *redundancy)
{
    if (redundancy && redundancy->store)
        redundancy->store->type->close(redundancy->store);
    free(redundancy);
}
