#include "actors/reports.h"

#include "actors/control.h"

void reports_pass_answer(struct control *control, uint64_t seid, const struct pfcp_frame *answer)
{
    size_t length = answer ? answer->whole.length : 0;
    struct report_answer_message *message = message_new(MESSAGE_REPORT_ANSWER, sizeof *message + length);

    message->seid = seid;
    message->is_staros = answer && answer->header.is_staros;
    message->length = length;
    if (answer)
        memcpy(message->wire, answer->whole.data, length);
    actor_send(&control->actor, node_worker_of(control->actor.node, seid), &message->header);
}

static void on_downlink_data_answer(struct control *control, const struct request *request,
                                    const struct reply *reply)
{
    reports_pass_answer(control, request->seid, reply ? reply->frame : NULL);
}

static void on_report_answer(struct control *control, const struct request *request,
                             const struct reply *reply)
{
    if (reply && reply_concerns_session(reply))
        reports_pass_answer(control, request->seid, reply->frame);
}

void reports_send(struct control *control, const struct report_message *report)
{
    struct peer *peer = &control->peers.slots[report->session.association];

    /* A control plane that has restarted may have given the SEID to another session. */
    if (peer->is_clearing)
        return;
    struct request *request =
        request_new(load_piggyback(control, peer, (struct bytes){report->wire, report->length}),
                    report->is_downlink_data ? on_downlink_data_answer : on_report_answer);
    request->seid = report->session.seid;
    requests_queue(control, request, &peer->outbox, peer_address_for(peer, &report->session));
}
