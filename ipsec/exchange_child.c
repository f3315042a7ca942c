/* Making and rekeying a child SA (1.3.1, 1.3.3, 2.8.1, 2.25.1). IKE_AUTH makes the first with the same
 * payloads. */
#include "ipsec/ike_state.h"

enum {
    MAX_DELAYS = 12 /* with the default back-off, about two minutes */
};

static enum proposal_kind kind_of(const struct ike_message *message)
{
    return message->header.exchange == IKE_AUTH ? PROPOSE_FIRST_ESP : PROPOSE_NEXT_ESP;
}

/* 2.17: in IKE_AUTH, the nonces are those of IKE_SA_INIT. */
static struct key_seed seed_of(const struct ike_sa *sa, const struct ike_message *message, enum ike_role role,
                               const struct nonce *own)
{
    struct key_seed seed = {.nonces = {nonce_bytes(&sa->nonces[0]), nonce_bytes(&sa->nonces[1])}};

    if (kind_of(message) == PROPOSE_NEXT_ESP) {
        seed.nonces[role] = nonce_bytes(own);
        seed.nonces[other_role(role)] = message->payloads.nonce;
    }
    return seed;
}

/* `role` is ours. Both sides narrow what they are sent, so no SA is ever wider than the configuration. */
static bool narrow(struct ike *ike, const struct ike_payloads *payloads, enum ike_role role,
                   const struct selectors allowed[2], struct child_sa *child)
{
    struct bytes local = payloads->selectors[role], peer = payloads->selectors[other_role(role)];

    if (selectors_narrow(local, &allowed[0], &child->local) && child->local.count > 0 &&
        selectors_narrow(peer, &allowed[1], &child->peer) && child->peer.count > 0)
        return true;
    ike_tell(
        ike, IKE_NEWS_FAILURE,
        "the traffic selectors do not match: the peer wants %s to %s; local_subnet is %s and peer_subnet %s",
        selectors_wire_text(local).text, selectors_wire_text(peer).text, selectors_text(&allowed[0]).text,
        selectors_text(&allowed[1]).text);
    return false;
}

static bool choose(struct ike *ike, const struct ike_message *message, enum ike_role role,
                   struct choice *choice)
{
    const struct ike_payloads *payloads = &message->payloads;

    if (proposals_choose(&ike->config->esp, kind_of(message), payloads->sa, payloads->group,
                         role == IKE_INITIATOR, choice))
        return true;
    ike_explain_mismatch(ike, "child SA", payloads->sa, &ike->config->esp);
    return false;
}

static void replace(struct ike *ike, struct child_sa *old, enum sa_state state)
{
    if (!old)
        return;
    if (old->life.state == SA_ESTABLISHED) {
        ike->counters.child_rekeys++;
        ike_tell(ike, IKE_NEWS_DETAIL, "rekeyed the child SA with the inbound SPI %08x", old->spi_in);
    }
    child_retire(ike, old, state);
}

/* The initiator. */

void child_write_offer(struct ike_sa *sa, enum proposal_kind kind, const struct child_sa *old,
                       struct ike_writer *writer)
{
    struct request *request = &sa->request;
    struct ike *ike = sa->ike;
    uint32_t spi = child_new_spi(ike);

    request->new_spi = spi;
    request->offered[0] = old ? old->local : selectors_of(&ike->config->local_subnet);
    request->offered[1] = old ? old->peer : selectors_of(&ike->config->peer_subnet);
    ike->hooks->order(ike->owner, (struct esp_order){.kind = ESP_EXPECT, .spi = spi});
    proposals_write(ike_write_payload(writer, PAYLOAD_SA), &ike->config->esp, kind, spi);
    if (kind == PROPOSE_NEXT_ESP)
        ike_write_key_exchange(writer, &request->nonce, request->dh);
    selectors_write(ike_write_payload(writer, PAYLOAD_TS_I), &request->offered[0]);
    selectors_write(ike_write_payload(writer, PAYLOAD_TS_R), &request->offered[1]);
}

/* The best guess of what the peer will choose. NULL if the first proposal has no PFS. */
static const struct algorithm *likely_group(const struct ike_sa *sa)
{
    const struct proposal *first = sa->ike->config->esp.items;

    if (sa->ike->esp_group)
        return sa->ike->esp_group;
    return proposal_has(first, sa->suite.group) ? sa->suite.group : proposal_first(first, TRANSFORM_GROUP);
}

void child_ask(struct ike_sa *sa, struct child_sa *old)
{
    struct ike_writer writer;

    if (!request_prepare(sa, likely_group(sa))) {
        request_end(sa);
        if (old)
            lifetime_retry(sa->ike, &old->life, false);
        return;
    }
    ike_sa_begin_request(sa, IKE_CREATE_CHILD_SA, &writer);
    if (old) {
        sa->request.old_spi = old->spi_in;
        ike_write_esp_notify(&writer, NOTIFY_REKEY_SA, old->spi_in);
    }
    child_write_offer(sa, PROPOSE_NEXT_ESP, old, &writer);
    ike_sa_send_request(sa, TASK_CHILD, &writer);
}

/* An IKE SA that gets no child SA, or is only ever put off (2.25), is of no use. A new one may be. */
static void fail(struct ike_sa *sa, bool is_brief)
{
    struct child_sa *old = child_find(sa->ike, sa->request.old_spi, true);

    if (old)
        lifetime_retry(sa->ike, &old->life, is_brief);
    else if (!sa->request.old_spi && (!is_brief || ++sa->delays == MAX_DELAYS))
        ike_sa_close(sa, SA_CLOSING);
}

static void take_refusal(struct ike_sa *sa, const struct ike_notify *error)
{
    struct ike *ike = sa->ike;
    struct child_sa *old = child_find(ike, sa->request.old_spi, true);
    const struct algorithm *group = ike_wanted_group(error, &ike->config->esp);

    if (group)
        ike->esp_group = group;
    if (sa->request.rival_spi)
        return;
    if (error->type == NOTIFY_CHILD_SA_NOT_FOUND && old) {
        child_retire(ike, old, SA_CLOSED);
        return;
    }
    bool is_brief = group || error->type == NOTIFY_TEMPORARY_FAILURE;
    if (!is_brief)
        ike_explain(ike, error->type, "child SA", &ike->config->esp);
    fail(sa, is_brief);
}

static bool agree_as_initiator(struct ike_sa *sa, const struct ike_message *response,
                               const struct suite *suite, struct key_seed *seed)
{
    struct dh *dh = sa->request.dh;

    if (suite->group && dh && dh_group(dh) == suite->group && response->payloads.group == suite->group->id)
        seed->shared = dh_agree(dh, response->payloads.public_value);
    if (seed->nonces[IKE_RESPONDER].data && (!suite->group || seed->shared.length > 0))
        return true;
    ike_tell(sa->ike, IKE_NEWS_FAILURE, "the peer's key exchange for the child SA is not valid");
    return false;
}

/* The peer has made an SA that we cannot take. It never reaches ESP, and is deleted like any other. */
static void disown(struct ike_sa *sa)
{
    struct child_sa *child = child_new(sa, &(struct child_sa){.spi_in = (uint32_t)sa->request.new_spi});

    child_retire(sa->ike, child, SA_CLOSING);
    fail(sa, false);
}

void child_take(struct ike_sa *sa, const struct ike_message *response)
{
    struct ike *ike = sa->ike;
    struct request *request = &sa->request;
    struct ike_notify error = ike_find_error(&response->payloads);
    struct child_sa model = {.spi_in = (uint32_t)request->new_spi};
    struct key_seed seed = seed_of(sa, response, IKE_INITIATOR, &request->nonce);
    struct choice choice;

    if (sa->life.state != SA_ESTABLISHED)
        return;
    if (error.type) {
        take_refusal(sa, &error);
        return;
    }
    if (!choose(ike, response, IKE_INITIATOR, &choice) ||
        !narrow(ike, &response->payloads, IKE_INITIATOR, request->offered, &model) ||
        !agree_as_initiator(sa, response, &choice.suite, &seed)) {
        disown(sa);
        return;
    }
    sa->delays = 0;
    model.spi_out = (uint32_t)choice.spi;
    model.suite = choice.suite;
    bool has_lost = request_has_lost(request, &seed);
    struct child_sa *child = child_install(sa, &model, &seed, IKE_INITIATOR, !has_lost);
    /* 2.8.1: the loser deletes what it made, and the winner the old one. */
    if (has_lost) {
        child_retire(ike, child, SA_CLOSING);
        return;
    }
    struct child_sa *rival = child_find(ike, (uint32_t)request->rival_spi, true);
    if (rival)
        child_retire(ike, rival, SA_REPLACED);
    replace(ike, child_find(ike, request->old_spi, true), SA_CLOSING);
}

/* The responder. */

/* 2.25. `old` is set for a rekey. */
static enum ike_notify_type find_obstacle(const struct ike_sa *sa, const struct ike_message *request,
                                          struct child_sa **old)
{
    struct ike_notify rekey = ike_find_notify(&request->payloads, NOTIFY_REKEY_SA);
    struct reader spi = reader_of(rekey.spi);

    if (sa->life.state != SA_ESTABLISHED || sa->request.task == TASK_REKEY_IKE)
        return NOTIFY_TEMPORARY_FAILURE;
    if (!rekey.type || kind_of(request) == PROPOSE_FIRST_ESP)
        return NOTIFY_NONE;
    *old = rekey.protocol == PROTOCOL_ESP ? child_find(sa->ike, read_u32(&spi), false) : NULL;
    /* It may be the one that we asked for, with the answer still on its way. */
    if (!*old)
        return sa->request.task == TASK_CHILD ? NOTIFY_TEMPORARY_FAILURE : NOTIFY_CHILD_SA_NOT_FOUND;
    return (*old)->life.state == SA_ESTABLISHED ? NOTIFY_NONE : NOTIFY_TEMPORARY_FAILURE;
}

static enum ike_notify_type negotiate(struct ike *ike, const struct ike_message *request,
                                      struct choice *choice, struct child_sa *model)
{
    struct selectors allowed[2] = {selectors_of(&ike->config->local_subnet),
                                   selectors_of(&ike->config->peer_subnet)};

    if (!choose(ike, request, IKE_RESPONDER, choice))
        return NOTIFY_NO_PROPOSAL_CHOSEN;
    if (!narrow(ike, &request->payloads, IKE_RESPONDER, allowed, model))
        return NOTIFY_TS_UNACCEPTABLE;
    model->spi_in = child_new_spi(ike);
    model->spi_out = (uint32_t)choice->spi;
    model->suite = choice->suite;
    return NOTIFY_NONE;
}

static void note_rekey(struct ike_sa *sa, struct child_sa *old, uint32_t new_spi, const struct key_seed *seed)
{
    if (sa->request.task == TASK_CHILD && sa->request.old_spi == old->spi_in) {
        sa->request.rival_spi = new_spi;
        sa->request.rival_nonce = nonce_lower(seed->nonces[IKE_INITIATOR], seed->nonces[IKE_RESPONDER]);
    }
    replace(sa->ike, old, SA_REPLACED);
}

/* 2.25: CHILD_SA_NOT_FOUND names the SA that was asked for. */
static void refuse(const struct ike_message *request, enum ike_notify_type error, struct ike_writer *writer)
{
    struct reader spi = reader_of(ike_find_notify(&request->payloads, NOTIFY_REKEY_SA).spi);

    if (error == NOTIFY_CHILD_SA_NOT_FOUND)
        ike_write_esp_notify(writer, error, read_u32(&spi));
    else
        ike_write_notify(writer, error, (struct bytes){0});
}

/* A request for transport mode is declined by not being echoed (1.3.1). */
void child_answer(struct ike_sa *sa, const struct ike_message *request, struct ike_writer *writer)
{
    struct child_sa *old = NULL, model = {0};
    struct choice choice;
    enum ike_notify_type error = find_obstacle(sa, request, &old);

    if (!error)
        error = negotiate(sa->ike, request, &choice, &model);
    if (error) {
        refuse(request, error, writer);
        return;
    }
    struct nonce nonce = nonce_new();
    struct key_seed seed = seed_of(sa, request, IKE_RESPONDER, &nonce);
    struct dh *dh = NULL;
    if (choice.suite.group &&
        !(dh = ike_answer_key_exchange(sa->ike, request, choice.suite.group, &seed, writer)))
        return;
    proposals_write_choice(ike_write_payload(writer, PAYLOAD_SA), &choice, kind_of(request), model.spi_in);
    if (kind_of(request) == PROPOSE_NEXT_ESP)
        ike_write_key_exchange(writer, &nonce, dh);
    selectors_write(ike_write_payload(writer, PAYLOAD_TS_I), &model.peer);
    selectors_write(ike_write_payload(writer, PAYLOAD_TS_R), &model.local);
    bool is_rekey = old;
    if (is_rekey)
        note_rekey(sa, old, model.spi_in, &seed);
    child_install(sa, &model, &seed, IKE_RESPONDER, !is_rekey);
    dh_free(dh);
}
