#include "actors/demux.h"

#include "actors/control.h"
#include "actors/dispatch.h"
#include "actors/heartbeat.h"

enum {
    MAX_PARKED = 16000 /* so that they fit a worker's mailbox */
};

static struct pfcp_refusal find_association(struct control *control, struct arrived *arrived)
{
    struct pfcp_node_id node_id;
    struct pfcp_refusal refusal = pfcp_peek_node_id(arrived->frame, &node_id);

    if (refusal.cause)
        return refusal;
    arrived->peer = association_of(control, &node_id, arrived->from.address);
    if (!arrived->peer)
        return (struct pfcp_refusal){.cause = PFCP_NO_ASSOCIATION};
    heartbeat_check_control_stamp(control, arrived->peer, pfcp_peek_recovery_time(arrived->frame), NULL);
    return refusal;
}

static void park(struct control *control, const struct pfcp_frame *frame, struct endpoint from)
{
    struct datagram_queue *parked = &control->peers.parked;

    if (parked->datagrams.count < MAX_PARKED && control_has_room(control, parked->bytes))
        datagram_queue_add(parked, 0, from, frame->whole);
    else
        control->messages[frame->header.type][MESSAGES_DISCARDED]++;
}

void demux_resume(struct control *control)
{
    if (!control->peers.may_resume)
        return;
    struct datagram_queue parked = control->peers.parked;

    control->peers.may_resume = false;
    control->peers.parked = (struct datagram_queue){0};
    datagram_queue_release(&parked, 0, control, demux_take_datagram);
}

static void take_node_request(struct control *control, const struct pfcp_frame *frame, struct endpoint from)
{
    struct transaction *transaction = answers_begin(control, frame, from);
    struct pfcp_refusal refusal = {.cause = keeping_refusal(control, frame->header.type)};

    if (refusal.cause)
        answers_refuse(control, transaction, frame, NULL, refusal);
    else if (frame->header.type == PFCP_PFD_MANAGEMENT_REQUEST)
        pfd_management_take_request(control, frame, from, transaction);
    else
        association_take_request(control, frame, from, transaction);
}

static void take_request(struct control *control, const struct pfcp_frame *frame, struct endpoint from)
{
    struct arrived arrived = {.frame = frame, .from = from, .senders = peers_behind(&control->peers, from)};
    struct pfcp_refusal refusal = {0};

    if (frame->header.type == PFCP_ESTABLISHMENT_REQUEST)
        refusal = find_association(control, &arrived);
    if (arrived.senders.is_sweeping || (arrived.peer && arrived.peer->sweeps > 0)) {
        park(control, frame, from);
        return;
    }
    if (answers_repeat(control, frame, from))
        return;
    if (refusal.cause)
        answers_refuse(control, answers_begin(control, frame, from), frame, NULL, refusal);
    else if (arrived.peer)
        dispatch_establishment(control, &arrived);
    else if (pfcp_is_session_message(frame->header.type))
        dispatch_by_seid(control, &arrived);
    else
        take_node_request(control, frame, from);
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

void demux_take_datagram(struct control *control, struct endpoint from, struct bytes datagram)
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
