#include "pfcp/admission.h"

#include "tests/support/check.h"

enum {
    LIMIT = 12000,
    HIGH = 2,
    LOW = 12,
};

static struct config_overload config = {.max_delay = 500 * MILLISECOND};
static struct admission admission = {.config = &config};
static struct backlog socket_queue = {.limit = LIMIT}, worker = {.limit = LIMIT};
static nanos now = HOUR;

static unsigned offer(unsigned count, unsigned priority)
{
    unsigned admitted = 0;

    while (count-- > 0)
        if (admission_judge(&admission, &socket_queue, &worker, priority, now) == ADMISSION_GRANTED) {
            backlog_update(&worker, &admission, 0, worker.waiting + 1, now);
            admitted++;
        }
    return admitted;
}

/* One millisecond of the worker. */
static unsigned serve(unsigned capacity)
{
    unsigned served = MIN(capacity, worker.waiting);

    now += MILLISECOND;
    backlog_update(&worker, &admission, served, worker.waiting - served, now);
    return served;
}

Test(admission, a_burst_is_taken_whole_up_to_the_limit)
{
    cr_expect_eq(offer(LIMIT + 5, LOW), LIMIT);
    cr_expect_eq(admission.verdicts[ADMISSION_WORKER], 5);
}

Test(admission, a_long_queue_that_moves_is_no_overload)
{
    offer(4000, LOW);
    for (unsigned i = 0; i < 5000; i++)
        offer(serve(20), LOW);
    cr_expect_eq(admission_refusals(&admission), 0);
}

Test(admission, a_few_requests_that_wait_long_are_no_overload)
{
    offer(100, LOW);
    now += MINUTE;
    cr_expect_eq(offer(100, LOW), 100);
}

Test(admission, at_thrice_the_capacity_the_worker_never_idles_the_queue_stays_short_and_priority_wins)
{
    for (unsigned capacity = 10; capacity <= 100; capacity *= 10) {
        for (unsigned i = 0; i < 10000; i++) {
            offer(capacity * 5 / 2, LOW);
            unsigned urgent = offer(capacity / 2, HIGH);
            REQUIRE(serve(capacity) == capacity);
            REQUIRE(i < 4000 || (urgent == capacity / 2 && worker.waiting <= capacity * 75), "at %u", i);
        }
        for (unsigned i = 0; i < 1000; i++)
            serve(capacity);
        cr_expect_not(admission_is_protecting(&admission, now));
    }
}

Test(admission, a_socket_that_stays_behind_counts_too)
{
    backlog_update(&socket_queue, &admission, 0, 5000, now);
    now += 400 * MILLISECOND;
    backlog_update(&socket_queue, &admission, 2000, 5000, now);
    cr_expect_eq(offer(1, LOW), 1);
    now += 200 * MILLISECOND;
    cr_expect(offer(1, LOW) == 0 && admission.last_refusal == ADMISSION_DEMUX);
    backlog_update(&socket_queue, &admission, 5000, 0, now);
    cr_expect_eq(offer(1, LOW), 1);
}

Test(admission, the_rate_holds_and_a_higher_priority_takes_its_share_first)
{
    unsigned low = 0, high = 0;

    config.max_rate = 1000;
    for (unsigned i = 0; i < 10000; i++) {
        low += offer(3, LOW);
        high += offer(i % 2, HIGH);
        serve(LIMIT);
    }
    cr_expect(high == 5000 && low >= 5000 && low <= 5100, "%u and %u", high, low);
}
