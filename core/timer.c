#include "core/timer.h"

#include <assert.h>
#include <stdlib.h>

bool timers_init(struct timers *timers, uint32_t capacity)
{
    *timers = (struct timers){.heap = malloc(((size_t)capacity + 1) * sizeof(struct timer *)),
                              .capacity = capacity};
    return timers->heap != NULL;
}

void timers_destroy(struct timers *timers)
{
    free(timers->heap);
    *timers = (struct timers){0};
}

static void place(struct timers *timers, struct timer *timer, uint32_t position)
{
    timers->heap[position] = timer;
    timer->position = position;
}

/* Puts `timer` in the hole at `position`, after moving the hole up or down to where it belongs. */
static void settle(struct timers *timers, struct timer *timer, uint32_t position)
{
    struct timer **heap = timers->heap;

    for (; position > 1 && heap[position / 2]->deadline > timer->deadline; position /= 2)
        place(timers, heap[position / 2], position);
    for (uint32_t child; (child = 2 * position) <= timers->count; position = child) {
        if (child < timers->count && heap[child + 1]->deadline < heap[child]->deadline)
            child++;
        if (heap[child]->deadline >= timer->deadline)
            break;
        place(timers, heap[child], position);
    }
    place(timers, timer, position);
}

void timer_start(struct timers *timers, struct timer *timer, nanos deadline, timer_handler *handler)
{
    if (deadline == NEVER) {
        timer_stop(timers, timer);
        return;
    }
    assert(timer_is_running(timer) || timers->count < timers->capacity);
    timer->handler = handler;
    timer->deadline = deadline;
    settle(timers, timer, timer_is_running(timer) ? timer->position : ++timers->count);
}

void timer_stop(struct timers *timers, struct timer *timer)
{
    if (!timer_is_running(timer))
        return;
    struct timer *last = timers->heap[timers->count--];
    if (last != timer)
        settle(timers, last, timer->position);
    timer->position = 0;
}

nanos timers_next(const struct timers *timers)
{
    return timers->count > 0 ? timers->heap[1]->deadline : NEVER;
}

void timers_run(struct timers *timers, nanos now, unsigned budget, void *context)
{
    for (; budget > 0 && timers_next(timers) <= now; budget--) {
        struct timer *timer = timers->heap[1];
        timer_stop(timers, timer);
        timer->handler(timer, context);
    }
}
