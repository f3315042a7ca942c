#include "actors/compiler.h"

#include "actors/control.h"

/* The job stays in the control thread's queue, which leaves it alone meanwhile. */
struct compile_message {
    struct message header;
    struct compiler_job *job;
};

static void receive(struct actor *actor, struct message *message)
{
    struct compiler_job *job = ((struct compile_message *)message)->job;

    job->result = job->compile(job, actor->node->config, job->old);
    actor_send(actor, node_control_lane(actor->node), message);
}

bool compiler_make(struct node *node, struct error *error)
{
    static const struct actor_type type = {.name = "compiler", .free = actor_free, .receive = receive};

    return actor_init(allocate(sizeof(struct actor)), &type, node, node_compiler_lane(node), 0, 1, error);
}

static struct compiler_job *first_job(const struct control *control)
{
    return LIST_ITEM(control->compiler.jobs.first, struct compiler_job, link);
}

static void send_first(struct control *control)
{
    struct compile_message *message = message_new(MESSAGE_COMPILE, sizeof *message);

    message->job = first_job(control);
    message->job->old = policy_hold(control->policies.current);
    actor_send(&control->actor, node_compiler_lane(control->actor.node), &message->header);
}

void compiler_submit(struct control *control, struct compiler_job *job)
{
    list_append(&control->compiler.jobs, &job->link);
    control->compiler.bytes += job->size;
    if (control->compiler.jobs.count == 1)
        send_first(control);
}

static void finish_first(struct control *control, bool cancels)
{
    struct compiler_job *job = first_job(control);
    struct policy *old = job->old;

    list_remove(&control->compiler.jobs, &job->link);
    control->compiler.bytes -= job->size;
    job->is_cancelled = cancels;
    if (cancels) {
        error_set(&job->why, "the node is stopping");
        policy_release(job->result);
    } else if (job->result) {
        policies_publish(control, job->result);
    }
    job->finish(control, job, cancels ? NULL : job->result);
    policy_release(old);
}

void compiler_cancel_all(struct control *control)
{
    while (control->compiler.jobs.count > 0)
        finish_first(control, true);
}

void compiler_take_result(struct control *control)
{
    if (control->is_winding_down || control->keeping.is_closing) {
        compiler_cancel_all(control);
        return;
    }
    finish_first(control, false);
    if (control->compiler.jobs.count > 0)
        send_first(control);
}
