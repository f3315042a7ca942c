/* Real actors on real threads and loops. None has a timer, so one that misses a wake-up sleeps for ever. */
#include <semaphore.h>
#include <stdatomic.h>

#include "actors/messages.h"
#include "actors/node.h"
#include "tests/support/check.h"

enum {
    MAX_ACTORS = 16,
    HOPS = 4000,
    FLOOD = ACTOR_MAILBOX_DEPTH + 1000,
    CALLERS = 3,
    CALLS = 500,
    PATIENCE_SECONDS = 40,
};

/* Those of a node with no workers. */
#define ACTORS node_actor_count(&node)

struct note {
    struct message header;
    unsigned from, number;
};

static struct config config;
static struct node node = {.config = &config, .outside_lane_lock = PTHREAD_MUTEX_INITIALIZER};
static struct member {
    struct actor actor;
    unsigned received[MAX_ACTORS], calls;
} members[MAX_ACTORS];
static sem_t done;
static atomic_uint out_of_order;

/* A call that is never answered has no limit of its own. */
TestSuite(actor, .timeout = PATIENCE_SECONDS + 10);

static void send_note(struct actor *from, unsigned to, unsigned number)
{
    struct note *note = message_new(MESSAGE_PACKET, sizeof *note);

    note->from = from->lane;
    note->number = number;
    actor_send(from, to, &note->header);
}

static void start_all(const struct actor_type *type, enum config_io io)
{
    struct error error;

    if (io == CONFIG_IO_URING && !loop_uring_works(&error))
        cr_skip_test("%s", error.text);
    node.io = io;
    sem_init(&done, 0, 0);
    REQUIRE(ACTORS <= MAX_ACTORS);
    for (unsigned lane = 0; lane < ACTORS; lane++)
        REQUIRE(actor_init(&members[lane].actor, type, &node, lane, 1, 1, &error), "%s", error.text);
    for (unsigned lane = 0; lane < ACTORS; lane++)
        REQUIRE(actor_start(&members[lane].actor, &error), "%s", error.text);
}

static void stop_all_after(unsigned posts)
{
    const struct timespec deadline = {.tv_sec = time(NULL) + PATIENCE_SECONDS};

    while (posts-- > 0)
        REQUIRE(sem_timedwait(&done, &deadline) == 0, "A message or a wake-up was lost.");
    for (unsigned lane = 0; lane < ACTORS; lane++)
        actor_stop(&members[lane].actor);
    for (unsigned lane = 0; lane < ACTORS; lane++)
        actor_destroy(&members[lane].actor);
}

/* Mostly it goes straight back, to an actor that is just falling asleep, and each time a little later. */
static void pass_on(struct actor *actor, struct message *message)
{
    const struct note note = *(struct note *)message;

    free(message);
    for (volatile unsigned spins = note.number * 37 % 4000; spins > 0; spins--)
        continue;
    if (note.number == HOPS)
        sem_post(&done);
    else
        send_note(actor, note.number % 16 ? note.from : (actor->lane + 1) % ACTORS, note.number + 1);
}

static void serve(struct actor *actor, UNUSED void *argument)
{
    send_note(actor, 1, 0);
}

static void check_a_lone_message(enum config_io io)
{
    static const struct actor_type type = {.name = "relay", .receive = pass_on};

    start_all(&type, io);
    actor_call(&members[0].actor, serve, NULL);
    stop_all_after(1);
}

Test(actor, a_lone_message_always_wakes_its_receiver_on_io_uring)
{
    check_a_lone_message(CONFIG_IO_URING);
}

Test(actor, a_lone_message_always_wakes_its_receiver_on_epoll)
{
    check_a_lone_message(CONFIG_IO_EPOLL);
}

static void take_in_order(struct actor *actor, struct message *message)
{
    const struct note *note = (struct note *)message;
    unsigned *received = &members[actor->lane].received[note->from];

    out_of_order += note->number != (*received)++;
    if (*received == FLOOD)
        sem_post(&done);
    free(message);
}

/* Nobody writes to the senders, so nothing but their own backlog makes them flush again. */
static void flood(struct actor *actor)
{
    for (unsigned number = 0; actor->lane > 0 && number < FLOOD; number++)
        send_note(actor, 0, number);
}

static void check_a_flood(enum config_io io)
{
    static const struct actor_type type = {.name = "flood", .receive = take_in_order, .start = flood};

    start_all(&type, io);
    stop_all_after(ACTORS - 1);
    cr_expect_eq(out_of_order, 0);
}

Test(actor, more_than_a_lane_holds_arrives_whole_and_in_order_on_io_uring)
{
    check_a_flood(CONFIG_IO_URING);
}

Test(actor, more_than_a_lane_holds_arrives_whole_and_in_order_on_epoll)
{
    check_a_flood(CONFIG_IO_EPOLL);
}

static void count_call(struct actor *actor, UNUSED void *argument)
{
    members[actor->lane].calls++;
}

static void *make_calls(UNUSED void *argument)
{
    for (unsigned i = 0; i < CALLS; i++)
        actor_call(&members[0].actor, count_call, NULL);
    sem_post(&done);
    return NULL;
}

static void check_calls(enum config_io io)
{
    static const struct actor_type type = {.name = "callee"};
    pthread_t callers[CALLERS];

    start_all(&type, io);
    for (unsigned i = 0; i < CALLERS; i++)
        REQUIRE(pthread_create(&callers[i], NULL, make_calls, NULL) == 0);
    stop_all_after(CALLERS);
    for (unsigned i = 0; i < CALLERS; i++)
        pthread_join(callers[i], NULL);
    cr_expect_eq(members[0].calls, CALLERS * CALLS);
}

Test(actor, calls_from_many_threads_each_run_once_on_io_uring)
{
    check_calls(CONFIG_IO_URING);
}

Test(actor, calls_from_many_threads_each_run_once_on_epoll)
{
    check_calls(CONFIG_IO_EPOLL);
}
