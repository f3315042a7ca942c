/*
 * Self-protection (TS 29.244 6.2.4.5): whether to take a new session, given the queues that it would join.
 * No I/O, no clock.
 *
 * A burst may fill a queue. But once one is full, or a request has waited for `max_delay`, the node protects
 * itself: it keeps each queue to what is served in a tenth of that time, until a second has passed with no
 * refusal. Then a higher Message Priority may join a longer queue, so it is the last to be refused.
 */
#pragma once

#include "core/config_overload.h"

/* One queue of requests, first in, first out. */
struct backlog {
    uint32_t limit; /* for new sessions; its owner sets it */
    uint32_t waiting;
    uint32_t marked; /* how many of those that were waiting at `marked_at` still are */
    nanos marked_at;
    uint32_t served; /* since `counted_from` */
    nanos counted_from;
    uint32_t window; /* what it serves in the time that protection allows */
};

/* X(name, label, reason) */
#define ADMISSION_REFUSALS(X)                                                 \
    X(RATE, "rate", "establishments came faster than overload.max_rate")      \
    X(DEMUX, "control", "the control thread could not keep up with requests") \
    X(WORKER, "workers", "the workers could not keep up with requests")

enum admission_verdict {
    ADMISSION_GRANTED,
#define X(name, label, reason) ADMISSION_##name,
    ADMISSION_REFUSALS(X)
#undef X
    /* One past the last. */
    ADMISSION_VERDICTS
};

struct admission {
    const struct config_overload *config;
    nanos protects_until;
    nanos rate_refilled_at;
    enum admission_verdict last_refusal;
    uint64_t verdicts[ADMISSION_VERDICTS];
};

/* `served` requests have left it since the last call, and `waiting` are in it now. */
void backlog_update(struct backlog *backlog, const struct admission *admission, uint32_t served,
                    uint32_t waiting, nanos now);

static inline bool admission_is_protecting(const struct admission *admission, nanos now)
{
    return now < admission->protects_until;
}

/* `priority` is from 0, the highest, to 15. */
enum admission_verdict admission_judge(struct admission *admission, const struct backlog *socket,
                                       const struct backlog *worker, unsigned priority, nanos now);
uint64_t admission_refusals(const struct admission *admission);
