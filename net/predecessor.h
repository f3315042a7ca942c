/*
 * The kernel closes an io_uring after its process has gone. So for a moment after a kill, the sockets and
 * devices of the daemon that we replace are still in use.
 */
#pragma once

#include <unistd.h>

#include "core/base.h"

/* Pauses before another try. False after a second of them: it is not a predecessor that is in the way. */
static inline bool predecessor_may_leave(unsigned *tries)
{
    return (*tries)++ < 100 && usleep(10 * 1000) == 0;
}
