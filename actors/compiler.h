/*
 * The compiler makes the next policy on a thread of its own, since that can take a second, and no heartbeat
 * is to wait for it. It gets one job at a time, so that each starts from the result of the one before.
 */
#pragma once

#include "actors/node.h"
#include "session/policy.h"

struct control;

/* The first member of its maker's struct. */
struct compiler_job {
    /* On the compiler's thread. NULL refuses the job, with its `why` set. */
    struct policy *(*compile)(struct compiler_job *job, const struct config *config,
                              const struct policy *old);
    /* On the control thread, once: `policy` is in force now, or is NULL. It frees the job. */
    void (*finish)(struct control *control, struct compiler_job *job, const struct policy *policy);
    size_t size; /* what it holds while it waits */
    struct error why;
    bool is_cancelled; /* the node stops, so nothing is to be answered */

    struct list_link link;
    struct policy *old, *result;
};

/* The control thread's. The first is with the compiler. */
struct compiler_queue {
    struct list jobs;
    size_t bytes;
};

bool compiler_make(struct node *node, struct error *error);

/* For the control thread. */
void compiler_submit(struct control *control, struct compiler_job *job);
/* For the MESSAGE_COMPILE that has come back. */
void compiler_take_result(struct control *control);
/* Once the compiler's thread has ended. */
void compiler_cancel_all(struct control *control);
