#include "core/mailbox.h"

#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "core/clock.h"
#include "tests/support/check.h"

enum {
    LANES = 3,
    DEPTH = 8,
    PER_LANE = 5000,
    PATIENCE_MS = 20000,
};

static struct mailbox *mailbox;
static unsigned received[LANES];

static void set_up(void)
{
    mailbox = mailbox_new(LANES, DEPTH);
    REQUIRE(mailbox);
}

/* With ASan, this also shows that what was never received is freed. */
static void tear_down(void)
{
    mailbox_free(mailbox);
    mailbox = NULL;
}

TestSuite(mailbox, .init = set_up, .fini = tear_down);

static struct message *numbered(unsigned lane, unsigned number)
{
    struct message *message = malloc(sizeof *message);

    REQUIRE(message);
    message->type = number * LANES + lane;
    return message;
}

static size_t receive_in_order(unsigned budget)
{
    struct list messages = {0};

    mailbox_receive(mailbox, budget, &messages);
    LIST_FOR_EACH (message, messages, struct message, link) {
        REQUIRE(message->type / LANES == received[message->type % LANES]++);
        free(message);
    }
    return messages.count;
}

static bool is_woken(int patience_ms)
{
    return poll(&(struct pollfd){.fd = mailbox_wakeup_fd(mailbox), .events = POLLIN}, 1, patience_ms) == 1;
}

Test(mailbox, a_full_lane_refuses_an_offer_and_leaves_the_others_alone)
{
    struct message *extra = numbered(1, 0);

    for (unsigned i = 0; i < DEPTH - 1; i++)
        REQUIRE(mailbox_offer(mailbox, 0, numbered(0, i)));
    REQUIRE(!mailbox_offer(mailbox, 0, extra) && mailbox_offer(mailbox, 1, extra));
    cr_expect_eq(receive_in_order(2), 2 + 1);
}

Test(mailbox, what_must_not_be_lost_waits_and_no_offer_overtakes_it)
{
    struct message offered;

    for (unsigned i = 0; i < 2 * DEPTH; i++)
        mailbox_send(mailbox, 0, numbered(0, i));
    cr_expect_eq(mailbox_flush(mailbox, 0), DEPTH + 1);
    cr_expect_eq(receive_in_order(DEPTH), DEPTH - 1);
    REQUIRE(!mailbox_offer(mailbox, 0, &offered));
    cr_expect_eq(mailbox_flush(mailbox, 0), 2);
    cr_expect_eq(receive_in_order(DEPTH), DEPTH - 1);
}

Test(mailbox, only_a_sleeper_is_woken_and_only_by_a_message)
{
    mailbox_send(mailbox, 0, numbered(0, 0));
    mailbox_flush(mailbox, 0);
    cr_expect(!is_woken(0) && !mailbox_may_sleep(mailbox));
    receive_in_order(1);
    cr_assert(mailbox_may_sleep(mailbox));
    mailbox_flush(mailbox, 0);
    cr_expect_not(is_woken(0));
    mailbox_send(mailbox, 0, numbered(0, 1));
    mailbox_flush(mailbox, 0);
    cr_expect(is_woken(0));
    mailbox_clear_wakeup(mailbox);
    cr_expect_not(is_woken(0));
}

static void *send_all(void *counter)
{
    unsigned lane = (unsigned)((unsigned *)counter - received);

    for (unsigned i = 0; i < PER_LANE; i++) {
        mailbox_send(mailbox, lane, numbered(lane, i));
        while (mailbox_flush(mailbox, lane) > 0)
            sched_yield();
    }
    return NULL;
}

Test(mailbox, threads_lose_no_message_and_no_wakeup)
{
    pthread_t senders[LANES];

    for (unsigned lane = 0; lane < LANES; lane++)
        REQUIRE(pthread_create(&senders[lane], NULL, send_all, &received[lane]) == 0);
    for (size_t total = 0; total < LANES * PER_LANE; total += receive_in_order(DEPTH)) {
        if (!mailbox_may_sleep(mailbox))
            continue;
        REQUIRE(is_woken(PATIENCE_MS));
        mailbox_awake(mailbox);
        mailbox_clear_wakeup(mailbox);
    }
    for (unsigned lane = 0; lane < LANES; lane++) {
        pthread_join(senders[lane], NULL);
        cr_expect_eq(received[lane], PER_LANE);
    }
}

/* A duel: in each round, a sender and a receiver that is falling asleep start at the same moment. */
static atomic_uint started, sent;

#define DUEL_OVER UINT32_MAX

static unsigned await_change(const atomic_uint *counter, unsigned old)
{
    for (unsigned spins = 0; *counter == old; spins++)
        if (spins > 20000)
            sched_yield();
    return *counter;
}

static void dawdle(unsigned spins)
{
    for (volatile unsigned left = spins; left > 0; left--)
        continue;
}

static void *send_on_cue(UNUSED void *argument)
{
    for (unsigned round = 0;; sent = ++round) {
        struct message *message = numbered(0, round);
        if (await_change(&started, round) == DUEL_OVER) {
            free(message);
            return NULL;
        }
        dawdle(round % 61);
        mailbox_send(mailbox, 0, message);
        mailbox_flush(mailbox, 0);
    }
}

/* It can fail only where the two threads run at once, and then it needs no timeout to tell. */
Test(mailbox, a_receiver_that_falls_asleep_as_a_message_is_sent_sees_it_or_is_woken)
{
    pthread_t sender;
    nanos end = clock_now() + SECOND;

    REQUIRE(pthread_create(&sender, NULL, send_on_cue, NULL) == 0);
    for (unsigned round = 0; round < 100 || clock_now() < end; round++) {
        started = round + 1;
        dawdle(round % 499);
        bool sleeps = mailbox_may_sleep(mailbox);
        await_change(&sent, round);
        REQUIRE(!sleeps || is_woken(0), "The wake-up of round %u was lost.", round);
        mailbox_awake(mailbox);
        mailbox_clear_wakeup(mailbox);
        REQUIRE(receive_in_order(DEPTH) == 1);
    }
    started = DUEL_OVER;
    pthread_join(sender, NULL);
}
