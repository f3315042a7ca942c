/* The session reports that carry no usage (TS 29.244 6.3.5), and the answers to any report. */
#include "actors/manager.h"
#include "session/idle.h"
#include "session/staros.h"

void manager_take_report_answer(struct manager *manager, const struct report_answer_message *answer)
{
    struct owned_session *owned = table_find(&manager->sessions, &answer->seid);
    struct pfcp_decoder decoder = {.arena = &manager->context.arena};
    struct reader reader = reader_of((struct bytes){answer->wire, answer->length});
    struct pfcp_frame frame;
    struct pfcp_message response;

    if (!owned)
        return;
    arena_reset(&manager->context.arena);
    bool answered = pfcp_read_frame_of(&reader, answer->is_staros, &frame) == PFCP_FRAME_OK &&
                    pfcp_decode(&decoder, &frame, &response);
    if (answered && response.fseid.present && !response.fseid.empty)
        manager_take_fseid(manager, &owned->address, &response.fseid.value, owned->address.cp_address);
    manager_note_new_rules(manager, owned);
    if (answered)
        staros_recalculate(&manager->context, &owned->session, &response);
    idle_take_answer(&manager->context, &owned->session, answered ? &response : NULL);
    manager_attend(manager, owned);
}

/* `private_ie` is 0 for none. */
static void report_with(struct manager *manager, const struct owned_session *owned,
                        struct pfcp_message *request, uint16_t private_ie, struct bytes value)
{
    uint8_t buffer[256];
    struct writer writer = writer_of(buffer, sizeof buffer);

    request->header = (struct pfcp_header){.type = PFCP_REPORT_REQUEST, .seid = owned->address.cp_seid};
    pfcp_encode(&writer, request);
    if (private_ie)
        staros_write_ie(&writer, private_ie, value);
    struct report_message *message = message_new(MESSAGE_REPORT, sizeof *message + writer.length);
    message->session = owned->address;
    message->is_downlink_data = request->downlink_report.present;
    message->length = writer.length;
    memcpy(message->wire, buffer, writer.length);
    actor_send(&manager->actor, node_control_lane(manager->actor.node), &message->header);
}

static void report(struct manager *manager, const struct owned_session *owned, struct pfcp_message *request)
{
    report_with(manager, owned, request, 0, (struct bytes){0});
}

void manager_report_to_staros(struct manager *manager, const struct owned_session *owned, uint16_t ie,
                              struct bytes value)
{
    report_with(manager, owned, &(struct pfcp_message){.report_type = PFCP_IS(0)}, ie, value);
}

void manager_report_downlink_data(struct manager *manager, const struct owned_session *owned,
                                  const struct notice *notice)
{
    uint32_t pdr_id = notice->pdr_id;
    /* TS 23.501 5.4.3.2: the paging policy that a user plane reports is the packet's DSCP. */
    struct pfcp_dl_service service = {notice->dscp != UNSET, notice->qfi != UNSET, notice->dscp, notice->qfi};
    struct pfcp_message request = {
        .report_type = PFCP_IS(PFCP_REPORT_DLDR),
        .downlink_report = PFCP_IS({
            .pdr_ids = PFCP_ARE(&pdr_id, 1),
            .service = {.present = service.has_paging_policy || service.has_qfi, .value = service},
        }),
    };

    report(manager, owned, &request);
}

void manager_report_inactivity(struct manager *manager, const struct owned_session *owned)
{
    report(manager, owned, &(struct pfcp_message){.report_type = PFCP_IS(PFCP_REPORT_UPIR)});
}

void manager_report_error(struct manager *manager, const struct owned_session *owned,
                          const struct claim_key *tunnel)
{
    struct pfcp_fteid remote = {.teid = tunnel->teid, .addresses = address_pair_of(tunnel->address)};
    struct pfcp_message request = {
        .report_type = PFCP_IS(PFCP_REPORT_ERIR),
        .error_report = PFCP_IS({.remote_fteids = PFCP_ARE(&remote, 1)}),
    };

    report(manager, owned, &request);
}
