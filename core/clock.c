#include "core/clock.h"

#include <time.h>

static nanos read_clock(clockid_t clock)
{
    struct timespec time;

    clock_gettime(clock, &time);
    return (nanos)time.tv_sec * SECOND + (nanos)time.tv_nsec;
}

nanos clock_now(void)
{
    return CLOCK_HEAD_START + read_clock(CLOCK_MONOTONIC);
}

nanos clock_wall(void)
{
    return read_clock(CLOCK_REALTIME);
}

nanos clock_thread_cpu(void)
{
    return read_clock(CLOCK_THREAD_CPUTIME_ID);
}
