#include "actors/dispatch.h"

#include "actors/affinity.h"
#include "actors/control.h"

enum {
    REQUEST_OVERHEAD = 512, /* about what its message, transaction and answer add to a request */
};

static void refuse(struct control *control, const struct arrived *arrived, uint8_t cause)
{
    answers_refuse(control, answers_begin(control, arrived->frame, arrived->from), arrived->frame,
                   arrived->peer, (struct pfcp_refusal){.cause = cause});
}

static struct session_request_message *message_of(const struct control *control,
                                                  const struct arrived *arrived)
{
    const struct pfcp_frame *frame = arrived->frame;
    struct session_request_message *message =
        message_new(MESSAGE_SESSION_REQUEST, sizeof *message + frame->whole.length);

    message->from = arrived->from.address;
    message->askers = arrived->senders.likely;
    message->neighbours = arrived->senders.at_address;
    message->association = arrived->peer ? arrived->peer->slot : 0;
    message->refusal = keeping_refusal(control, frame->header.type);
    message->frame = pfcp_frame_copy(frame, message->wire);
    return message;
}

static bool hand_to_manager(struct control *control, const struct arrived *arrived, unsigned worker)
{
    struct session_request_message *message = message_of(control, arrived);
    struct transaction *transaction = answers_begin(control, arrived->frame, arrived->from);

    message->transaction = transaction;
    if (!control_has_room(control, control->bytes_of_worker[worker]) ||
        !actor_offer(&control->actor, worker, &message->header)) {
        free(message);
        answers_refuse(control, transaction, arrived->frame, arrived->peer,
                       (struct pfcp_refusal){.cause = PFCP_CONGESTION});
        return false;
    }
    transaction->peer = arrived->peer;
    control->bytes_of_worker[worker] += REQUEST_OVERHEAD + transaction->length;
    load_note_request(control, worker);
    return true;
}

static unsigned least_loaded_worker(const struct control *control)
{
    unsigned least = 0;

    for (unsigned worker = 1; worker < control->config->workers; worker++)
        if (control->sessions_of_worker[worker] < control->sessions_of_worker[least])
            least = worker;
    return least;
}

void dispatch_count_sessions(struct control *control, struct peer *peer, unsigned worker, int change)
{
    control->sessions += change;
    control->sessions_of_worker[worker] += change;
    peer->sessions += change;
}

static bool has_room_for_session(const struct control *control)
{
    return !control->is_draining && control->sessions < control->config->max_sessions &&
           !reconciler_is_full(control);
}

void dispatch_establishment(struct control *control, const struct arrived *arrived)
{
    unsigned worker = least_loaded_worker(control);
    bool has_memory = headroom_level(control->actor.node->headroom, worker) == MEMORY_AMPLE;

    if (arrived->peer->is_unlisted) {
        refuse(control, arrived, PFCP_REJECTED);
    } else if (!has_memory || !has_room_for_session(control)) {
        control->counters[COUNT_MEMORY_REFUSALS] += !has_memory;
        refuse(control, arrived, PFCP_NO_RESOURCES);
    } else if (load_admit(control, arrived->peer, worker, arrived->frame, arrived->from)) {
        if (control->config->converged && control->config->workers > 1)
            affinity_choose(control, arrived->frame, &worker);
        if (hand_to_manager(control, arrived, worker))
            dispatch_count_sessions(control, arrived->peer, worker, 1);
    }
}

/* Whether the sender may touch the session is for its manager to say. */
void dispatch_by_seid(struct control *control, const struct arrived *arrived)
{
    hand_to_manager(control, arrived, node_worker_of(control->actor.node, arrived->frame->header.seid));
}

/* An answer with usage, and that of a deletion, is the reconciler's to complete. */
static void take_answer(struct control *control, struct session_news_message *news)
{
    struct transaction *transaction = news->transaction;
    bool has_usage = news->records.count > 0 && transaction->key.type == PFCP_MODIFICATION_REQUEST;

    control->bytes_of_worker[news->worker] -= REQUEST_OVERHEAD + transaction->length;
    load_note_answer(control, news->worker);
    if (news->has_session)
        transaction->peer = &control->peers.slots[news->payer.session.association];
    else if (transaction->key.type == PFCP_ESTABLISHMENT_REQUEST)
        dispatch_count_sessions(control, transaction->peer, news->worker, -1);
    if (has_usage || news->has_ended)
        return;
    answers_set(transaction, (struct bytes){news->response, news->length}, news->cause);
    answers_send(control, transaction);
    news->transaction = NULL;
}

void dispatch_take_news(struct control *control, struct session_news_message *news)
{
    if (news->records.count > 0)
        control->actor.node->records_taken[news->worker] += news->records.count;
    keeping_take_entries(control, &news->entries);
    if (news->has_ended)
        dispatch_count_sessions(control, &control->peers.slots[news->payer.session.association], news->worker,
                                -1);
    if (news->transaction)
        take_answer(control, news);
    reconciler_take_news(control, news);
}
