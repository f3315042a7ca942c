/* Time. Instants and durations are both nanoseconds; instants are monotonic unless named "wall". */
#pragma once

#include <stdint.h>

typedef uint64_t nanos;

#define MICROSECOND UINT64_C(1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)
#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define NEVER UINT64_MAX

/* What the monotonic clock reads at boot, so that a restored instant from before then has a place on it. */
#define CLOCK_HEAD_START (HOUR * 24 * 3650)

nanos clock_now(void);
/* Since 1970. */
nanos clock_wall(void);
/* What the calling thread has used. It costs a system call. */
nanos clock_thread_cpu(void);
