#include "actors/policies.h"

#include <unistd.h>

#include "actors/control.h"
#include "actors/manager.h"
#include "core/memory.h"
#include "core/text_file.h"
#include "session/primer.h"

enum {
    POLL_MICROSECONDS = 2000
};

struct policy *policies_empty(const struct config *config)
{
    struct error error;

    return policy_with_file(NULL, memory_or_abort(policy_file_parse(config, "", bytes_of_text(""), &error)));
}

struct policy_file *policies_read(const struct config *config, struct error *error)
{
    const char *path = config->policy.file;
    char *text = path[0] ? text_file_read(path, error) : allocate(1);
    struct policy_file *file = NULL;

    /* What a failed copy leaves must not take every rule away. */
    if (text && path[0] && !text[strspn(text, " \t\n")])
        text_file_fail(error, path, 1, "the file is empty: for a policy with no rules, write \"rules: []\"");
    else if (text)
        file = policy_file_parse(config, path, bytes_of_text(text), error);
    free(text);
    return file;
}

static void replace(struct policy **held, struct policy *policy)
{
    policy_release(*held);
    *held = policy;
}

static struct policies *policies_of(struct node *node)
{
    return &control_of(node->actors[node_control_lane(node)])->policies;
}

void policies_preset_whole(struct node *node, struct policy *policy)
{
    replace(&policies_of(node)->current, policy);
    for (unsigned worker = 0; worker < node->config->workers; worker++)
        replace(&manager_of(node->actors[worker])->context.policy, policy_hold(policy));
}

void policies_preset(struct node *node, struct policy_file *file)
{
    file->users++;
    policies_of(node)->loaded = clock_wall();
    policies_preset_whole(node, policy_with_file(policies_of(node)->current, file));
}

/* It shares its lane with session requests, so none that comes later finds the old policy. */
void policies_publish(struct control *control, struct policy *policy)
{
    replace(&control->policies.current, policy);
    for (unsigned worker = 0; worker < control->config->workers; worker++) {
        struct policy_message *message = message_new(MESSAGE_POLICY, sizeof *message);
        message->policy = policy_hold(policy);
        control->policies.untaken++;
        actor_send(&control->actor, worker, &message->header);
    }
}

void policies_take_receipt(struct control *control)
{
    if (--control->policies.untaken > 0)
        return;
    struct list waiting = list_take(&control->policies.waiting);
    LIST_FOR_EACH (transaction, waiting, struct transaction, link)
        answers_send(control, transaction);
}

/* It lives with the thread that asked for it, which waits. */
struct reload {
    struct compiler_job job;
    struct policy_file *file; /* NULL if it is bad, and once the compiler has taken it */
    uint32_t generation;      /* 0 for a failure */
    bool is_finished, is_done;
};

static struct policy *compile(struct compiler_job *job, const struct config *config, const struct policy *old)
{
    struct reload *reload = CONTAINER_OF(job, struct reload, job);
    struct policy_file *file =
        reload->file ? primer_carry_over(config, old->file, reload->file, &job->why) : NULL;

    reload->file = NULL;
    return file ? policy_with_file(old, file) : NULL;
}

static void finish(struct control *control, struct compiler_job *job, const struct policy *policy)
{
    struct reload *reload = CONTAINER_OF(job, struct reload, job);

    control->counters[policy ? COUNT_POLICY_RELOADS : COUNT_POLICY_FAULTS]++;
    control->policies.fault = policy ? (struct error){""} : job->why;
    if (policy) {
        control->policies.loaded = clock_wall();
        reload->generation = policy->generation;
    }
    policy_file_release(reload->file);
    reload->is_finished = true;
}

static void submit(struct actor *actor, void *reload)
{
    compiler_submit(control_of(actor), &((struct reload *)reload)->job);
}

static void ask_if_finished(UNUSED struct actor *actor, void *argument)
{
    struct reload *reload = argument;

    reload->is_done = reload->is_finished;
}

static void ask_if_done(struct actor *actor, void *argument)
{
    const struct manager *manager = manager_of(actor);
    struct reload *reload = argument;

    reload->is_done =
        manager->context.policy->generation >= reload->generation && manager->policy_walk.slots_left == 0;
}

static void wait_until_done(struct actor *actor, void (*ask)(struct actor *actor, void *reload),
                            struct reload *reload)
{
    while (actor_call(actor, ask, reload), !reload->is_done)
        usleep(POLL_MICROSECONDS);
}

bool policies_reload(struct node *node, const struct config *config, struct error *error)
{
    struct actor *control = node->actors[node_control_lane(node)];
    struct reload reload = {.job = {.compile = compile, .finish = finish}};
    reload.file = policies_read(config, &reload.job.why);
    actor_call(control, submit, &reload);
    wait_until_done(control, ask_if_finished, &reload);
    if (!reload.generation) {
        *error = reload.job.why;
        log_error("%s. The old policy stays in force", error->text);
        return false;
    }
    for (unsigned worker = 0; worker < node->config->workers; worker++)
        wait_until_done(node->actors[worker], ask_if_done, &reload);
    log_info("reloaded the policy from %s", config->policy.file[0] ? config->policy.file : "no file");
    return true;
}
