/* Rekeying the IKE SA (1.3.2, 2.18), also when both sides do so at once (2.8.2, 2.25.2). */
#include "ipsec/ike_state.h"

/* `role` is ours in the exchange, and so in the new SA. */
static struct ike_sa *make_successor(struct ike_sa *old, enum ike_role role, uint64_t own_spi,
                                     const struct choice *choice, const struct key_seed *seed)
{
    struct ike_sa *sa = ike_sa_new(old->ike, role, SA_ESTABLISHED, old);

    sa->spis[role] = own_spi;
    sa->spis[other_role(role)] = choice->spi;
    sa->suite = choice->suite;
    sa->path = old->path;
    sa->is_behind_nat = old->is_behind_nat;
    sa->is_encapsulated = old->is_encapsulated;
    sa->keepalive_at = old->keepalive_at;
    keys_derive_ike(&sa->suite, seed, sa->spis, old->suite.prf, &old->keys, &sa->keys);
    ike_sa_establish(sa);
    /* INITIAL_CONTACT ends it if it would have ended the old one. */
    sa->established_serial = old->established_serial;
    return sa;
}

static void await_deletion(struct ike_sa *sa)
{
    sa->life.state = SA_REPLACED;
    sa->life.ends_at = sa->ike->now + REPLACED_TIME;
}

static void hand_over(struct ike_sa *old, struct ike_sa *successor)
{
    /* It may itself be the rival in a collision of which we have not yet heard the end. */
    LIST_FOR_EACH (sa, old->ike->sas, struct ike_sa, link)
        if (sa->request.task == TASK_REKEY_IKE && sa->request.rival_spi == old->spis[old->role])
            sa->request.rival_spi = successor->spis[successor->role];
    children_move(old, successor);
    await_deletion(old);
    old->ike->counters.ike_rekeys++;
    ike_tell(old->ike, IKE_NEWS_DETAIL, "rekeyed the IKE SA");
}

static struct ike_sa *rival_of(const struct ike_sa *sa)
{
    struct ike_sa *rival = ike_sa_find(sa->ike, sa->request.rival_spi);

    return sa->request.task == TASK_REKEY_IKE && rival && rival->life.state == SA_ESTABLISHED ? rival : NULL;
}

bool rekey_yield(struct ike_sa *sa)
{
    struct ike_sa *rival = rival_of(sa);

    if (rival && sa->life.state == SA_ESTABLISHED)
        hand_over(sa, rival);
    return rival;
}

/* The initiator. */

void rekey_ask(struct ike_sa *sa)
{
    struct request *request = &sa->request;
    struct ike_writer writer;

    if (!request_prepare(sa, sa->ike->ike_group)) {
        request_end(sa);
        lifetime_retry(sa->ike, &sa->life, false);
        return;
    }
    request->new_spi = ike_sa_new_spi();
    ike_sa_begin_request(sa, IKE_CREATE_CHILD_SA, &writer);
    proposals_write(ike_write_payload(&writer, PAYLOAD_SA), &sa->ike->config->ike, PROPOSE_NEXT_IKE,
                    request->new_spi);
    ike_write_key_exchange(&writer, &request->nonce, request->dh);
    ike_sa_send_request(sa, TASK_REKEY_IKE, &writer);
}

static void take_refusal(struct ike_sa *sa, const struct ike_notify *error)
{
    struct ike *ike = sa->ike;
    const struct algorithm *group = ike_wanted_group(error, &ike->config->ike);
    bool is_brief = group || error->type == NOTIFY_TEMPORARY_FAILURE;

    if (rekey_yield(sa))
        return;
    if (group)
        ike->ike_group = group;
    if (!error->type)
        ike_tell(ike, IKE_NEWS_FAILURE, "the peer's answer to the rekeying of the IKE SA is not valid");
    else if (!is_brief)
        ike_explain(ike, error->type, "new IKE SA", &ike->config->ike);
    lifetime_retry(ike, &sa->life, is_brief);
}

void rekey_take(struct ike_sa *sa, const struct ike_message *response)
{
    const struct ike_payloads *payloads = &response->payloads;
    struct request *request = &sa->request;
    const struct algorithm *group = dh_group(request->dh);
    struct ike_notify error = ike_find_error(payloads);
    struct key_seed seed = {.nonces = {nonce_bytes(&request->nonce), payloads->nonce}};
    struct choice choice;

    if (sa->life.state != SA_ESTABLISHED)
        return;
    if (!error.type && payloads->nonce.data && payloads->group == group->id &&
        proposals_choose(&sa->ike->config->ike, PROPOSE_NEXT_IKE, payloads->sa, group->id, true, &choice) &&
        choice.suite.group == group)
        seed.shared = dh_agree(request->dh, payloads->public_value);
    if (seed.shared.length == 0) {
        take_refusal(sa, &error);
        return;
    }
    struct ike_sa *successor = make_successor(sa, IKE_INITIATOR, request->new_spi, &choice, &seed);
    if (request_has_lost(request, &seed) && rekey_yield(sa)) {
        ike_sa_close(successor, SA_CLOSING);
        return;
    }
    struct ike_sa *rival = rival_of(sa);
    if (rival) {
        children_move(rival, successor);
        await_deletion(rival);
    }
    hand_over(sa, successor);
    ike_sa_close(sa, SA_CLOSING);
}

/* The responder. */

static bool is_busy(const struct ike_sa *sa)
{
    enum task task = sa->request.task;

    return sa->life.state != SA_ESTABLISHED || task == TASK_CHILD || task == TASK_DELETE_CHILDREN ||
           sa->request.rival_spi;
}

void rekey_answer(struct ike_sa *sa, const struct ike_message *request, struct ike_writer *writer)
{
    const struct ike_payloads *payloads = &request->payloads;
    struct ike *ike = sa->ike;
    struct nonce nonce = nonce_new();
    struct key_seed seed = {.nonces = {payloads->nonce, nonce_bytes(&nonce)}};
    struct choice choice;

    if (is_busy(sa)) {
        ike_write_notify(writer, NOTIFY_TEMPORARY_FAILURE, (struct bytes){0});
        return;
    }
    if (!proposals_choose(&ike->config->ike, PROPOSE_NEXT_IKE, payloads->sa, payloads->group, false,
                          &choice)) {
        ike_explain_mismatch(ike, "new IKE SA", payloads->sa, &ike->config->ike);
        ike_write_notify(writer, NOTIFY_NO_PROPOSAL_CHOSEN, (struct bytes){0});
        return;
    }
    struct dh *dh = ike_answer_key_exchange(ike, request, choice.suite.group, &seed, writer);
    if (!dh)
        return;
    uint64_t spi = ike_sa_new_spi();
    struct ike_sa *successor = make_successor(sa, IKE_RESPONDER, spi, &choice, &seed);
    proposals_write_choice(ike_write_payload(writer, PAYLOAD_SA), &choice, PROPOSE_NEXT_IKE, spi);
    ike_write_key_exchange(writer, &nonce, dh);
    dh_free(dh);
    if (sa->request.task != TASK_REKEY_IKE) {
        hand_over(sa, successor);
        return;
    }
    /* The child SAs stay until the answer to ours says who inherits them. */
    sa->request.rival_spi = spi;
    sa->request.rival_nonce = nonce_lower(seed.nonces[IKE_INITIATOR], seed.nonces[IKE_RESPONDER]);
}
