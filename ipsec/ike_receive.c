/* The way in. Nothing that is not authenticated changes an SA that is past IKE_SA_INIT (2.21.4). */
#include "ipsec/ike_state.h"

static struct ike_sa *find_sa(const struct ike *ike, const struct ike_header *header)
{
    enum ike_role role = header->flags & IKE_FLAG_INITIATOR ? IKE_RESPONDER : IKE_INITIATOR;
    struct ike_sa *sa = ike_sa_find(ike, header->spis[role]);

    if (!sa || sa->role != role)
        return NULL;
    return sa->request.task == TASK_INIT || sa->spis[!role] == header->spis[!role] ? sa : NULL;
}

/* 2.21.3: INVALID_SYNTAX ends the SA. Only the peer itself can cause it. */
static void refuse_syntax(struct ike_sa *sa, struct ike_writer *writer)
{
    ike_tell(sa->ike, IKE_NEWS_FAILURE, "the peer sent a malformed IKE request");
    ike_write_notify(writer, NOTIFY_INVALID_SYNTAX, (struct bytes){0});
    ike_sa_close(sa, sa->life.state == SA_HALF_OPEN ? SA_REFUSED : SA_CLOSED);
}

static void answer(struct ike_sa *sa, const struct ike_message *request, struct ike_writer *writer)
{
    const struct ike_payloads *payloads = &request->payloads;

    if (payloads->unknown_critical) {
        ike_write_notify(writer, NOTIFY_UNSUPPORTED_CRITICAL_PAYLOAD,
                         (struct bytes){&payloads->unknown_critical, 1});
        if (sa->life.state == SA_HALF_OPEN)
            ike_sa_close(sa, SA_REFUSED);
    } else if (request->header.exchange == IKE_AUTH) {
        auth_answer(sa, request, writer);
    } else if (request->header.exchange == IKE_INFORMATIONAL) {
        informational_answer(sa, request, writer);
    } else if (!payloads->sa.data || !payloads->nonce.data) {
        refuse_syntax(sa, writer);
    } else if (payloads->selectors[IKE_INITIATOR].data) {
        child_answer(sa, request, writer);
    } else {
        rekey_answer(sa, request, writer);
    }
}

static bool expects_request(const struct ike_sa *sa, uint8_t exchange)
{
    enum sa_state state = sa->life.state;

    if (state == SA_HALF_OPEN)
        return exchange == IKE_AUTH;
    /* Both sides may be deleting it at once. */
    if (state == SA_CLOSED)
        return exchange == IKE_INFORMATIONAL;
    return state >= SA_ESTABLISHED && (exchange == IKE_CREATE_CHILD_SA || exchange == IKE_INFORMATIONAL);
}

/* 2.23: an SA follows the peer to port 4500, and to a new port unless the NAT is ours. */
static void follow(struct ike_sa *sa, struct ike_path from)
{
    sa->heard_at = sa->ike->now;
    if (from.is_floated != sa->path.is_floated ? from.is_floated : !sa->is_behind_nat)
        ike_sa_move(sa, from);
}

static enum ipsec_drop take_request(struct ike_sa *sa, const struct ike_message *request, bool is_sound)
{
    struct ike_writer writer;

    /* 2.1: the same answer again. */
    if (request->header.id + 1 == sa->next_peer_id && sa->response.length > 0) {
        sa->ike->hooks->send(sa->ike->owner, request->from, copy_bytes(sa->response));
        return IPSEC_DROP_REPLAYED;
    }
    if (request->header.id < sa->next_peer_id)
        return IPSEC_DROP_REPLAYED;
    if (request->header.id != sa->next_peer_id || !expects_request(sa, request->header.exchange))
        return IPSEC_DROP_UNEXPECTED;
    follow(sa, request->from);
    ike_sa_begin_response(sa, request, &writer);
    if (is_sound)
        answer(sa, request, &writer);
    else
        refuse_syntax(sa, &writer);
    ike_sa_send_response(sa, request, &writer);
    return is_sound ? IPSEC_ACCEPTED : IPSEC_DROP_MALFORMED;
}

static uint8_t exchange_of(enum task task)
{
    if (task == TASK_AUTH)
        return IKE_AUTH;
    return task == TASK_CHILD || task == TASK_REKEY_IKE ? IKE_CREATE_CHILD_SA : IKE_INFORMATIONAL;
}

/* 2.21: after an answer that makes no sense, or INVALID_SYNTAX (2.21.3), the two ends agree on nothing. */
static void abandon(struct ike_sa *sa, bool is_sound)
{
    if (is_sound)
        ike_explain(sa->ike, NOTIFY_INVALID_SYNTAX, "IKE SA", &sa->ike->config->ike);
    else
        ike_tell(sa->ike, IKE_NEWS_FAILURE, "the peer sent a malformed IKE response");
    ike_sa_close(sa, sa->request.task == TASK_DELETE_IKE ? SA_CLOSED : SA_CLOSING);
}

static enum ipsec_drop take_response(struct ike_sa *sa, const struct ike_message *response, bool is_sound)
{
    enum task task = sa->request.task;

    if (task == TASK_NONE || response->header.id + 1 != sa->next_id)
        return response->header.id < sa->next_id ? IPSEC_DROP_REPLAYED : IPSEC_DROP_UNEXPECTED;
    if (response->header.exchange != exchange_of(task))
        return IPSEC_DROP_UNEXPECTED;
    follow(sa, response->from);
    is_sound = is_sound && !response->payloads.unknown_critical;
    if (!is_sound || ike_find_notify(&response->payloads, NOTIFY_INVALID_SYNTAX).type)
        abandon(sa, is_sound);
    else if (task == TASK_AUTH)
        auth_take(sa, response);
    else if (task == TASK_CHILD)
        child_take(sa, response);
    else if (task == TASK_REKEY_IKE)
        rekey_take(sa, response);
    else
        informational_take(sa);
    request_end(sa);
    return is_sound ? IPSEC_ACCEPTED : IPSEC_DROP_MALFORMED;
}

static bool is_well_formed(const struct ike_payloads *payloads)
{
    struct selectors none = {0}, common;

    for (int role = 0; role < 2; role++)
        if (payloads->selectors[role].data && !selectors_narrow(payloads->selectors[role], &none, &common))
            return false;
    return !payloads->encrypted.data && (!payloads->sa.data || proposals_are_well_formed(payloads->sa));
}

static enum ipsec_drop take_encrypted(struct ike_sa *sa, struct ike_message *message)
{
    uint8_t buffer[IKE_MAX_RECEIVED];
    struct writer chain = writer_of(buffer, sizeof buffer);
    struct ike_payloads *payloads = &message->payloads;

    if (!payloads->encrypted.data)
        return IPSEC_DROP_FORGED;
    enum ipsec_drop drop = encrypted_open(&sa->suite, &sa->keys.sending[other_role(sa->role)], message->wire,
                                          payloads->encrypted, &chain);
    if (drop)
        return drop;
    uint8_t critical_outside = payloads->unknown_critical;
    bool is_sound = ike_read_payloads(payloads->first_encrypted, writer_bytes(&chain), payloads) &&
                    is_well_formed(payloads);
    payloads->unknown_critical = critical_outside ? critical_outside : payloads->unknown_critical;
    return (message->header.flags & IKE_FLAG_RESPONSE ? take_response : take_request)(sa, message, is_sound);
}

/* 2.5 */
static enum ipsec_drop refuse_version(struct ike *ike, const struct ike_message *message)
{
    if (message->header.major_version > IKE_MAJOR_VERSION && message->header.exchange == IKE_SA_INIT &&
        !(message->header.flags & IKE_FLAG_RESPONSE))
        init_refuse(ike, message, NOTIFY_INVALID_MAJOR_VERSION, (struct bytes){0});
    if (message->header.major_version == 1 && ike->up_since == NEVER)
        ike_tell(ike, IKE_NEWS_FAILURE, "the peer speaks IKEv1: set it to IKEv2");
    return IPSEC_DROP_MALFORMED;
}

static enum ipsec_drop take(struct ike *ike, struct ike_message *message)
{
    struct ike_header *header = &message->header;
    struct reader reader = reader_of(message->wire);

    if (message->wire.length > IKE_MAX_RECEIVED)
        return IPSEC_DROP_OVERSIZED;
    if (!ike_read_header(message->wire, header))
        return IPSEC_DROP_MALFORMED;
    if (header->major_version != IKE_MAJOR_VERSION)
        return refuse_version(ike, message);
    read_skip(&reader, IKE_HEADER_SIZE);
    bool is_init = header->exchange == IKE_SA_INIT;
    if (!ike_read_payloads(header->first_payload, read_rest(&reader), &message->payloads) ||
        (is_init && (header->id != 0 || !is_well_formed(&message->payloads))))
        return IPSEC_DROP_MALFORMED;
    if (is_init && !(header->flags & IKE_FLAG_RESPONSE))
        return init_answer(ike, message);

    struct ike_sa *sa = find_sa(ike, header);
    if (!sa)
        return IPSEC_DROP_UNKNOWN_SPI;
    if (is_init != (sa->request.task == TASK_INIT))
        return IPSEC_DROP_UNEXPECTED;
    return is_init ? init_take(sa, message) : take_encrypted(sa, message);
}

void ike_receive(struct ike *ike, struct bytes message, struct ike_path from, nanos now)
{
    ike->now = now;
    enum ipsec_drop drop = take(ike, &(struct ike_message){.wire = message, .from = from});
    ike->counters.drops[drop] += drop != IPSEC_ACCEPTED;
}
