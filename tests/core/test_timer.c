#include "core/timer.h"

#include <time.h>

#include "core/rate_limit.h"
#include "tests/support/check.h"

enum {
    TIMERS = 200
};

static struct timers timers;
static struct timer each[TIMERS];
static nanos due[TIMERS]; /* the model */

static nanos earliest(void)
{
    nanos least = NEVER;

    for (size_t i = 0; i < TIMERS; i++)
        least = MIN(least, due[i]);
    return least;
}

static void fire_in_order(struct timer *timer, void *now)
{
    REQUIRE(!timer_is_running(timer) && due[timer - each] == earliest() && earliest() <= *(nanos *)now);
    due[timer - each] = NEVER;
}

static void count_and_restart(struct timer *timer, void *count)
{
    ++*(unsigned *)count;
    timer_start(&timers, timer, 0, count_and_restart);
}

Test(timer, fires_earliest_first_whatever_is_started_moved_and_stopped)
{
    cr_assert(timers_init(&timers, TIMERS));
    memset(due, 0xff, sizeof due);
    for (nanos now = 0; now < 20000; now++) {
        uint32_t chosen = draw_below(TIMERS);
        due[chosen] = draw_below(4) ? now + draw_below(500) : NEVER;
        timer_start(&timers, &each[chosen], due[chosen], fire_in_order);
        REQUIRE(timers_next(&timers) == earliest());
        if (draw_below(20) == 0) {
            timers_run(&timers, now, TIMERS, &now);
            REQUIRE(earliest() > now);
        }
    }
    timers_destroy(&timers);
}

Test(timer, one_that_restarts_itself_stops_at_the_budget)
{
    unsigned count = 0;

    cr_assert(timers_init(&timers, 1));
    timer_start(&timers, each, 0, count_and_restart);
    timers_run(&timers, 0, 7, &count);
    cr_expect_eq(count, 7);
    timer_stop(&timers, each);
    cr_expect_eq(timers_next(&timers), NEVER);
    timers_destroy(&timers);
}

static unsigned allowed_of_a_flood(struct rate_limit *limit, nanos from, nanos until)
{
    unsigned allowed = 0;

    for (nanos now = from; now <= until; now += 10 * MICROSECOND)
        allowed += rate_limit_allows(limit, now, 100, 10);
    return allowed;
}

Test(rate_limit, allows_a_burst_from_the_first_instant_then_its_rate_and_saves_up_no_more)
{
    struct rate_limit limit = {0};

    cr_expect_eq(allowed_of_a_flood(&limit, 0, MILLISECOND), 10);
    cr_expect_eq(allowed_of_a_flood(&limit, MILLISECOND, 2 * SECOND), 200);
    cr_expect_eq(allowed_of_a_flood(&limit, HOUR, HOUR + MILLISECOND), 10);
}

Test(clock, counts_nanoseconds_on_the_system_clocks)
{
    struct timespec monotonic, wall;
    nanos before = clock_now(), wall_before = clock_wall();

    clock_gettime(CLOCK_MONOTONIC, &monotonic);
    monotonic.tv_sec += CLOCK_HEAD_START / SECOND;
    clock_gettime(CLOCK_REALTIME, &wall);
    cr_expect(before / SECOND <= (nanos)monotonic.tv_sec && (nanos)monotonic.tv_sec <= clock_now() / SECOND);
    cr_expect(wall_before / SECOND <= (nanos)wall.tv_sec && (nanos)wall.tv_sec <= clock_wall() / SECOND);
}
