/*
 * An actor: a thread with a mailbox, a loop and timers. Only that thread touches the actor's state.
 *
 * Each round it handles what its sockets have, then its messages, then its timers, and then sends all that
 * they made. Messages come second so that none overtakes a packet that was received before it was sent.
 */
#pragma once

#include <pthread.h>

#include "actors/pace.h"
#include "core/mailbox.h"
#include "core/timer.h"
#include "net/loop.h"

enum {
    ACTOR_MAILBOX_DEPTH = 16384, /* of each lane */
    ACTOR_MAX_TRACES = 8,
};

struct actor;
struct node;

struct actor_type {
    const char *name;
    /* Whether it lets packets gather under load. A wake-up costs more than a packet. */
    bool gathers;
    /*
     * Whether it is on epoll in any case, which tells of a LOOP_WAKEUP source for as long as it is readable.
     */
    bool polls;
    void (*free)(struct actor *actor);
    void (*receive)(struct actor *actor, struct message *message); /* owns the message */
    /* Optional. */
    void (*start)(struct actor *actor); /* on its thread, before the first round */
    void (*begin_round)(struct actor *actor);
    void (*end_round)(struct actor *actor);
};

struct actor {
    const struct actor_type *type;
    struct node *node;
    const struct config *config; /* the node's, until a reload gives it a copy of the one in force */
    unsigned outside_lane;       /* the last of its mailbox, for actor_call() */

    unsigned lane; /* its place among the node's actors, and in each of their mailboxes */
    nanos now;     /* when this round began */
    struct mailbox *mailbox;
    struct loop *loop;
    struct timers timers; /* their handlers get the actor as context */
    bool holds_timers;    /* for its type to set: none runs meanwhile, and rounds come every millisecond */
    struct {
        unsigned count;
        struct trace *items[ACTOR_MAX_TRACES];
    } traces; /* actors/trace.h */

    struct loop_source wakeup;
    struct list postponed;
    unsigned postponed_rounds;
    struct loop_round last_round;
    struct pace pace;
    bool has_backlog, is_running, is_stopping;
    pthread_t thread;
};

/* Enters it among the node's actors. `sources` and `timers` are the most that it will have. */
bool actor_init(struct actor *actor, const struct actor_type *type, struct node *node, unsigned lane,
                unsigned sources, unsigned timers, struct error *error);
void actor_destroy(struct actor *actor);
/* The `free` of a type that has no state of its own. */
void actor_free(struct actor *actor);

bool actor_start(struct actor *actor, struct error *error);
/* One round, after a wait of `patience` at most. Its thread does nothing else. */
void actor_turn(struct actor *actor, nanos patience);

static inline nanos actor_next_timer(const struct actor *actor)
{
    return actor->holds_timers ? NEVER : timers_next(&actor->timers);
}

/* A zeroed message of `size` bytes. */
void *message_new(unsigned type, size_t size);
/* See mailbox_send() and mailbox_offer(). */
void actor_send(struct actor *from, unsigned to, struct message *message);
bool actor_offer(struct actor *from, unsigned to, struct message *message);

/* For threads that are not actors. */

/* Has the actor run `function` between two rounds, and waits until it has. */
void actor_call(struct actor *actor, void (*function)(struct actor *actor, void *argument), void *argument);
void actor_stop(struct actor *actor);

/* As actor_call(), for an actor that may have no thread, and that nobody is about to start. */
static inline void actor_visit(struct actor *actor, void (*function)(struct actor *actor, void *argument),
                               void *argument)
{
    if (actor->is_running)
        actor_call(actor, function, argument);
    else
        function(actor, argument);
}
