#include "actors/pace.h"

#define WINDOW MILLISECOND
/* Gathering makes a load look light, so it is tried without after this long. */
#define GATHER_PERIOD (100 * MILLISECOND)
#define PAUSE (250 * MICROSECOND)

enum {
    LOADED_WINDOWS = 4, /* in a row. Catching up after a stall is no load. */
    THIN_ROUND = 16,    /* after a pause, fewer show that the load has gone */
    FULL_ROUND = 128,
};

/* Where a wake-up is dear, as in a virtual machine, the core is spent long before rounds grow large. */
static bool is_load(uint64_t busy_percent, unsigned packets_a_round)
{
    return (busy_percent >= 55 && packets_a_round >= 4) || (busy_percent >= 80 && packets_a_round >= 2);
}

static void count_window(struct pace *pace, nanos now, nanos cpu)
{
    uint64_t busy_percent =
        (cpu - pace->cpu_at_start) * (1 + pace->rivals) * 100 / (now - pace->window_start);

    pace->loaded_windows = is_load(busy_percent, pace->packets / pace->rounds) ? pace->loaded_windows + 1 : 0;
}

static void end_window(struct pace *pace, nanos now, nanos cpu)
{
    if (pace->window_start)
        count_window(pace, now, cpu);
    pace->rounds = pace->packets = 0;
    pace->window_start = now;
    pace->cpu_at_start = cpu;
    /* When it has tried without, one window shows that the load is still there. */
    if (pace->loaded_windows == LOADED_WINDOWS)
        *pace = (struct pace){.rivals = pace->rivals,
                              .gather_until = now + GATHER_PERIOD,
                              .loaded_windows = LOADED_WINDOWS - 1};
}

nanos pace_after(struct pace *pace, struct loop_round round, nanos now, nanos (*cpu_time)(void))
{
    bool gathers = now < pace->gather_until;

    if (gathers && (!pace->has_paused || round.packets >= THIN_ROUND)) {
        pace->has_paused = !round.more && round.packets < FULL_ROUND;
        return pace->has_paused ? PAUSE : 0;
    }
    pace->gather_until = 0;
    pace->rounds += round.packets > 0;
    pace->packets += round.packets;
    if (round.packets > 1 && now - pace->window_start >= WINDOW)
        end_window(pace, now, cpu_time());
    return 0;
}
