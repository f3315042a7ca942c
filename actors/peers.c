#include "actors/peers.h"

#include "actors/alarms.h"
#include "actors/control.h"

static void set_add(struct association_set *set, unsigned slot)
{
    set->bits[slot / 64] |= UINT64_C(1) << slot % 64;
}

struct senders peers_behind(struct peers *peers, struct endpoint from)
{
    struct senders senders = {0};
    bool knows_port = false;

    FOR_EACH_PEER (peer, peers)
        knows_port |= endpoint_equal(peer->endpoint, from);
    FOR_EACH_PEER (peer, peers) {
        if (!address_equal(peer->endpoint.address, from.address))
            continue;
        set_add(&senders.at_address, peer->slot);
        if (knows_port && peer->endpoint.port != from.port)
            continue;
        senders.is_sweeping |= peer->sweeps > 0;
        if (peer_is_associated(peer)) {
            set_add(&senders.likely, peer->slot);
            senders.count++;
        }
    }
    return senders;
}

struct peer *peers_first_behind(struct peers *peers, struct endpoint from)
{
    struct senders senders = peers_behind(peers, from);

    FOR_EACH_PEER (peer, peers)
        if (association_set_has(&senders.likely, peer->slot))
            return peer;
    return NULL;
}

struct peer *peers_find(struct peers *peers, const struct pfcp_node_id *node_id)
{
    size_t length = offsetof(struct pfcp_node_id, value) + node_id->length;

    FOR_EACH_PEER (peer, peers)
        if (peer_is_associated(peer) && memcmp(&peer->node_id, node_id, length) == 0)
            return peer;
    return NULL;
}

struct peer *peers_add(struct peers *peers, const struct pfcp_node_id *node_id)
{
    unsigned slot = 0;

    while (slot < peers->count && peers->slots[slot].state != PEER_FREE)
        slot++;
    if (slot == MAX_ASSOCIATIONS)
        return NULL;
    struct peer *peer = &peers->slots[slot];
    *peer =
        (struct peer){.state = PEER_UP, .slot = (uint8_t)slot, .epoch = peer->epoch + 1, .node_id = *node_id};
    peers->count = MAX(peers->count, slot + 1);
    peers->nobody.epoch++;
    return peer;
}

void peers_destroy(struct peers *peers)
{
    datagram_queue_release(&peers->parked, 0, NULL, NULL);
}

void peers_sweep(struct control *control, struct peer *peer, const struct sweep_message *terms)
{
    for (unsigned worker = 0; worker < control->config->workers; worker++) {
        struct sweep_message *sweep = message_new(MESSAGE_SWEEP, sizeof *sweep);
        *sweep = *terms;
        sweep->header.type = MESSAGE_SWEEP;
        sweep->association = peer->slot;
        actor_send(&control->actor, worker, &sweep->header);
        peer->sweeps++;
    }
}

void peers_clear(struct control *control, struct peer *peer, const struct sweep_message *terms)
{
    peer->is_clearing = true;
    peer->epoch++;
    requests_fail_all(control, &peer->outbox);
    reconciler_lose_peer(control, peer, terms->reason);
    peers_sweep(control, peer, terms);
}

void peers_remove(struct control *control, struct peer *peer, enum counter reason)
{
    peer->state = PEER_GONE;
    timer_stop(&control->actor.timers, &peer->heartbeat_timer);
    if (peer->heartbeat)
        requests_cancel(control, peer->heartbeat);
    peer->heartbeat = NULL;
    peers_clear(control, peer, &(struct sweep_message){.reason = reason});
}

void peers_answer_when_swept(struct control *control, struct peer *peer, struct transaction *transaction)
{
    transaction->peer = peer_is_associated(peer) ? peer : &control->peers.nobody;
    if (peer->sweeps > 0)
        list_append(&peer->deferred, &transaction->link);
    else
        answers_send(control, transaction);
}

void peers_take_swept(struct control *control, const struct sweep_message *sweep)
{
    struct peer *peer = &control->peers.slots[sweep->association];

    if (--peer->sweeps > 0)
        return;
    /* Again, for the requests that were with the managers when the clearing began. */
    if (peer->is_clearing) {
        peer->epoch++;
        reconciler_lose_peer(control, peer, sweep->reason);
    }
    peer->is_clearing = false;
    for (struct transaction *transaction;
         (transaction = LIST_ITEM(list_pop(&peer->deferred), struct transaction, link));)
        answers_send(control, transaction);
    control->peers.may_resume = true;
    if (peer->state == PEER_GONE) {
        peer->state = PEER_FREE;
        association_call_peers(control, control->config->pfcp.retransmit.timeout);
    }
}

static struct alarm_key alarm_of(const struct control *control, const struct peer *peer)
{
    struct address address = peer->endpoint.address;

    return (struct alarm_key){ALARM_PFCP_PATH, address_pair_like(&control->config->pfcp.address, address),
                              address};
}

void peers_raise_alarm(struct control *control, const struct peer *peer, const char *reason)
{
    alarms_raise(control->actor.node->alarms, alarm_of(control, peer), pfcp_node_id_text(&peer->node_id).text,
                 reason);
}

void peers_clear_alarm(struct control *control, const struct peer *peer, const char *reason)
{
    alarms_clear(control->actor.node->alarms, alarm_of(control, peer), pfcp_node_id_text(&peer->node_id).text,
                 reason);
}

struct peer_name peer_name(const struct peer *peer)
{
    struct pfcp_text id = pfcp_node_id_text(&peer->node_id);
    struct address_text address = address_text(peer->endpoint.address);
    struct peer_name name;

    if (strcmp(id.text, address.text) == 0)
        snprintf(name.text, sizeof name.text, "%s", id.text);
    else
        snprintf(name.text, sizeof name.text, "%s at %s", id.text, address.text);
    return name;
}
