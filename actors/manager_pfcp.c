/* Session requests (TS 29.244 6.3.2 to 6.3.4). */
#include <malloc.h>

#include "actors/manager.h"
#include "actors/shared_meters.h"
#include "actors/trace.h"

enum {
    OWN_CSID = 1,        /* all sessions fail together, so they are one set */
    FEW_CHOICES = 256,   /* of F-TEIDs and addresses, which fit any answer */
    ANSWER_MARGIN = 512, /* for the IEs that are added later */
};

/* One request in hand. */
struct exchange {
    const struct session_request_message *asked;
    struct pfcp_message request, response;
    struct pfcp_refusal refusal;
    struct pfcp_fq_csid own_set;
};

static struct writer scratch_writer(struct manager *manager)
{
    return writer_of(manager->scratch[0], PFCP_MAX_MESSAGE);
}

/* With the context's records as its usage. */
static void answer(struct manager *manager, struct exchange *exchange, struct owned_session *owned)
{
    struct writer writer = scratch_writer(manager);

    pfcp_set_cause(&exchange->response, exchange->refusal);
    pfcp_encode(&writer, &exchange->response);
    struct session_news_message *news = manager_news(manager, owned, writer.length);
    if (owned && !exchange->refusal.cause && news->entries.count == 0)
        manager_save(manager, owned, news);
    news->transaction = exchange->asked->transaction;
    news->cause = (uint8_t)exchange->response.cause.value;
    news->length = writer.length;
    memcpy(news->response, writer.data, writer.length);
    manager_send_news(manager, news);
}

/* Our requests go by the family that the control plane's came by, where its F-SEID has that. */
void manager_take_fseid(const struct manager *manager, struct session_address *address,
                        const struct pfcp_fseid *fseid, struct address from)
{
    unsigned family = family_of(from);

    if (!address_is_set(address_in_family(&fseid->addresses, family)) &&
        manager->actor.node->pfcp_fds[!family] >= 0)
        family = !family;
    address->cp_seid = fseid->seid;
    address->cp_address = address_in_family(&fseid->addresses, family);
}

static void add_own_set(const struct config *config, struct exchange *exchange)
{
    const struct address_pair *own = &config->pfcp.advertise;

    exchange->own_set = (struct pfcp_fq_csid){.node = address_is_set(own->v4) ? own->v4 : own->v6,
                                              .count = 1,
                                              .csids = {OWN_CSID},
                                              .node_type = PFCP_CSID_UP_FUNCTION};
    exchange->response.fq_csids =
        (pfcp_fq_csids)PFCP_ARE(&exchange->own_set, exchange->request.fq_csids.count > 0 ? 1 : 0);
}

/* What needs no more than it had is never refused, so a handover works to the last. */
static bool has_memory_for(struct change *change)
{
    struct session_context *context = change->context;
    struct rules *old = change->session->rules;

    if (context->memory == MEMORY_AMPLE ||
        (old &&
         (context->memory == MEMORY_SHORT || malloc_usable_size(change->rules) <= malloc_usable_size(old))))
        return true;
    context->counters[COUNT_MEMORY_REFUSALS]++;
    change->refusal.cause = PFCP_NO_RESOURCES;
    return false;
}

/* A change that cannot be told of is not made. */
static bool describe(struct manager *manager, struct change *change, struct pfcp_message *response)
{
    struct writer trial = writer_of(manager->scratch[0], PFCP_MAX_MESSAGE - ANSWER_MARGIN);

    if (!change_describe(change, response))
        return false;
    if (response->created_pdrs.count + response->updated_pdrs.count + response->created_endpoints.count <=
            FEW_CHOICES ||
        pfcp_encode(&trial, response))
        return true;
    change->refusal.cause = PFCP_NO_RESOURCES;
    return false;
}

static bool apply(struct manager *manager, struct exchange *exchange, struct owned_session *owned)
{
    struct change change = {
        .context = &manager->context, .session = &owned->session, .request = &exchange->request};
    struct pfcp_message described = exchange->response;
    struct shared_meters *meters = manager->actor.node->meters;

    if (!change_prepare(&change) || !has_memory_for(&change) || !describe(manager, &change, &described) ||
        !manager_claim(manager, owned, &change)) {
        exchange->refusal = change.refusal;
        change_abandon(&change);
        return false;
    }
    exchange->response = described;
    add_own_set(manager->context.config, exchange);
    shared_meters_join(meters, change.rules, owned->address.association);
    struct rules *old = change_commit(&change);
    if (old) {
        manager->session_bytes += malloc_usable_size(change.rules) - malloc_usable_size(old);
        shared_meters_leave(meters, old);
    }
    free(old);
    FOR_EACH (tunnel, change.end_markers)
        manager_send_end_marker(manager, tunnel);
    if (exchange->request.fseid.present && !exchange->request.fseid.empty)
        manager_take_fseid(manager, &owned->address, &exchange->request.fseid.value, exchange->asked->from);
    trace_take_orders(manager, owned, &exchange->request);
    trace_change(manager, owned, exchange->asked);
    return true;
}

bool manager_recompile(struct manager *manager, struct owned_session *owned)
{
    arena_reset(&manager->context.arena);
    manager_note_new_rules(manager, owned);
    return apply(manager, &(struct exchange){0}, owned);
}

static void establish(struct manager *manager, struct exchange *exchange)
{
    const struct node *node = manager->actor.node;
    struct pfcp_message *response = &exchange->response;
    struct owned_session *owned = manager_new_session(manager);

    owned->address.association = exchange->asked->association;
    response->header.seid = exchange->request.fseid.value.seid;
    response->node_id.present = true;
    response->node_id.value = node->id;
    if (exchange->refusal.cause || !apply(manager, exchange, owned)) {
        free(owned);
        answer(manager, exchange, NULL);
        return;
    }
    response->fseid.present = true;
    response->fseid.value = (struct pfcp_fseid){owned->address.seid, node->config->pfcp.advertise};
    manager_keep_session(manager, owned);
    answer(manager, exchange, owned);
    manager_attend(manager, owned);
    manager_note_stored(manager, owned);
}

static void modify(struct manager *manager, struct exchange *exchange, struct owned_session *owned)
{
    bool applied = !exchange->refusal.cause && apply(manager, exchange, owned);

    exchange->response.header.seid = owned->address.cp_seid;
    answer(manager, exchange, owned);
    manager_attend(manager, owned);
    if (applied) {
        manager_note_stored(manager, owned);
        manager_release_buffer(manager, owned);
    }
}

static void delete_session(struct manager *manager, const struct exchange *exchange,
                           struct owned_session *owned)
{
    struct session_news_message *news = manager_news(manager, owned, 0);

    news->transaction = exchange->asked->transaction;
    news->cause = PFCP_ACCEPTED;
    manager_end_session(manager, owned, COUNT_ENDED_DELETED, news);
    manager_send_news(manager, news);
}

/* Its association may, and so may the address that its F-SEID names, unless that is the association's own. */
static bool may_touch(const struct session_request_message *asked, const struct owned_session *owned)
{
    return association_set_has(&asked->askers, owned->address.association) ||
           (address_equal(asked->from, owned->address.cp_address) &&
            !association_set_has(&asked->neighbours, owned->address.association));
}

static bool is_from_a_peer(const struct session_request_message *asked)
{
    return memcmp(&asked->askers, &(struct association_set){0}, sizeof asked->askers) != 0;
}

void manager_take_request(struct manager *manager, const struct session_request_message *request)
{
    const struct pfcp_header *header = &request->frame.header;
    struct pfcp_decoder decoder = {.arena = &manager->context.arena, .skipped = manager->skipped_ies};
    struct exchange exchange = {.asked = request,
                                .response.header = {.type = header->type + 1, .sequence = header->sequence}};

    arena_reset(&manager->context.arena);
    pfcp_decode(&decoder, &request->frame, &exchange.request);
    exchange.refusal =
        decoder.refusal.cause ? decoder.refusal : (struct pfcp_refusal){.cause = request->refusal};
    if (header->type == PFCP_ESTABLISHMENT_REQUEST) {
        establish(manager, &exchange);
        return;
    }
    struct owned_session *owned = table_find(&manager->sessions, &header->seid);
    if (!owned || !may_touch(request, owned)) {
        exchange.refusal = (struct pfcp_refusal){.cause = is_from_a_peer(request) ? PFCP_SESSION_NOT_FOUND
                                                                                  : PFCP_NO_ASSOCIATION};
        answer(manager, &exchange, NULL);
        return;
    }
    /* What was due before this request is not part of its answer. */
    manager_attend(manager, owned);
    if (header->type == PFCP_DELETION_REQUEST && !exchange.refusal.cause)
        delete_session(manager, &exchange, owned);
    else
        modify(manager, &exchange, owned);
}
