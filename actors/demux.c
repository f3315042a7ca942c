#include "actors/demux.h"

#include <stdlib.h>

#include "actors/affinity.h"
#include "actors/control.h"
#include "actors/heartbeat.h"
#include "core/memory.h"

enum {
    CROWD = 20000, /* sessions */
    MAX_PARKED = 16000
};

struct parked_request {
    struct message header;
    struct endpoint from;
    size_t length;
    uint8_t wire[];
};

/* A request that is being routed. */
struct arrived {
    const struct pfcp_frame *frame;
    struct endpoint from;
    struct senders senders;
    const struct peer *peer; /* of an establishment */
    struct transaction *transaction;
};

/* Such a refusal is not kept, so a repetition gets a new chance. */
static void refuse(struct control *control, const struct arrived *arrived, struct pfcp_refusal refusal)
{
    struct pfcp_message response = answers_refusal(control, arrived->frame, refusal);
    struct writer encoded = control_encode(control, &response);

    answers_set(arrived->transaction, load_piggyback(control, arrived->peer, writer_bytes(&encoded)),
                refusal.cause);
    answers_send(control, arrived->transaction);
}

static bool hand_to_manager(struct control *control, const struct arrived *arrived, unsigned worker,
                            uint8_t association)
{
    const struct pfcp_frame *frame = arrived->frame;
    struct session_request_message *message =
        message_new(MESSAGE_SESSION_REQUEST, sizeof *message + frame->whole.length);

    message->transaction = arrived->transaction;
    message->from = arrived->from.address;
    message->askers = arrived->senders.likely;
    message->neighbours = arrived->senders.at_address;
    message->association = association;
    message->refusal = keeping_refusal(control, frame->header.type);
    message->frame = *frame;
    message->frame.whole.data = memcpy(message->wire, frame->whole.data, frame->whole.length);
    message->frame.ies.data = message->wire + (frame->ies.data - frame->whole.data);
    if (actor_offer(&control->actor, worker, &message->header)) {
        load_note_request(control, worker);
        return true;
    }
    free(message);
    refuse(control, arrived, (struct pfcp_refusal){.cause = PFCP_CONGESTION});
    return false;
}

static unsigned least_loaded_worker(const struct control *control)
{
    unsigned least = 0;

    for (unsigned worker = 1; worker < control->config->workers; worker++)
        if (control->sessions_of_worker[worker] < control->sessions_of_worker[least])
            least = worker;
    return least;
}

void demux_count_sessions(struct control *control, struct peer *peer, unsigned worker, int change)
{
    control->sessions += change;
    control->sessions_of_worker[worker] += change;
    peer->sessions += change;
    if (control->sessions == CROWD)
        memory_use_huge_pages();
}

static struct pfcp_refusal find_association(struct control *control, const struct arrived *arrived,
                                            struct peer **peer)
{
    struct pfcp_node_id node_id;
    struct pfcp_refusal refusal = pfcp_peek_node_id(arrived->frame, &node_id);

    *peer = refusal.cause ? NULL : association_of(control, &node_id, arrived->from.address);
    return *peer || refusal.cause ? refusal : (struct pfcp_refusal){.cause = PFCP_NO_ASSOCIATION};
}

static bool has_room_for_session(const struct control *control)
{
    return !control->is_draining && control->sessions < control->config->max_sessions &&
           !reconciler_is_full(control);
}

static void route_establishment(struct control *control, const struct arrived *arrived, struct peer *peer)
{
    unsigned worker = least_loaded_worker(control);

    if (control->config->converged && control->config->workers > 1)
        affinity_choose(control, arrived->frame, &worker);
    if (peer->is_unlisted) {
        refuse(control, arrived, (struct pfcp_refusal){.cause = PFCP_REJECTED});
    } else if (!has_room_for_session(control)) {
        refuse(control, arrived, (struct pfcp_refusal){.cause = PFCP_NO_RESOURCES});
    } else if (hand_to_manager(control, arrived, worker, peer->slot)) {
        arrived->transaction->peer = peer;
        demux_count_sessions(control, peer, worker, 1);
    }
}

/* Whether the sender may touch the session is for its manager to say. */
static void route_by_seid(struct control *control, const struct arrived *arrived)
{
    hand_to_manager(control, arrived, node_worker_of(control->actor.node, arrived->frame->header.seid), 0);
}

static void park(struct control *control, const struct arrived *arrived)
{
    struct bytes wire = arrived->frame->whole;

    if (control->peers.parked.count >= MAX_PARKED) {
        control->messages[arrived->frame->header.type][MESSAGES_DISCARDED]++;
        return;
    }
    struct parked_request *parked = message_new(MESSAGE_SESSION_REQUEST, sizeof *parked + wire.length);
    parked->from = arrived->from;
    parked->length = wire.length;
    memcpy(parked->wire, wire.data, wire.length);
    list_append(&control->peers.parked, &parked->header.link);
}

static void take_request(struct control *control, const struct pfcp_frame *frame, struct endpoint from)
{
    struct arrived arrived = {.frame = frame, .from = from, .senders = peers_behind(&control->peers, from)};
    struct pfcp_refusal refusal = {0};
    struct peer *peer = NULL;

    if (frame->header.type == PFCP_ESTABLISHMENT_REQUEST)
        refusal = find_association(control, &arrived, &peer);
    if (peer)
        heartbeat_check_control_stamp(control, peer, pfcp_peek_recovery_time(frame), NULL);
    if (arrived.senders.is_sweeping || (peer && peer->sweeps > 0)) {
        park(control, &arrived);
        return;
    }
    arrived.peer = peer;
    if (answers_repeat(control, frame, from))
        return;
    if (peer && has_room_for_session(control) &&
        !load_admit(control, peer, least_loaded_worker(control), frame, from))
        return;
    arrived.transaction = answers_begin(control, frame, from);
    if (!refusal.cause && !pfcp_is_session_message(frame->header.type))
        refusal.cause = keeping_refusal(control, frame->header.type);
    if (refusal.cause)
        refuse(control, &arrived, refusal);
    else if (peer)
        route_establishment(control, &arrived, peer);
    else if (pfcp_is_session_message(frame->header.type))
        route_by_seid(control, &arrived);
    else if (frame->header.type == PFCP_PFD_MANAGEMENT_REQUEST)
        policies_take_pfds(control, frame, from, arrived.transaction);
    else
        association_take_request(control, frame, from, arrived.transaction);
}

/* 7.6.5: these two are a user plane's to send. */
static bool is_unexpected(unsigned type)
{
    return type == PFCP_REPORT_REQUEST || type == PFCP_NODE_REPORT_REQUEST ||
           type == PFCP_VERSION_NOT_SUPPORTED_RESPONSE;
}

static void take_message(struct control *control, const struct pfcp_frame *frame, struct endpoint from)
{
    unsigned type = frame->header.type;

    if (frame->header.is_staros && staros_take_message(control, frame, from))
        return;
    log_debug("%s %u from %s", pfcp_message_label(type), frame->header.sequence, endpoint_text(from).text);
    if (is_unexpected(type) || control->is_winding_down)
        control->messages[type][MESSAGES_DISCARDED]++;
    else if (!pfcp_is_request(type))
        requests_take_response(control, frame, from.address);
    else if (type == PFCP_HEARTBEAT_REQUEST)
        heartbeat_take_request(control, frame, from);
    else if (keeping_admits(control, frame, from))
        take_request(control, frame, from);
}

static void take_bad_header(struct control *control, enum pfcp_framing fault, const struct pfcp_frame *frame,
                            struct endpoint from)
{
    static const enum counter counters[] = {
        [PFCP_FRAME_TOO_SHORT] = COUNT_PFCP_TOO_SHORT,
        [PFCP_FRAME_BAD_VERSION] = COUNT_PFCP_BAD_VERSION,
        [PFCP_FRAME_UNKNOWN_TYPE] = COUNT_PFCP_UNKNOWN_TYPE,
        [PFCP_FRAME_BAD_SEID_FLAG] = COUNT_PFCP_BAD_SEID_FLAG,
        [PFCP_FRAME_BAD_LENGTH] = COUNT_PFCP_BAD_LENGTH,
    };
    unsigned type = frame->header.type;

    control->counters[counters[fault]]++;
    /* Two nodes must not tell each other so for ever. */
    if (fault == PFCP_FRAME_BAD_VERSION && type != PFCP_VERSION_NOT_SUPPORTED_RESPONSE) {
        struct pfcp_header header = {.type = PFCP_VERSION_NOT_SUPPORTED_RESPONSE,
                                     .sequence = frame->header.sequence};
        answers_send_once(control, from, &(struct pfcp_message){.header = header});
    } else if (fault == PFCP_FRAME_BAD_LENGTH && pfcp_is_request(type) && !is_unexpected(type) &&
               type != PFCP_HEARTBEAT_REQUEST && !staros_is_message(type)) {
        struct pfcp_message response =
            answers_refusal(control, frame, (struct pfcp_refusal){.cause = PFCP_INVALID_LENGTH});
        answers_send_once(control, from, &response);
    }
}

void demux_take_datagram(struct control *control, struct bytes datagram, struct endpoint from)
{
    struct reader reader = reader_of(datagram);
    bool is_staros = staros_is_spoken_by(control->config, from.address);

    do {
        struct pfcp_frame frame;
        enum pfcp_framing framing = pfcp_read_frame_of(&reader, is_staros, &frame);
        if (framing == PFCP_FRAME_OK)
            take_message(control, &frame, from);
        else
            take_bad_header(control, framing, &frame, from);
    } while (reader.left > 0);
}

void demux_resume(struct control *control)
{
    if (!control->peers.may_resume)
        return;
    control->peers.may_resume = false;
    struct list requests = list_take(&control->peers.parked);
    LIST_FOR_EACH (parked, requests, struct parked_request, header.link) {
        demux_take_datagram(control, (struct bytes){parked->wire, parked->length}, parked->from);
        free(parked);
    }
}

void demux_take_news(struct control *control, struct session_news_message *news)
{
    struct transaction *transaction = news->transaction;
    struct peer *peer = &control->peers.slots[news->payer.session.association];

    if (transaction)
        load_note_answer(control, news->worker);
    if (transaction && transaction->key.type == PFCP_ESTABLISHMENT_REQUEST && !news->has_session)
        demux_count_sessions(control, transaction->peer, news->worker, -1);
    if (news->has_ended)
        demux_count_sessions(control, peer, news->worker, -1);
    if (news->has_session && transaction)
        transaction->peer = peer;
    keeping_take_entries(control, &news->entries);
    reconciler_take_news(control, news);
}
