#include "actors/association.h"

#include "actors/control.h"
#include "actors/heartbeat.h"
#include "core/quantity.h"

/* One request in hand. */
struct exchange {
    struct endpoint from;
    struct pfcp_message request, response;
    struct peer *peer;
};

static uint32_t own_features(const struct config *config)
{
    uint32_t features = PFCP_FEATURE_DDND | PFCP_FEATURE_DLBD | PFCP_FEATURE_FTUP | PFCP_FEATURE_EMPU |
                        PFCP_FEATURE_PDIU | PFCP_FEATURE_UDBC | PFCP_FEATURE_QUOAC | PFCP_FEATURE_FRRT |
                        PFCP_FEATURE_MNOP | PFCP_FEATURE_VTIME | PFCP_FEATURE_PFDM | PFCP_FEATURE_PFDE |
                        PFCP_FEATURE_ADPDP | PFCP_FEATURE_TREU;

    FOR_EACH (network, config->data_networks)
        if (network->subnets.count > 0)
            features |= PFCP_FEATURE_UEIP;
    return features;
}

/* What a setup, or its answer, tells the peer at `address` of us. */
static void introduce(const struct config *config, struct pfcp_message *message, struct address address)
{
    message->up_features = (pfcp_number)PFCP_IS(own_features(config));
    if (staros_is_spoken_by(config, address))
        message->staros_max_sessions = (pfcp_number)PFCP_IS(config->max_sessions);
}

struct peer *association_of(struct control *control, const struct pfcp_node_id *node_id, struct address from)
{
    struct peer *peer = peers_find(&control->peers, node_id);

    return peer && address_equal(peer->endpoint.address, from) ? peer : NULL;
}

/* Its place in the configuration's list, or -1. */
static int listed_at(const struct config *config, struct address address)
{
    FOR_EACH (listed, config->pfcp.peers)
        if (address_equal(listed->address, address))
            return (int)(listed - config->pfcp.peers.items);
    return -1;
}

void association_check_listing(const struct control *control, struct peer *peer)
{
    const struct config *config = control->config;

    peer->is_unlisted = config->pfcp.peers.count > 0 && listed_at(config, peer->endpoint.address) < 0;
    if (peer->is_unlisted)
        log_warning("peer %s is not in pfcp.peers: it keeps its %u sessions, and gets no new ones",
                    peer_name(peer).text, peer->sessions);
}

static void stop_calling(struct control *control, struct address address)
{
    int index = listed_at(control->config, address);
    struct caller *caller = index < 0 ? NULL : &control->callers.of_peer[index];

    if (caller && caller->request) {
        requests_cancel(control, caller->request);
        caller->request = NULL;
    }
}

/* A setup by a Node ID that is associated already keeps its sessions, unless it shows a restart. */
static struct peer *associate(struct control *control, const struct pfcp_message *introduction,
                              struct endpoint from)
{
    struct peer *peer = peers_find(&control->peers, &introduction->node_id.value);

    if (peer) {
        reconciler_doubt(control, peer);
        heartbeat_check_control_stamp(control, peer, introduction->recovery_time,
                                      introduction->retention.present ? &introduction->retention.value
                                                                      : NULL);
    } else if ((peer = peers_add(&control->peers, &introduction->node_id.value))) {
        peer->recovery_time = introduction->recovery_time.value;
    } else {
        return NULL;
    }
    peer->state = PEER_UP;
    peer->associated_at = control->actor.now;
    peer->stamps_may_run = false;
    peer->endpoint = from;
    peer->features = introduction->cp_features.value;
    peer->is_unlisted = false;
    peers_clear_alarm(control, peer, "the peer has associated");
    heartbeat_start(control, peer);
    stop_calling(control, from.address);
    log_limited(LOG_INFO, "associated with %s", peer_name(peer).text);
    return peer;
}

static uint8_t take_setup(struct control *control, struct exchange *exchange)
{
    const struct config *config = control->config;
    bool was_associated = peers_find(&control->peers, &exchange->request.node_id.value);

    if (config->pfcp.peers.count > 0 && listed_at(config, exchange->from.address) < 0) {
        log_limited(LOG_WARNING, "refused an association from %s, which is not in pfcp.peers",
                    address_text(exchange->from.address).text);
        return PFCP_REJECTED;
    }
    exchange->peer = control->is_draining ? NULL : associate(control, &exchange->request, exchange->from);
    if (!exchange->peer)
        return PFCP_NO_RESOURCES;
    introduce(config, &exchange->response, exchange->from.address);
    if (was_associated && exchange->request.retention.present)
        exchange->response.flags = (pfcp_number)PFCP_IS(PFCP_PSREI);
    return PFCP_ACCEPTED;
}

static uint8_t take_update(UNUSED struct control *control, struct exchange *exchange)
{
    if (exchange->request.cp_features.present)
        exchange->peer->features = exchange->request.cp_features.value;
    return PFCP_ACCEPTED;
}

static uint8_t take_release(struct control *control, struct exchange *exchange)
{
    log_limited(LOG_INFO, "peer %s released its association, with %u sessions",
                peer_name(exchange->peer).text, exchange->peer->sessions);
    peers_remove(control, exchange->peer, COUNT_ENDED_RELEASE);
    return PFCP_ACCEPTED;
}

/* With no FQ-CSID, it is for all the peer's sessions. */
static uint8_t take_set_deletion(struct control *control, struct exchange *exchange)
{
    const pfcp_fq_csids *sets = &exchange->request.fq_csids;
    uint32_t done = 0;

    do {
        struct sweep_message terms = {.reason = COUNT_ENDED_SET_DELETION};
        while (done < sets->count && terms.set_count < MAX_SWEEP_TERMS)
            terms.sets[terms.set_count++] = sets->items[done++];
        peers_sweep(control, exchange->peer, &terms);
    } while (done < sets->count);
    return PFCP_ACCEPTED;
}

static uint8_t take_request(struct control *control, struct exchange *exchange)
{
    static uint8_t (*const procedures[PFCP_MESSAGE_TYPE_LIMIT])(struct control *, struct exchange *) = {
        [PFCP_ASSOCIATION_UPDATE_REQUEST] = take_update,
        [PFCP_ASSOCIATION_RELEASE_REQUEST] = take_release,
        [PFCP_SET_DELETION_REQUEST] = take_set_deletion,
    };
    unsigned type = exchange->request.header.type;

    if (type == PFCP_ASSOCIATION_SETUP_REQUEST)
        return take_setup(control, exchange);
    if (!procedures[type])
        return PFCP_SERVICE_NOT_SUPPORTED;
    exchange->peer = association_of(control, &exchange->request.node_id.value, exchange->from.address);
    return exchange->peer ? procedures[type](control, exchange) : PFCP_NO_ASSOCIATION;
}

void association_take_request(struct control *control, const struct pfcp_frame *frame, struct endpoint from,
                              struct transaction *transaction)
{
    struct exchange exchange = {.from = from};
    struct pfcp_refusal refusal = control_decode(control, frame, &exchange.request);

    exchange.response = answers_refusal(control, frame, refusal);
    if (!refusal.cause)
        exchange.response.cause.value = take_request(control, &exchange);
    answers_set_message(control, transaction, &exchange.response);
    if (exchange.peer)
        peers_answer_when_swept(control, exchange.peer, transaction);
    else
        answers_send(control, transaction);
}

bool association_is_wanted(struct control *control, const struct config_peer *listed)
{
    FOR_EACH_PEER (peer, &control->peers)
        if (address_equal(peer->endpoint.address, listed->address))
            return false;
    return listed->associate && !control->is_draining && !control->is_winding_down;
}

static timer_handler call;

static void on_setup_answer(struct control *control, const struct request *request, const struct reply *reply)
{
    struct caller *caller = request->owner;
    const struct pfcp_message *response = reply ? &reply->message : NULL;

    caller->request = NULL;
    if (response && response->cause.value < PFCP_REJECTED && response->node_id.value.length > 0 &&
        !control->is_draining && associate(control, response, (struct endpoint){request->to, PFCP_PORT}))
        return;
    if (response)
        log_limited(LOG_WARNING, "peer %s did not take our association: cause %u",
                    address_text(request->to).text, response->cause.value);
    control_start_timer(control, &caller->timer, response ? control->config->pfcp.retransmit.timeout : 0,
                        call);
}

static void call(struct timer *timer, void *actor)
{
    struct control *control = control_of(actor);
    struct caller *caller = CONTAINER_OF(timer, struct caller, timer);
    const struct config_peer *listed = &control->config->pfcp.peers.items[caller - control->callers.of_peer];
    const struct node *node = control->actor.node;
    struct pfcp_message request = {
        .header.type = PFCP_ASSOCIATION_SETUP_REQUEST,
        .node_id = PFCP_IS(node->id),
        .recovery_time = PFCP_IS(node->recovery_time),
    };

    if (caller->request || !association_is_wanted(control, listed))
        return;
    introduce(control->config, &request, listed->address);
    caller->request = request_of(control, &request, on_setup_answer);
    caller->request->owner = caller;
    requests_send(control, caller->request, NULL, listed->address);
}

void association_call_peers(struct control *control, nanos delay)
{
    for (unsigned i = 0; i < control->config->pfcp.peers.count; i++)
        if (control->config->pfcp.peers.items[i].associate &&
            !timer_is_running(&control->callers.of_peer[i].timer))
            control_start_timer(control, &control->callers.of_peer[i].timer, delay, call);
}

void association_reconfigure(struct control *control, struct config *own, const struct config *next)
{
    nanos old_interval = control->config->pfcp.heartbeat.interval;

    /* Callers are known by their place in the list. */
    for (unsigned i = 0; i < control->config->pfcp.peers.count; i++) {
        stop_calling(control, control->config->pfcp.peers.items[i].address);
        timer_stop(&control->actor.timers, &control->callers.of_peer[i].timer);
    }
    *own = *next;
    control->config = own;
    FOR_EACH_PEER (peer, &control->peers) {
        if (!peer_is_associated(peer))
            continue;
        association_check_listing(control, peer);
        if (own->pfcp.heartbeat.interval != old_interval)
            heartbeat_start(control, peer);
    }
    answers_reconfigure(&control->answers, own);
    association_call_peers(control, 0);
}

static void end_drain(UNUSED struct timer *timer, void *actor)
{
    struct control *control = control_of(actor);

    FOR_EACH_PEER (peer, &control->peers) {
        if (!peer_is_associated(peer))
            continue;
        log_warning("peer %s did not release in time: clearing its %u sessions", peer_name(peer).text,
                    peer->sessions);
        peers_remove(control, peer, COUNT_ENDED_DRAIN);
    }
}

void association_drain(struct control *control, nanos period)
{
    uint8_t octet = pfcp_timer_octet(period);
    struct pfcp_message request = {
        .header.type = PFCP_ASSOCIATION_UPDATE_REQUEST,
        .node_id = PFCP_IS(control->actor.node->id),
        .release_request = PFCP_IS(PFCP_SARR),
        .release_period = PFCP_IS(octet),
    };

    control->is_draining = true;
    log_info("draining: peers have %s to release", duration_text(pfcp_timer_duration(octet)).text);
    control_start_timer(control, &control->drain_timer, pfcp_timer_duration(octet), end_drain);
    FOR_EACH_PEER (peer, &control->peers)
        if (peer_is_associated(peer))
            requests_queue(control, request_of(control, &request, NULL), &peer->outbox,
                           peer->endpoint.address);
}

void association_resume(struct control *control)
{
    control->is_draining = false;
    timer_stop(&control->actor.timers, &control->drain_timer);
    association_call_peers(control, 0);
}
