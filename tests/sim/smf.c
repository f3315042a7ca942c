#include "pfcp/codec.h"
#include "tests/sim/history.h"

/*
 * No user plane can know that every copy of a response was lost on a path that seems well. So from some try
 * on, only an outage loses a request or its response.
 */
enum {
    SAFE_TRY = 7,
    LAST_TRY = 14,
};

#define RETRY_PERIOD SECOND

static void transmit(struct smf *smf, struct asking *asking)
{
    asking->due = clock_now() + RETRY_PERIOD;
    network_send(smf, true, (struct bytes){asking->wire, asking->length}, ++asking->tries >= SAFE_TRY);
}

uint32_t smf_ask(struct smf *smf, struct subscriber *subscriber, struct pfcp_message *request)
{
    static uint32_t last_sequence;
    struct asking *asking = subscriber ? &subscriber->asking : &smf->asking;
    struct writer writer = writer_of(asking->wire, sizeof asking->wire);

    request->header.sequence = ++last_sequence;
    request->header.seid = subscriber ? subscriber->seid : 0;
    request->node_id.present = request->header.type <= PFCP_ESTABLISHMENT_REQUEST;
    request->node_id.value = pfcp_node_id_of_address(smf->endpoint.address);
    REQUIRE(pfcp_encode(&writer, request));
    asking->type = request->header.type;
    asking->sequence = last_sequence;
    asking->tries = 0;
    asking->length = writer.length;
    transmit(smf, asking);
    return last_sequence;
}

static void give_up(struct subscriber *subscriber)
{
    subscriber->is_in_doubt |= subscriber->asking.type != 0;
    subscriber->asking.type = 0;
}

/* An establishment from before must not be carried out a second time, in the next association. */
static void leave_association(struct smf *smf)
{
    network_flush(smf);
    smf->is_associated = false;
    FOR_EACH_SUBSCRIBER (subscriber)
        if (subscriber->smf == smf && subscriber->asking.type == PFCP_ESTABLISHMENT_REQUEST)
            give_up(subscriber);
}

void smf_associate(struct smf *smf)
{
    leave_association(smf);
    smf_ask(smf, NULL,
            &(struct pfcp_message){.header.type = PFCP_ASSOCIATION_SETUP_REQUEST,
                                   .recovery_time = PFCP_IS(smf->recovery_time),
                                   .cp_features = PFCP_IS(smf->features)});
}

void smf_release(struct smf *smf)
{
    leave_association(smf);
    smf_ask(smf, NULL, &(struct pfcp_message){.header.type = PFCP_ASSOCIATION_RELEASE_REQUEST});
}

/* Its billing data is on disk. So are its sessions, where the node is set to keep them. */
void smf_restart(struct smf *smf)
{
    leave_association(smf);
    smf->recovery_time++;
    smf->asking.type = 0;
    FOR_EACH_SUBSCRIBER (subscriber) {
        if (subscriber->smf != smf)
            continue;
        give_up(subscriber);
        subscriber->is_known &= history.node->config->pfcp.path_failure.sessions == CONFIG_SESSIONS_KEEP;
    }
}

static nanos retransmit(struct smf *smf, struct subscriber *subscriber, struct asking *asking)
{
    if (asking->type && asking->due <= clock_now()) {
        if (asking->tries < LAST_TRY)
            transmit(smf, asking);
        else if (subscriber)
            give_up(subscriber);
        else
            asking->type = 0;
    }
    return asking->type ? asking->due : NEVER;
}

nanos smf_retransmit(void)
{
    nanos next = NEVER;

    for (struct smf *smf = history.smfs; smf < history.smfs + SMFS; smf++) {
        nanos due = retransmit(smf, NULL, &smf->asking);
        next = MIN(next, due);
    }
    FOR_EACH_SUBSCRIBER (subscriber) {
        nanos due = retransmit(subscriber->smf, subscriber, &subscriber->asking);
        next = MIN(next, due);
    }
    return next;
}

static struct pfcp_frame frame_of(struct bytes wire)
{
    struct reader reader = reader_of(wire);
    struct pfcp_frame frame;

    CHECK(pfcp_read_frame(&reader, &frame) == PFCP_FRAME_OK, "%s", hex_of(wire));
    return frame;
}

/* It lasts until the next call. */
static const struct pfcp_message *decode(const struct pfcp_frame *frame)
{
    static _Alignas(max_align_t) uint8_t memory[1 << 20];
    static struct pfcp_message message;
    struct arena arena = {.memory = memory, .capacity = sizeof memory};

    CHECK(pfcp_decode(&(struct pfcp_decoder){.arena = &arena}, frame, &message), "%s", hex_of(frame->whole));
    return &message;
}

void smf_overhear(struct smf *smf, struct bytes message)
{
    struct pfcp_frame frame = frame_of(message);
    uint32_t sequence = pfcp_is_request(frame.header.type) ? UINT32_MAX : frame.header.sequence;
    bool is_safe = smf->asking.sequence == sequence && smf->asking.tries >= SAFE_TRY;

    FOR_EACH_SUBSCRIBER (subscriber) {
        is_safe |= subscriber->asking.sequence == sequence && subscriber->asking.tries >= SAFE_TRY;
        if (subscriber->intent.sequence != sequence)
            continue;
        const struct pfcp_message *response = decode(&frame);
        if (response->cause.value < PFCP_REJECTED)
            subscriber_follow(subscriber, response);
    }
    network_send(smf, false, message, is_safe);
}

static void answer(struct smf *smf, const struct pfcp_header *request, uint64_t seid, unsigned cause)
{
    uint8_t buffer[64];
    struct writer writer = writer_of(buffer, sizeof buffer);

    pfcp_encode(&writer,
                &(struct pfcp_message){
                    .header = {.type = request->type + 1, .seid = seid, .sequence = request->sequence},
                    .node_id = PFCP_IS(pfcp_node_id_of_address(smf->endpoint.address)),
                    .cause = PFCP_IS(cause),
                    .recovery_time = PFCP_IS(smf->recovery_time)});
    network_send(smf, true, writer_bytes(&writer), false);
}

static void take_report(struct smf *smf, const struct pfcp_frame *frame)
{
    static const uint8_t refusals[] = {PFCP_REJECTED, PFCP_CONGESTION, PFCP_SESSION_NOT_FOUND};

    FOR_EACH_SUBSCRIBER (subscriber) {
        if (subscriber->cp_seid != frame->header.seid)
            continue;
        CHECK(subscriber->smf == smf, "a report went to another control plane");
        if (!subscriber->is_known || chance(history.refusals)) {
            subscriber->was_refused |= !subscriber->has_ended_well;
            answer(smf, &frame->header, 0,
                   subscriber->is_known ? refusals[draw_below(COUNT_OF(refusals))] : PFCP_SESSION_NOT_FOUND);
            return;
        }
        const struct pfcp_message *report = decode(frame);
        books_take_reports(subscriber, report);
        subscriber->has_last_report |= report->flags.value & PFCP_PSDBU;
        subscriber->is_known = !(subscriber->is_ending && subscriber->has_last_report);
        answer(smf, &frame->header, subscriber->seid, PFCP_ACCEPTED);
    }
}

static void take_response(struct subscriber *subscriber, const struct pfcp_message *response)
{
    unsigned cause = response->cause.value, type = response->header.type;

    subscriber->asking.type = 0;
    CHECK(cause < PFCP_REJECTED || cause == PFCP_SESSION_NOT_FOUND || cause == PFCP_NO_ASSOCIATION ||
              (cause == PFCP_NO_RESOURCES && type == PFCP_ESTABLISHMENT_RESPONSE) ||
              (cause == PFCP_RULE_FAILURE && !subscriber->intent.sequence),
          "cause %u in message %u", cause, type);
    subscriber->smf->is_associated &= cause != PFCP_NO_ASSOCIATION;
    subscriber->is_known = cause < PFCP_REJECTED || cause == PFCP_RULE_FAILURE;
    books_take_reports(subscriber, response);
    history.coverage.promises += response->additional_usage.present;
    if (type != PFCP_DELETION_RESPONSE || cause >= PFCP_REJECTED)
        return;
    subscriber->is_ending = true;
    subscriber->is_known = cause == PFCP_MORE_USAGE_TO_SEND && !subscriber->has_last_report;
    subscriber->has_ended_well = !response->additional_usage.present && !subscriber->is_in_doubt;
}

void smf_receive(struct smf *smf, struct bytes message)
{
    struct pfcp_frame frame = frame_of(message);
    const struct pfcp_header *header = &frame.header;

    if (header->type == PFCP_REPORT_REQUEST) {
        take_report(smf, &frame);
    } else if (pfcp_is_request(header->type)) {
        answer(smf, header, 0, PFCP_ACCEPTED);
    } else if (smf->asking.type && smf->asking.sequence == header->sequence) {
        smf->asking.type = 0;
        smf->is_associated = header->type == PFCP_ASSOCIATION_SETUP_RESPONSE;
    } else {
        FOR_EACH_SUBSCRIBER (subscriber)
            if (subscriber->asking.type && subscriber->asking.sequence == header->sequence)
                take_response(subscriber, decode(&frame));
    }
}
