#include "actors/heartbeat.h"

#include "actors/control.h"

static bool clears_sessions(const struct control *control)
{
    return control->config->pfcp.path_failure.sessions == CONFIG_SESSIONS_CLEAR;
}

/* With its policy off, the stamp is not remembered, so that another policy can still act on it. */
static void check_stamp(struct control *control, struct peer *peer, pfcp_number stamp, bool is_watched,
                        const struct pfcp_address_list *retention)
{
    struct sweep_message terms = {.reason = COUNT_ENDED_PEER_RESTART};

    if (!stamp.present || !is_watched)
        return;
    bool is_restart = peer->recovery_time != 0 && pfcp_time_is_later(stamp.value, peer->recovery_time);
    if (is_restart || peer->recovery_time == 0)
        peer->recovery_time = stamp.value;
    if (!is_restart)
        return;
    /* 7.4.4.1: retention that names no address is for all sessions. */
    bool keeps_all =
        !clears_sessions(control) ||
        (retention && (retention->addresses.count == 0 || retention->addresses.count > MAX_SWEEP_TERMS));
    control->counters[COUNT_PEER_RESTARTS]++;
    peers_raise_alarm(control, peer, "the peer has restarted");
    log_limited(LOG_WARNING, "peer %s has restarted: %s its %u sessions", peer_name(peer).text,
                keeps_all ? "keeping" : "clearing", peer->sessions);
    if (keeps_all) {
        peer->epoch++;
        reconciler_doubt(control, peer);
        return;
    }
    if (retention)
        FOR_EACH (address, retention->addresses)
            terms.spared[terms.spared_count++] = *address;
    peers_clear(control, peer, &terms);
}

void heartbeat_check_control_stamp(struct control *control, struct peer *peer, pfcp_number stamp,
                                   const struct pfcp_address_list *retention)
{
    check_stamp(control, peer, stamp, control->config->pfcp.path_failure.control_restart, retention);
}

/* A heartbeat has no Node ID. Where several associations share an address, its stamp must not be taken for
 * another's. */
static struct peer *restarted_sender(struct control *control, struct endpoint from, uint32_t stamp)
{
    struct senders senders = peers_behind(&control->peers, from);
    struct peer *sender = NULL;

    FOR_EACH_PEER (peer, &control->peers) {
        if (association_set_has(&senders.at_address, peer->slot) && peer->recovery_time == stamp)
            return NULL;
        if (association_set_has(&senders.likely, peer->slot))
            sender = peer;
    }
    return senders.count == 1 ? sender : NULL;
}

static void check_heartbeat_stamp(struct control *control, struct peer *peer, pfcp_number stamp)
{
    check_stamp(control, peer, stamp, control->config->pfcp.path_failure.heartbeat_restart, NULL);
}

static struct pfcp_message heartbeat_message(const struct control *control, uint8_t type, uint32_t sequence)
{
    return (struct pfcp_message){.header = {.type = type, .sequence = sequence},
                                 .recovery_time = PFCP_IS(control->actor.node->recovery_time)};
}

static timer_handler send_heartbeat;

/* Whether the stamp is as much later as the association is old. */
static bool keeps_time(const struct control *control, const struct peer *peer, uint32_t stamp)
{
    uint64_t age = (control->actor.now - peer->associated_at) / SECOND, advance = stamp - peer->recovery_time;

    return age >= 4 && advance + 1 >= age && advance <= age + 2;
}

/*
 * OAI's SMF puts the time of day into its requests, and its real stamp only into its responses. So a request
 * is believed once for each Association Setup, with which a peer that has really restarted follows it. If
 * even that one looks like a clock, we ask.
 */
static void check_request_stamp(struct control *control, struct endpoint from, pfcp_number stamp)
{
    struct peer *sender = stamp.present ? restarted_sender(control, from, stamp.value) : NULL;

    if (!sender || sender->stamps_may_run)
        return;
    sender->stamps_may_run = pfcp_time_is_later(stamp.value, sender->recovery_time);
    if (!keeps_time(control, sender, stamp.value))
        check_heartbeat_stamp(control, sender, stamp);
    else if (!sender->heartbeat)
        control_start_timer(control, &sender->heartbeat_timer, 0, send_heartbeat);
}

void heartbeat_take_request(struct control *control, const struct pfcp_frame *frame, struct endpoint from)
{
    struct pfcp_message response =
        heartbeat_message(control, PFCP_HEARTBEAT_RESPONSE, frame->header.sequence);

    control->messages[PFCP_HEARTBEAT_REQUEST][MESSAGES_RX_INITIAL]++;
    answers_send_once(control, from, &response);
    check_request_stamp(control, from, pfcp_peek_recovery_time(frame));
}

/* Only a heartbeat that fails after the hold ends it, so a peer that came back just in time loses nothing. */
static void take_silence(struct control *control, struct peer *peer)
{
    const struct config_path_failure *policy = &control->config->pfcp.path_failure;
    bool is_new = peer->state != PEER_DOWN;

    if (!policy->heartbeat_timeout)
        return;
    if (is_new) {
        control->counters[COUNT_PEER_TIMEOUTS]++;
        peers_raise_alarm(control, peer, "the peer answers no heartbeat");
        peer->state = PEER_DOWN;
        peer->down_since = control->actor.now;
    }
    bool clears = clears_sessions(control) && control->actor.now - peer->down_since >= policy->hold;
    if (is_new || clears)
        log_limited(LOG_WARNING, "peer %s answers no heartbeat: %s its %u sessions", peer_name(peer).text,
                    clears ? "clearing" : "keeping", peer->sessions);
    if (clears)
        peers_remove(control, peer, COUNT_ENDED_PATH_FAILURE);
}

static void on_heartbeat_answer(struct control *control, const struct request *request,
                                const struct reply *reply)
{
    struct peer *peer = request->owner;

    peer->heartbeat = NULL;
    heartbeat_start(control, peer);
    if (!reply)
        reconciler_doubt(control, peer);
    /* On a lossy path, the answer to any other request shows just as well that the peer is there. */
    if (!reply && peer->outbox.last_answer <= request->first_sent) {
        take_silence(control, peer);
        return;
    }
    if (peer->state == PEER_DOWN)
        log_limited(LOG_INFO, "peer %s answers again", peer_name(peer).text);
    peer->state = PEER_UP;
    peers_clear_alarm(control, peer, "the peer answers");
    if (!reply)
        return;
    if (restarted_sender(control, peer->endpoint, reply->message.recovery_time.value) == peer)
        check_heartbeat_stamp(control, peer, reply->message.recovery_time);
    reconciler_take_heartbeat(control, peer, request);
}

static void send_heartbeat(struct timer *timer, void *actor)
{
    struct control *control = control_of(actor);
    struct peer *peer = CONTAINER_OF(timer, struct peer, heartbeat_timer);
    const struct config_probe *probe = &control->config->pfcp.heartbeat;
    struct pfcp_message message = heartbeat_message(control, PFCP_HEARTBEAT_REQUEST, 0);

    peer->heartbeat = request_of(control, &message, on_heartbeat_answer);
    peer->heartbeat->owner = peer;
    peer->heartbeat->patience = (struct config_retransmit){probe->timeout, probe->retries};
    requests_send(control, peer->heartbeat, NULL, peer->endpoint.address);
}

void heartbeat_start(struct control *control, struct peer *peer)
{
    nanos interval = control->config->pfcp.heartbeat.interval;

    if (peer->heartbeat)
        requests_cancel(control, peer->heartbeat);
    peer->heartbeat = NULL;
    control_start_timer(control, &peer->heartbeat_timer, interval ? interval : NEVER, send_heartbeat);
}
