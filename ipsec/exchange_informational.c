/* INFORMATIONAL (1.4): deleting SAs, and the empty exchange that proves life (2.4). */
#include "ipsec/ike_state.h"

void informational_ask_liveness(struct ike_sa *sa)
{
    struct ike_writer writer;

    ike_sa_begin_request(sa, IKE_INFORMATIONAL, &writer);
    ike_sa_send_request(sa, TASK_LIVENESS, &writer);
}

bool informational_ask_deletion(struct ike_sa *sa)
{
    bool is_closing = sa->life.state == SA_CLOSING;
    uint32_t spis[IKE_MAX_CHILDREN];
    size_t count = 0;
    struct ike_writer writer;

    LIST_FOR_EACH (child, sa->ike->children, struct child_sa, link) {
        if (child->parent != sa || child->life.state != SA_CLOSING)
            continue;
        child->is_delete_sent = true;
        spis[count++] = child->spi_in;
    }
    if (!is_closing && count == 0)
        return false;
    ike_sa_begin_request(sa, IKE_INFORMATIONAL, &writer);
    ike_write_delete(&writer, is_closing ? PROTOCOL_IKE : PROTOCOL_ESP, spis, count);
    ike_sa_send_request(sa, is_closing ? TASK_DELETE_IKE : TASK_DELETE_CHILDREN, &writer);
    return true;
}

void informational_take(struct ike_sa *sa)
{
    if (sa->request.task == TASK_DELETE_IKE)
        ike_sa_close(sa, SA_CLOSED);
    LIST_FOR_EACH (child, sa->ike->children, struct child_sa, link)
        if (child->parent == sa && child->is_delete_sent)
            child_retire(sa->ike, child, SA_CLOSED);
}

/* 2.21.2: what an initiator says if it cannot take our answer to IKE_AUTH. No Delete follows. */
static uint16_t fatal_error(const struct ike_sa *sa, const struct ike_message *request)
{
    uint16_t error = ike_find_error(&request->payloads).type;
    bool follows_auth =
        sa->role == IKE_RESPONDER && sa->init_messages[IKE_RESPONDER].data && request->header.id == 2;

    if (error == NOTIFY_INVALID_SYNTAX || error == NOTIFY_UNSUPPORTED_CRITICAL_PAYLOAD)
        return follows_auth ? error : NOTIFY_NONE;
    return ike_find_notify(&request->payloads, NOTIFY_AUTHENTICATION_FAILED).type;
}

static bool deletes_ike_sa(const struct ike_payloads *payloads)
{
    struct ike_delete delete;

    for (struct ike_cursor cursor = payloads->start; ike_next_delete(&cursor, &delete);)
        if (delete.protocol == PROTOCOL_IKE)
            return true;
    return false;
}

static void end_ike_sa(struct ike_sa *sa, uint16_t error)
{
    if (error)
        ike_explain(sa->ike, error, "IKE SA", &sa->ike->config->ike);
    else if (sa->life.state == SA_ESTABLISHED && !rekey_yield(sa))
        ike_tell(sa->ike, IKE_NEWS_STATE, "the peer deleted the IKE SA");
    if (sa->life.state != SA_CLOSED)
        ike_sa_close(sa, SA_CLOSED);
}

/* 1.4.1: the answer deletes the other half of each pair, unless a request of ours has done so. */
static size_t delete_children(struct ike *ike, struct bytes spis, uint32_t *halves)
{
    size_t count = 0;

    for (struct reader reader = reader_of(spis); reader.left > 0;) {
        struct child_sa *child = child_find(ike, read_u32(&reader), false);
        if (!child)
            continue;
        if (!child->is_delete_sent)
            halves[count++] = child->spi_in;
        child_retire(ike, child, SA_CLOSED);
    }
    return count;
}

void informational_answer(struct ike_sa *sa, const struct ike_message *request, struct ike_writer *writer)
{
    uint32_t halves[IKE_MAX_CHILDREN];
    struct ike_delete delete;
    uint16_t error = fatal_error(sa, request);
    size_t count = 0;

    if (error || deletes_ike_sa(&request->payloads)) {
        end_ike_sa(sa, error);
        return;
    }
    for (struct ike_cursor cursor = request->payloads.start; ike_next_delete(&cursor, &delete);)
        if (delete.protocol == PROTOCOL_ESP)
            count += delete_children(sa->ike, delete.spis, halves + count);
    if (count > 0)
        ike_write_delete(writer, PROTOCOL_ESP, halves, count);
}
