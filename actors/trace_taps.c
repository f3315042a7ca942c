/* The actors' side: which trace wants what. */
#include <stdlib.h>

#include "actors/control.h"
#include "actors/manager.h"
#include "actors/staros.h"
#include "actors/trace_state.h"

#define FOR_EACH_TRACE(trace, actor)                            \
    for (struct trace * trace, **next_ = (actor)->traces.items; \
         next_ < (actor)->traces.items + (actor)->traces.count && (trace = *next_, true); next_++)

static struct trace_event *new_event(enum trace_kind kind, struct bytes head, struct bytes wire, size_t most)
{
    size_t length = MIN(head.length + wire.length, most);
    struct trace_event *event = message_new(kind, sizeof *event + length);
    struct writer writer = writer_of(event->wire, length);

    event->wall = clock_wall();
    event->whole_length = head.length + wire.length;
    event->length = length;
    write_bytes(&writer, head);
    write_from(&writer, wire.data, length - writer.length);
    return event;
}

static void offer(struct trace *trace, const struct actor *actor, struct trace_event *event)
{
    if (!mailbox_offer(trace->mailbox, actor->lane, &event->header)) {
        trace->missed++;
        free(event);
    }
    mailbox_flush(trace->mailbox, actor->lane);
}

static bool wants(const struct trace *trace, enum trace_kind kind, struct address remote)
{
    return trace->terms.kinds & kind &&
           (!address_is_set(trace->terms.peer) || address_equal(trace->terms.peer, remote));
}

static bool is_ordered(const struct trace *trace)
{
    return trace->terms.subscriber.terms & SELECT_MONITORED;
}

static bool wants_of_session(const struct trace *trace, enum trace_kind kind,
                             const struct owned_session *owned)
{
    return trace->terms.kinds & kind && !(is_ordered(trace) && owned->trace_order.flags & kind) &&
           (!trace->terms.subscriber.terms || selector_matches(&trace->terms.subscriber, owned));
}

/* PFCP. */

static void offer_pfcp(struct trace *trace, const struct actor *actor, struct bytes message,
                       struct endpoint remote, bool is_sent)
{
    struct trace_event *event = new_event(TRACE_PFCP, (struct bytes){0}, message, SIZE_MAX);

    event->remote = remote;
    event->is_sent = is_sent;
    offer(trace, actor, event);
}

static struct followed *followed_end(struct trace *trace)
{
    return trace->followed + MIN(trace->followed_count, TRACE_MAX_SESSIONS);
}

static struct followed *add_followed(struct trace *trace, struct followed followed)
{
    struct followed *place = &trace->followed[trace->followed_count++ % TRACE_MAX_SESSIONS];

    *place = followed;
    return place;
}

static bool is_its_peer(const struct followed *followed, struct address address)
{
    return address_equal(followed->asker, address) || address_equal(followed->cp_address, address) ||
           (!address_is_set(followed->asker) && !address_is_set(followed->cp_address));
}

/* A control plane may give the SEID of a session that has ended to another subscriber's. */
static void note_establishment(struct trace *trace, struct followed asked, bool is_wanted)
{
    for (struct followed *followed = trace->followed; followed < followed_end(trace); followed++) {
        if (followed->cp_seid != asked.cp_seid || !is_its_peer(followed, asked.asker))
            continue;
        if (followed->sequence == asked.sequence)
            return;
        *followed = (struct followed){.sequence = UINT32_MAX};
    }
    if (is_wanted)
        add_followed(trace, asked);
}

static bool is_followed(struct trace *trace, const struct pfcp_header *header, struct address remote,
                        bool is_sent)
{
    for (struct followed *followed = trace->followed; followed < followed_end(trace); followed++) {
        if (is_sent && is_its_peer(followed, remote) &&
            (header->seid ? header->seid == followed->cp_seid : header->sequence == followed->sequence))
            return true;
        if (is_sent || !header->seid || header->seid != followed->seid)
            continue;
        if (pfcp_is_request(header->type)) {
            followed->asker = remote;
            followed->sequence = header->sequence;
        }
        return true;
    }
    return false;
}

static bool is_subscribers(struct trace *trace, struct control *control, const struct pfcp_frame *frame,
                           struct address remote, bool is_sent)
{
    struct pfcp_decoder decoder = {.arena = &control->arena};
    struct pfcp_message request;
    bool is_wanted;

    pthread_mutex_lock(&trace->lock);
    if (!is_sent && frame->header.type == PFCP_ESTABLISHMENT_REQUEST) {
        arena_reset(&control->arena);
        pfcp_decode(&decoder, frame, &request);
        is_wanted = selector_foresees(&trace->terms.subscriber, &request, remote);
        note_establishment(trace,
                           (struct followed){.cp_seid = request.fseid.value.seid,
                                             .asker = remote,
                                             .sequence = frame->header.sequence},
                           is_wanted);
    } else {
        is_wanted = is_followed(trace, &frame->header, remote, is_sent);
    }
    pthread_mutex_unlock(&trace->lock);
    return is_wanted;
}

void trace_pfcp(struct control *control, struct bytes datagram, struct endpoint remote, bool is_sent)
{
    bool is_staros = staros_is_spoken_by(control->config, remote.address);
    struct pfcp_frame frame;

    for (struct reader reader = reader_of(datagram); reader.left > 0;) {
        bool is_of_session = pfcp_read_frame_of(&reader, is_staros, &frame) == PFCP_FRAME_OK &&
                             pfcp_is_session_message(frame.header.type);
        FOR_EACH_TRACE (trace, &control->actor)
            if (wants(trace, TRACE_PFCP, remote.address) &&
                (!trace->terms.subscriber.terms ||
                 (is_of_session && is_subscribers(trace, control, &frame, remote.address, is_sent))))
                offer_pfcp(trace, &control->actor, frame.whole, remote, is_sent);
    }
}

/* True if it was followed before. `request` may be NULL. */
static bool follow(struct trace *trace, const struct session_address *session,
                   const struct session_request_message *request)
{
    struct followed *followed = trace->followed;

    pthread_mutex_lock(&trace->lock);
    while (followed < followed_end(trace) && followed->seid != session->seid &&
           !(request && !followed->seid && followed->cp_seid == session->cp_seid &&
             address_equal(followed->asker, request->from)))
        followed++;
    bool is_known = followed < followed_end(trace);
    if (!is_known)
        followed = add_followed(trace, (struct followed){.sequence = UINT32_MAX});
    followed->seid = session->seid;
    followed->cp_seid = session->cp_seid;
    followed->cp_address = session->cp_address;
    if (request) {
        followed->asker = request->from;
        followed->sequence = request->frame.header.sequence;
    }
    pthread_mutex_unlock(&trace->lock);
    return is_known;
}

static void unfollow(struct trace *trace, uint64_t seid)
{
    pthread_mutex_lock(&trace->lock);
    for (struct followed *followed = trace->followed; followed < followed_end(trace); followed++)
        if (followed->seid == seid)
            *followed = (struct followed){.sequence = UINT32_MAX};
    pthread_mutex_unlock(&trace->lock);
}

void trace_follow(struct trace *trace, const struct owned_session *owned)
{
    if (wants_of_session(trace, TRACE_PFCP, owned))
        follow(trace, &owned->address, NULL);
}

/*
 * The control thread has let the request pass if it could not tell, as when Ringway chooses the UE's address.
 */
void trace_change(struct manager *manager, const struct owned_session *owned,
                  const struct session_request_message *request)
{
    FOR_EACH_TRACE (trace, &manager->actor) {
        bool is_wanted = trace->terms.subscriber.terms && wants_of_session(trace, TRACE_PFCP, owned);
        if (!is_wanted && is_ordered(trace))
            unfollow(trace, owned->address.seid);
        if (is_wanted && !follow(trace, &owned->address, request) && request)
            offer_pfcp(trace, &manager->actor, request->frame.whole,
                       (struct endpoint){request->from, request->transaction->key.port}, false);
    }
}

/* Packets. */

static bool is_within_rate(struct trace *trace, const struct actor *actor)
{
    bool is_within =
        rate_limit_allows(&trace->rates[actor->lane], actor->now, TRACE_PACKET_RATE, TRACE_PACKET_RATE / 5);

    if (!is_within)
        trace->missed++;
    return is_within;
}

static void offer_packet(struct trace *trace, struct manager *manager, enum trace_kind kind,
                         const struct packet *packet, const struct endpoint *from,
                         const struct trace_fate *fate, size_t most)
{
    if (!wants(trace, kind, from ? from->address : (struct address){0}) ||
        (trace->terms.only_drops && !fate->dropped) || !is_within_rate(trace, &manager->actor))
        return;
    struct bytes head = packet->head.length > 0 ? packet->head : (struct bytes){0};
    struct trace_event *event = new_event(kind, head, packet->wire, MIN(most, TRACE_PACKET_SIZE));
    event->via = packet->entry.via;
    event->remote = from ? *from : (struct endpoint){0};
    event->fate = *fate;
    offer(trace, &manager->actor, event);
}

struct trace_fate trace_fate_of(const struct owned_session *owned, const struct packet *packet,
                                const struct verdict *verdict)
{
    struct trace_fate fate = {.seid = owned->address.seid,
                              .was_held = packet->held_since,
                              .dropped = (uint8_t)verdict->dropped,
                              .has_pdr = verdict->pdr,
                              .has_far = verdict->far};

    memcpy(fate.imsi, owned->session.imsi, sizeof fate.imsi);
    if (verdict->pdr) {
        fate.pdr_id = verdict->pdr->id;
        fate.far_id = verdict->pdr->far.id;
        fate.direction = verdict->pdr->direction;
    }
    if (verdict->far) {
        fate.far_id = verdict->far->id;
        fate.exit = verdict->far->exit;
        fate.via = verdict->far->via;
        fate.peer = verdict->far->settings.peer;
        fate.teid = verdict->far->settings.teid;
    }
    return fate;
}

void trace_packet(struct manager *manager, const struct owned_session *owned, const struct packet *packet,
                  const struct verdict *verdict, const struct endpoint *from)
{
    enum trace_kind kind = packet->tunnel ? TRACE_TUNNELLED : TRACE_PLAIN;

    if (packet->tunnel && packet->tunnel->type != GTPU_GPDU)
        kind = TRACE_SIGNALLING;
    FOR_EACH_TRACE (trace, &manager->actor) {
        if (!wants_of_session(trace, kind, owned))
            continue;
        struct trace_fate fate = trace_fate_of(owned, packet, verdict);
        size_t size = is_ordered(trace) ? (size_t)TRACE_ORDER_UNIT * owned->trace_order.packet_units : 0;
        size_t headers =
            packet->tunnel ? packet->head.length + packet->wire.length - packet->tunnel->payload.length : 0;
        offer_packet(trace, manager, kind, packet, from, &fate, size ? headers + size : SIZE_MAX);
    }
}

void trace_stray(struct manager *manager, const struct packet *packet, enum drop_reason fault,
                 const struct endpoint *from)
{
    enum trace_kind kind = packet->tunnel ? TRACE_TUNNELLED : TRACE_PLAIN;
    struct trace_fate fate = {.dropped = packet->tunnel ? DROP_UNKNOWN_TEID : DROP_UNKNOWN_UE};

    if (fault) {
        fate.dropped = fault;
    } else if (packet->tunnel && packet->tunnel->type != GTPU_GPDU) {
        kind = TRACE_SIGNALLING;
        fate.dropped = packet->tunnel->type == GTPU_END_MARKER ? DROP_UNKNOWN_TEID : DROP_NONE;
    }
    FOR_EACH_TRACE (trace, &manager->actor)
        if (!trace->terms.subscriber.terms ||
            (!fault && selector_matches_stray(&trace->terms.subscriber, packet)))
            offer_packet(trace, manager, kind, packet, from, &fate, SIZE_MAX);
}

void trace_signalling(struct actor *actor, unsigned service, struct endpoint to, struct bytes message)
{
    FOR_EACH_TRACE (trace, actor) {
        if (trace->terms.subscriber.terms || trace->terms.only_drops ||
            !wants(trace, TRACE_SIGNALLING, to.address) || !is_within_rate(trace, actor))
            continue;
        struct trace_event *event =
            new_event(TRACE_SIGNALLING, (struct bytes){0}, message, TRACE_PACKET_SIZE);
        event->is_sent = true;
        event->via = (uint8_t)service;
        event->remote = to;
        offer(trace, actor, event);
    }
}
