#include "pfcp/admission.h"

enum {
    /* So few are no overload, however long a busy host keeps them waiting. It also keeps batches whole. */
    MIN_WINDOW = 256,
    WINDOWS_PER_DELAY = 10,
    /* Of a window, priority 15 may fill 9 parts in 16, and priority 0 may fill 24. */
    WINDOW_PARTS = 16,
    MOST_PARTS = 24,
    MIN_BURST = WINDOW_PARTS,
    BURSTS_PER_SECOND = 10,
};

#define CALM_TIME SECOND

void backlog_update(struct backlog *backlog, const struct admission *admission, uint32_t served,
                    uint32_t waiting, nanos now)
{
    nanos period = admission->config->max_delay / WINDOWS_PER_DELAY, elapsed = now - backlog->counted_from;

    backlog->waiting = waiting;
    backlog->marked -= MIN(served, backlog->marked);
    if (backlog->marked == 0 || backlog->marked > waiting) {
        backlog->marked = waiting;
        backlog->marked_at = now;
    }
    backlog->served += served;
    if (elapsed < period)
        return;
    backlog->window = (uint32_t)(backlog->served * period / elapsed);
    backlog->served = 0;
    backlog->counted_from = now;
}

static uint64_t part_for(uint64_t window, unsigned priority)
{
    return window * (MOST_PARTS - priority) / WINDOW_PARTS;
}

static bool is_congested(const struct admission *admission, const struct backlog *backlog, nanos now)
{
    return backlog->waiting >= backlog->limit ||
           (backlog->waiting >= MIN_WINDOW && now - backlog->marked_at > admission->config->max_delay);
}

static bool has_room(const struct backlog *backlog, unsigned priority)
{
    uint32_t widest = backlog->limit * WINDOW_PARTS / MOST_PARTS, window = MAX(backlog->window, MIN_WINDOW);

    return backlog->waiting < part_for(MAX(MIN(window, widest), WINDOW_PARTS), priority);
}

/* A token bucket, which a higher priority may empty further. */
static bool take_token(struct admission *admission, unsigned priority, nanos now)
{
    unsigned rate = admission->config->max_rate;

    if (rate == 0)
        return true;
    nanos cost = SECOND / rate, refilled_at = MAX(admission->rate_refilled_at, now) + cost;
    if (refilled_at > now + part_for(MAX(rate / BURSTS_PER_SECOND, MIN_BURST), priority) * cost)
        return false;
    admission->rate_refilled_at = refilled_at;
    return true;
}

static enum admission_verdict judge_queues(struct admission *admission, const struct backlog *socket,
                                           const struct backlog *worker, unsigned priority, nanos now)
{
    if (!admission_is_protecting(admission, now) && !is_congested(admission, socket, now) &&
        !is_congested(admission, worker, now))
        return ADMISSION_GRANTED;
    if (has_room(socket, priority) && has_room(worker, priority))
        return ADMISSION_GRANTED;
    admission->protects_until = now + CALM_TIME;
    return has_room(worker, priority) ? ADMISSION_DEMUX : ADMISSION_WORKER;
}

enum admission_verdict admission_judge(struct admission *admission, const struct backlog *socket,
                                       const struct backlog *worker, unsigned priority, nanos now)
{
    enum admission_verdict verdict = judge_queues(admission, socket, worker, priority, now);

    if (verdict == ADMISSION_GRANTED && !take_token(admission, priority, now))
        verdict = ADMISSION_RATE;
    if (verdict != ADMISSION_GRANTED)
        admission->last_refusal = verdict;
    admission->verdicts[verdict]++;
    return verdict;
}

uint64_t admission_refusals(const struct admission *admission)
{
    uint64_t sum = 0;

    for (enum admission_verdict verdict = ADMISSION_GRANTED + 1; verdict < ADMISSION_VERDICTS; verdict++)
        sum += admission->verdicts[verdict];
    return sum;
}
