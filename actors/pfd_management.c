/* PFD Management (TS 29.244 6.2.5). The answer waits for the compiler, and then for every manager. */
#include "actors/control.h"

struct pfd_job {
    struct compiler_job job;
    struct transaction *transaction;
    struct pfcp_refusal refusal;
    provision_list provisions; /* they point into `wire` */
    struct pfcp_frame frame;   /* likewise */
    uint8_t wire[];
};

static struct policy *compile(struct compiler_job *job, UNUSED const struct config *config,
                              const struct policy *old)
{
    struct pfd_job *own = CONTAINER_OF(job, struct pfd_job, job);

    return policy_with_provisions(old, own->provisions, &own->refusal, &job->why);
}

static void discard(struct pfd_job *own)
{
    provisions_free(&own->provisions);
    free(own);
}

static void answer(struct control *control, struct pfd_job *own)
{
    struct pfcp_message response = answers_refusal(control, &own->frame, own->refusal);

    answers_set_message(control, own->transaction, &response);
    if (own->refusal.cause)
        answers_send(control, own->transaction);
    else
        list_append(&control->policies.waiting, &own->transaction->link);
    discard(own);
}

static void finish(struct control *control, struct compiler_job *job, const struct policy *policy)
{
    struct pfd_job *own = CONTAINER_OF(job, struct pfd_job, job);

    if (job->is_cancelled) {
        discard(own);
        return;
    }
    if (policy)
        keeping_note_pfds(control, job->old, own->provisions);
    else
        log_limited(LOG_WARNING, "refused the PFDs of %s: %s",
                    address_text(own->transaction->key.address).text, job->why.text);
    answer(control, own);
}

/* The Node ID is optional in this request. */
static struct peer *asker_of(struct control *control, const struct pfcp_message *request,
                             struct endpoint from)
{
    if (request->node_id.value.length > 0)
        return association_of(control, &request->node_id.value, from.address);
    return peers_first_behind(&control->peers, from);
}

static bool adds_any(provision_list provisions)
{
    FOR_EACH (provision, provisions)
        if (provision->contents.count > 0)
            return true;
    return false;
}

static uint8_t cause_for(struct control *control, const struct pfd_job *own)
{
    if (!own->transaction->peer)
        return PFCP_NO_ASSOCIATION;
    if (control->memory != MEMORY_AMPLE && adds_any(own->provisions)) {
        control->counters[COUNT_MEMORY_REFUSALS]++;
        return PFCP_NO_RESOURCES;
    }
    return control_has_room(control, control->compiler.bytes) ? 0 : PFCP_CONGESTION;
}

void pfd_management_take_request(struct control *control, const struct pfcp_frame *frame,
                                 struct endpoint from, struct transaction *transaction)
{
    size_t size = sizeof(struct pfd_job) + frame->whole.length;
    struct pfd_job *own = allocate(size);
    struct pfcp_message request;

    /* Its provisions are a few times the size of the request. */
    own->job = (struct compiler_job){compile, finish, .size = 4 * size};
    own->transaction = transaction;
    own->frame = pfcp_frame_copy(frame, own->wire);
    own->refusal = control_decode(control, &own->frame, &request);
    transaction->peer = asker_of(control, &request, from);
    if (!own->refusal.cause) {
        own->provisions = provisions_of(&request);
        own->refusal.cause = cause_for(control, own);
    }
    if (own->refusal.cause)
        answer(control, own);
    else
        compiler_submit(control, &own->job);
}
