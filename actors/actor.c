#include "actors/actor.h"

#include <semaphore.h>
#include <sys/prctl.h>

#include "actors/messages.h"
#include "actors/node.h"
#include "core/memory.h"

enum {
    MESSAGE_BUDGET = 256, /* of each lane in a round */
    TIMER_BUDGET = 256,
    /* Messages wait for the sockets to be drained, but under overload that never comes. */
    MAX_POSTPONED_ROUNDS = 4,
};

#define BACKLOG_RETRY MILLISECOND

struct call_message {
    struct message header;
    void (*function)(struct actor *actor, void *argument);
    void *argument;
    sem_t *done;
};

static void clear_wakeup(struct loop_source *source, UNUSED struct bytes data,
                         UNUSED const struct endpoint *from)
{
    mailbox_clear_wakeup(CONTAINER_OF(source, struct actor, wakeup)->mailbox);
}

bool actor_init(struct actor *actor, const struct actor_type *type, struct node *node, unsigned lane,
                unsigned sources, unsigned timers, struct error *error)
{
    *actor =
        (struct actor){.type = type, .node = node, .config = node->config, .lane = lane, .now = clock_now()};
    actor->outside_lane = node_sa_lane(node, lane == node_gateway_lane(node) ? CONFIG_MAX_TUNNELS : 0);
    node->actors[lane] = actor;
    actor->mailbox = mailbox_new(actor->outside_lane + 1, ACTOR_MAILBOX_DEPTH);
    if (!actor->mailbox || !timers_init(&actor->timers, timers))
        return error_set(error, "cannot set up the %s: %m", type->name);
    actor->loop = loop_new(sources > 0 && !type->polls ? node->io : CONFIG_IO_EPOLL, sources + 1, error);
    actor->wakeup =
        (struct loop_source){LOOP_WAKEUP, mailbox_wakeup_fd(actor->mailbox), .handle = clear_wakeup};
    return actor->loop && loop_add(actor->loop, &actor->wakeup, error);
}

void actor_destroy(struct actor *actor)
{
    LIST_FOR_EACH (message, actor->postponed, struct message, link)
        free(message);
    loop_free(actor->loop);
    mailbox_free(actor->mailbox);
    timers_destroy(&actor->timers);
}

void actor_free(struct actor *actor)
{
    actor_destroy(actor);
    free(actor);
}

void *message_new(unsigned type, size_t size)
{
    struct message *message = allocate(size);

    message->type = type;
    return message;
}

void actor_send(struct actor *from, unsigned to, struct message *message)
{
    mailbox_send(from->node->actors[to]->mailbox, from->lane, message);
}

bool actor_offer(struct actor *from, unsigned to, struct message *message)
{
    return mailbox_offer(from->node->actors[to]->mailbox, from->lane, message);
}

/* Has it wake its receivers. True if some messages did not fit. */
static bool flush_messages(struct actor *actor)
{
    size_t waiting = 0;

    for (unsigned to = 0, count = node_actor_count(actor->node); to < count; to++) {
        const struct actor *receiver = actor->node->actors[to];
        if (actor->lane < receiver->outside_lane)
            waiting += mailbox_flush(receiver->mailbox, actor->lane);
    }
    return waiting > 0;
}

static void wait_for_work(struct actor *actor, nanos patience)
{
    struct loop_round last = actor->last_round;
    nanos pause = actor->type->gathers && patience > 0
                      ? pace_after(&actor->pace, last, actor->now, clock_thread_cpu)
                      : 0;

    if (pause && actor->postponed.count == 0)
        nanosleep(&(struct timespec){.tv_nsec = (long)pause}, NULL);
    nanos next = actor_next_timer(actor), now = clock_now();
    nanos timeout = next == NEVER ? patience : MIN(patience, MAX(next, now) - now);
    if (actor->has_backlog || actor->holds_timers)
        timeout = MIN(timeout, BACKLOG_RETRY);
    if (last.more || actor->postponed.count > 0 || (timeout > 0 && !mailbox_may_sleep(actor->mailbox)))
        timeout = 0;
    /* What is taken now is handled after all the packets that came before it. */
    if (actor->postponed.count == 0)
        mailbox_receive(actor->mailbox, MESSAGE_BUDGET, &actor->postponed);
    loop_wait(actor->loop, actor->postponed.count > 0 ? 0 : timeout);
    mailbox_awake(actor->mailbox);
}

static void run_call(struct actor *actor, struct call_message *call)
{
    call->function(actor, call->argument);
    sem_post(call->done);
    free(call);
}

static void handle_messages(struct actor *actor)
{
    if (actor->postponed.count > 0 && actor->last_round.more &&
        actor->postponed_rounds++ < MAX_POSTPONED_ROUNDS)
        return;
    actor->postponed_rounds = 0;
    for (struct message *message; (message = LIST_ITEM(list_pop(&actor->postponed), struct message, link));) {
        if (message->type == MESSAGE_CALL)
            run_call(actor, (struct call_message *)message);
        else if (message->type == MESSAGE_PROBE && actor->lane != node_monitor_lane(actor->node))
            actor_send(actor, node_monitor_lane(actor->node), message);
        else
            actor->type->receive(actor, message);
    }
}

void actor_turn(struct actor *actor, nanos patience)
{
    wait_for_work(actor, patience);
    actor->now = clock_now();
    if (actor->type->begin_round)
        actor->type->begin_round(actor);
    actor->last_round = loop_dispatch(actor->loop);
    handle_messages(actor);
    if (!actor->holds_timers)
        timers_run(&actor->timers, actor->now, TIMER_BUDGET, actor);
    if (actor->type->end_round)
        actor->type->end_round(actor);
    actor->has_backlog = flush_messages(actor);
}

static void *run(void *argument)
{
    struct actor *actor = argument;

    prctl(PR_SET_NAME, actor->type->name);
    prctl(PR_SET_TIMERSLACK, 10 * MICROSECOND);
    loop_start(actor->loop);
    if (actor->type->start)
        actor->type->start(actor);
    /* What that has sent must not wait for the end of a round, which may be long in coming. */
    actor->has_backlog = flush_messages(actor);
    while (!actor->is_stopping)
        actor_turn(actor, NEVER);
    loop_stop(actor->loop);
    return NULL;
}

static bool pin_if_asked(const struct actor *actor, struct error *error)
{
    const struct config *config = actor->node->config;
    cpu_set_t set;

    if (config->cpus.count == 0 || actor->lane >= config->workers)
        return true;
    unsigned cpu = config->cpus.items[actor->lane % config->cpus.count];
    CPU_ZERO(&set);
    CPU_SET(cpu, &set);
    return pthread_setaffinity_np(actor->thread, sizeof set, &set) == 0 ||
           error_set(error, "CPU %u does not exist, or this process may not use it: change cpus", cpu);
}

bool actor_start(struct actor *actor, struct error *error)
{
    int result = pthread_create(&actor->thread, NULL, run, actor);

    actor->is_running = result == 0;
    return actor->is_running ? pin_if_asked(actor, error)
                             : error_set(error, "cannot start a thread: %s", strerror(result));
}

/* The mutex makes all outside threads one sender. Each waits for its answer, so the lane is never full. */
void actor_call(struct actor *actor, void (*function)(struct actor *actor, void *argument), void *argument)
{
    struct call_message *call = message_new(MESSAGE_CALL, sizeof *call);
    unsigned lane = actor->outside_lane;
    sem_t done;

    sem_init(&done, 0, 0);
    call->function = function;
    call->argument = argument;
    call->done = &done;
    pthread_mutex_lock(&actor->node->outside_lane_lock);
    mailbox_send(actor->mailbox, lane, &call->header);
    mailbox_flush(actor->mailbox, lane);
    pthread_mutex_unlock(&actor->node->outside_lane_lock);
    while (sem_wait(&done) != 0)
        continue;
    sem_destroy(&done);
}

static void mark_stopping(struct actor *actor, UNUSED void *argument)
{
    actor->is_stopping = true;
}

void actor_stop(struct actor *actor)
{
    if (!actor->is_running)
        return;
    actor_call(actor, mark_stopping, NULL);
    pthread_join(actor->thread, NULL);
    actor->is_running = false;
}
