#include "bench/stop.h"

#include <poll.h>
#include <signal.h>

enum {
    MAX_DESCRIPTORS = 8
};

/* Bounds the delay of a signal that comes just before the sleep. */
#define LONGEST_SLEEP (200 * MILLISECOND)

static volatile sig_atomic_t caught, pending;

static void on_signal(int number)
{
    caught = number;
    pending = true;
}

void stop_catch_signals(void)
{
    static const int signals[] = {SIGINT, SIGTERM, SIGHUP, SIGPIPE};

    for (size_t i = 0; i < COUNT_OF(signals); i++)
        sigaction(signals[i], &(struct sigaction){.sa_handler = on_signal}, NULL);
}

int stop_signal(void)
{
    return caught;
}

bool stop_check(struct error *error)
{
    return !pending || error_set(error, "interrupted");
}

void stop_acknowledge(void)
{
    pending = false;
}

bool stop_wait(const int *fds, unsigned count, nanos deadline)
{
    struct pollfd polled[MAX_DESCRIPTORS];
    nanos now = clock_now();
    struct timespec timeout = {.tv_nsec = deadline > now ? (long)MIN(deadline - now, LONGEST_SLEEP) : 0};

    count = MIN(count, MAX_DESCRIPTORS);
    for (unsigned i = 0; i < count; i++)
        polled[i] = (struct pollfd){.fd = fds[i], .events = POLLIN};
    ppoll(polled, count, &timeout, NULL);
    for (unsigned i = 0; i < count; i++)
        if (polled[i].revents & POLLERR)
            return false;
    return true;
}
