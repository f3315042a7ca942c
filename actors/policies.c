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
static void publish(struct control *control, struct policy *policy)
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

/* The Node ID is optional in this request. */
static struct peer *asker_of(struct control *control, const struct pfcp_message *request,
                             struct endpoint from)
{
    if (request->node_id.value.length > 0)
        return association_of(control, &request->node_id.value, from.address);
    struct senders senders = peers_behind(&control->peers, from);
    FOR_EACH_PEER (peer, &control->peers)
        if (association_set_has(&senders.likely, peer->slot))
            return peer;
    return NULL;
}

void policies_take_pfds(struct control *control, const struct pfcp_frame *frame, struct endpoint from,
                        struct transaction *transaction)
{
    struct pfcp_message request;
    struct pfcp_refusal refusal = control_decode(control, frame, &request);
    struct policy *policy = NULL;
    struct error why;

    transaction->peer = asker_of(control, &request, from);
    if (!transaction->peer && !refusal.cause)
        refusal.cause = PFCP_NO_ASSOCIATION;
    if (!refusal.cause && !(policy = policy_with_pfds(control->policies.current, &request, &refusal, &why)))
        log_limited(LOG_WARNING, "refused the PFDs of %s: %s", address_text(from.address).text, why.text);

    struct pfcp_message response = answers_refusal(control, frame, refusal);
    struct writer encoded = control_encode(control, &response);
    answers_set(transaction, writer_bytes(&encoded), (uint8_t)response.cause.value);
    if (!policy) {
        answers_send(control, transaction);
        return;
    }
    keeping_note_pfds(control, &request);
    publish(control, policy);
    list_append(&control->policies.waiting, &transaction->link);
}

void policies_install(struct control *control, struct policy_file *file)
{
    publish(control, policy_with_file(control->policies.current, file));
    control->policies.loaded = clock_wall();
}

struct reload {
    struct policy_file *file; /* NULL if it is bad */
    struct error *error;
    uint32_t generation;
    bool is_done;
};

static void install(struct actor *actor, void *argument)
{
    struct control *control = control_of(actor);
    struct policies *policies = &control->policies;
    struct reload *reload = argument;

    if (reload->file)
        reload->file =
            primer_carry_over(control->config, policies->current->file, reload->file, reload->error);
    control->counters[reload->file ? COUNT_POLICY_RELOADS : COUNT_POLICY_FAULTS]++;
    policies->fault = reload->file ? (struct error){""} : *reload->error;
    if (!reload->file)
        return;
    policies_install(control, reload->file);
    reload->generation = policies->current->generation;
}

static void ask_if_done(struct actor *actor, void *argument)
{
    const struct manager *manager = manager_of(actor);
    struct reload *reload = argument;

    reload->is_done =
        manager->context.policy->generation >= reload->generation && manager->policy_walk.slots_left == 0;
}

bool policies_reload(struct node *node, const struct config *config, struct error *error)
{
    struct reload reload = {policies_read(config, error), .error = error};

    actor_call(node->actors[node_control_lane(node)], install, &reload);
    if (!reload.file) {
        log_error("%s. The old policy stays in force", error->text);
        return false;
    }
    for (unsigned worker = 0; worker < node->config->workers; worker++)
        while (actor_call(node->actors[worker], ask_if_done, &reload), !reload.is_done)
            usleep(POLL_MICROSECONDS);
    log_info("reloaded the policy from %s", config->policy.file[0] ? config->policy.file : "no file");
    return true;
}
