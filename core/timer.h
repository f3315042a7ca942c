/* Timers for one thread: a binary heap of deadlines. It reads no clock; its owner passes the time. */
#pragma once

#include "core/base.h"
#include "core/clock.h"

struct timer;
/* `context` is the one given to timers_run(). The timer has stopped, and may be started again or freed. */
typedef void timer_handler(struct timer *timer, void *context);

/* Lives in what it times. Zeroed, it is stopped. */
struct timer {
    timer_handler *handler;
    nanos deadline;
    uint32_t position; /* in the heap, from 1 */
};

struct timers {
    struct timer **heap;
    uint32_t count, capacity;
};

/* `capacity` is the sum of the limits of all that the owner times, so that starting a timer cannot fail. */
bool timers_init(struct timers *timers, uint32_t capacity);
void timers_destroy(struct timers *timers);

/* Starts or moves it. NEVER stops it. */
void timer_start(struct timers *timers, struct timer *timer, nanos deadline, timer_handler *handler);
void timer_stop(struct timers *timers, struct timer *timer);

static inline bool timer_is_running(const struct timer *timer)
{
    return timer->position != 0;
}

static inline nanos timer_deadline(const struct timer *timer)
{
    return timer_is_running(timer) ? timer->deadline : NEVER;
}

nanos timers_next(const struct timers *timers);
/* Fires the timers that are due, earliest first, and at most `budget`, so that a crowd stalls nothing. */
void timers_run(struct timers *timers, nanos now, unsigned budget, void *context);
