/* The reader's side. */
#include "actors/trace_state.h"

#include "core/memory.h"

enum {
    LANE_DEPTH = 2048
};

struct attachment {
    struct trace *trace;
    bool is_full;
};

static void attach(struct actor *actor, void *argument)
{
    struct attachment *attachment = argument;

    attachment->is_full = actor->traces.count == COUNT_OF(actor->traces.items);
    if (!attachment->is_full)
        actor->traces.items[actor->traces.count++] = attachment->trace;
}

static void detach(struct actor *actor, void *trace)
{
    for (unsigned i = 0; i < actor->traces.count; i++)
        if (actor->traces.items[i] == trace)
            actor->traces.items[i] = actor->traces.items[--actor->traces.count];
}

struct trace *trace_start(struct node *node, const struct trace_terms *terms, struct error *error)
{
    struct trace *trace = allocate(sizeof *trace);
    struct attachment attachment = {.trace = trace};
    unsigned lanes = node_control_lane(node) + 1;

    trace->node = node;
    trace->terms = *terms;
    pthread_mutex_init(&trace->lock, NULL);
    trace->mailbox = mailbox_new(lanes, LANE_DEPTH);
    if (!trace->mailbox) {
        error_set(error, "cannot start a trace: %m");
        free(trace);
        return NULL;
    }
    /* The control thread is the first to take one and the last to let go, so if it has room, all have. */
    while (lanes-- > 0 && !attachment.is_full)
        actor_call(node->actors[lanes], attach, &attachment);
    if (!attachment.is_full)
        return trace;
    error_set(error, "%d traces are running, which is the limit: end one", ACTOR_MAX_TRACES);
    mailbox_free(trace->mailbox);
    free(trace);
    return NULL;
}

static int by_time(const void *a, const void *b)
{
    nanos first = (*(struct trace_event *const *)a)->wall, second = (*(struct trace_event *const *)b)->wall;

    return (first > second) - (first < second);
}

static struct list sorted(struct list events)
{
    struct trace_event **all = allocate((events.count + 1) * sizeof *all);
    struct list out = {0};
    size_t count = 0;

    LIST_FOR_EACH (event, events, struct trace_event, header.link)
        all[count++] = event;
    qsort(all, count, sizeof *all, by_time);
    for (size_t i = 0; i < count; i++)
        list_append(&out, &all[i]->header.link);
    free(all);
    return out;
}

struct list trace_take(struct trace *trace)
{
    struct list events = {0};

    mailbox_awake(trace->mailbox);
    mailbox_clear_wakeup(trace->mailbox);
    do
        mailbox_receive(trace->mailbox, LANE_DEPTH, &events);
    while (events.count == 0 && !mailbox_may_sleep(trace->mailbox));
    return sorted(events);
}

struct list trace_stop(struct trace *trace, uint64_t *missed)
{
    for (unsigned lane = 0; lane <= node_control_lane(trace->node); lane++)
        actor_call(trace->node->actors[lane], detach, trace);
    struct list events = trace_take(trace);
    *missed = trace->missed;
    mailbox_free(trace->mailbox);
    free(trace);
    return events;
}

int trace_wakeup_fd(const struct trace *trace)
{
    return mailbox_wakeup_fd(trace->mailbox);
}

uint64_t trace_missed(const struct trace *trace)
{
    return trace->missed;
}
