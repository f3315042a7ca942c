/*
 * The packet path, up to the session: read the headers, find the owner, hand the packet over.
 *
 * Each step is done for a whole burst before the next. With many sessions, every step of every packet misses
 * the cache, and so the misses overlap.
 */
#include "actors/manager.h"
#include "actors/trace.h"
#include "net/offload.h"
#include "session/roaming.h"

enum {
    RULES_AHEAD = 2 /* packets. All of a burst's rules at once are more than a processor will fetch. */
};

/* A packet on that way. */
struct incoming {
    struct packet packet;
    struct gtpu_message message;
    const struct endpoint *from;
    enum drop_reason fault;
    bool is_for_a_session;
    struct directory_search search;
    const struct directory_entry *owner;
};

static bool is_signalling(const struct packet *packet)
{
    return packet->tunnel && packet->tunnel->type != GTPU_GPDU && packet->tunnel->type != GTPU_END_MARKER;
}

static void read_headers(struct incoming *incoming, struct entry entry, struct bytes wire,
                         const struct endpoint *from)
{
    struct packet *packet = &incoming->packet;

    packet_begin(packet, entry, wire, entry.arrival == ARRIVES_IN_TUNNEL ? &incoming->message : NULL);
    incoming->from = from;
    if (packet->tunnel && !gtpu_read(wire, &incoming->message)) {
        incoming->fault = DROP_MALFORMED_GTPU;
        return;
    }
    packet->hops = packet->tunnel ? incoming->message.hops : 0;
    packet_parse(packet);
    incoming->fault = packet->tunnel || packet->is_ip ? DROP_NONE : DROP_MALFORMED_PACKET;
}

static const struct directory_entry *find_by_address(struct directory *directory, struct packet *packet)
{
    const struct directory_entry *owner =
        directory_find_ue(directory, CLAIM_DESTINATION, packet->entry.via, packet->ip.destination);

    packet->entry.arrival = owner ? ARRIVES_FOR_UE : ARRIVES_FROM_UE;
    return owner ? owner : directory_find_ue(directory, CLAIM_SOURCE, packet->entry.via, packet->ip.source);
}

static void begin_search(struct directory *directory, struct incoming *incoming)
{
    const struct packet *packet = &incoming->packet;

    incoming->is_for_a_session = !incoming->fault && !is_signalling(packet);
    if (incoming->is_for_a_session && packet->tunnel) {
        incoming->search.key = (struct claim_key){
            .teid = packet->tunnel->teid, .kind = CLAIM_TUNNEL, .scope = packet->entry.via};
        directory_begin_search(directory, &incoming->search);
    } else if (incoming->is_for_a_session) {
        directory_begin_ue_search(directory, &incoming->search, packet->entry.via, packet->ip.destination);
    }
}

static void end_search(struct directory *directory, struct incoming *incoming)
{
    incoming->owner = incoming->is_for_a_session ? directory_end_search(&incoming->search) : NULL;
    if (!incoming->is_for_a_session || incoming->packet.tunnel)
        return;
    incoming->packet.entry.arrival = ARRIVES_FOR_UE;
    if (!incoming->owner)
        incoming->owner = find_by_address(directory, &incoming->packet);
}

static void take_unowned(struct manager *manager, const struct incoming *incoming)
{
    const struct packet *packet = &incoming->packet;

    if (trace_is_on(&manager->actor))
        trace_stray(manager, packet, incoming->fault, incoming->from);
    if (incoming->fault || !packet->tunnel) {
        manager->context.drops[incoming->fault ? incoming->fault : DROP_UNKNOWN_UE]++;
        return;
    }
    if (is_signalling(packet)) {
        manager_take_signalling(manager, packet, incoming->from);
        return;
    }
    manager->context.drops[DROP_UNKNOWN_TEID]++;
    roaming_count_stray(&manager->context, packet);
    manager->context.counters[COUNT_END_MARKER_RX] += packet->tunnel->type == GTPU_END_MARKER;
    if (packet->tunnel->type == GTPU_GPDU && packet->tunnel->teid != 0)
        manager_indicate_error(manager, packet, incoming->from);
}

static void hand_over(struct manager *manager, struct incoming *incoming)
{
    if (!incoming->owner) {
        take_unowned(manager, incoming);
        return;
    }
    struct owned_session *owned =
        manager_own_or_hand_off(manager, incoming->owner, &incoming->packet, incoming->from);
    if (owned)
        manager_take_in_session(manager, owned, &incoming->packet, incoming->from);
}

void manager_take_packet(struct manager *manager, struct entry entry, struct bytes wire,
                         const struct endpoint *from, uint8_t hops)
{
    struct incoming incoming;

    read_headers(&incoming, entry, wire, from);
    incoming.packet.hops = MAX(incoming.packet.hops, hops);
    begin_search(manager->actor.node->directory, &incoming);
    end_search(manager->actor.node->directory, &incoming);
    hand_over(manager, &incoming);
}

static const struct owned_session *own_session(const struct manager *manager, const struct incoming *incoming)
{
    return incoming->owner && incoming->owner->worker == manager->actor.lane ? incoming->owner->session
                                                                             : NULL;
}

static void prefetch_rules(const struct manager *manager, const struct incoming *incoming, size_t size)
{
    const struct owned_session *owned = own_session(manager, incoming);

    if (owned)
        prefetch(owned->session.rules, size);
}

/*
 * No packet ends a session or changes its rules, so what is found for the last still holds after the first.
 */
static void take_burst(struct manager *manager, struct incoming *burst, const struct incoming *end)
{
    struct directory *directory = manager->actor.node->directory;
    const struct owned_session *owned;

    for (struct incoming *incoming = burst; incoming < end; incoming++)
        begin_search(directory, incoming);
    for (const struct incoming *incoming = burst; incoming < end; incoming++)
        if (incoming->is_for_a_session)
            directory_continue_search(&incoming->search);
    for (struct incoming *incoming = burst; incoming < end; incoming++) {
        end_search(directory, incoming);
        if ((owned = own_session(manager, incoming)))
            prefetch(owned, 2 * CACHE_LINE);
    }
    /* One line of the later ones has the processor find their pages meanwhile. */
    for (const struct incoming *incoming = burst; incoming < end; incoming++)
        prefetch_rules(manager, incoming, incoming - burst < RULES_AHEAD ? RULES_USUAL_SIZE : 1);
    manager->crossings.burst = (struct bytes){(const uint8_t *)burst, (size_t)(end - burst) * sizeof *burst};
    for (struct incoming *incoming = burst; incoming < end; incoming++) {
        if (end - incoming > RULES_AHEAD)
            prefetch_rules(manager, incoming + RULES_AHEAD, RULES_USUAL_SIZE);
        hand_over(manager, incoming);
    }
    manager->crossings.burst.length = 0;
    manager_cross_gathered(manager);
}

void manager_take_datagrams(struct manager *manager, uint8_t service, const struct loop_burst *datagrams)
{
    struct incoming burst[LOOP_BURST];

    for (unsigned i = 0; i < datagrams->count; i++)
        read_headers(&burst[i], (struct entry){ARRIVES_IN_TUNNEL, service}, datagrams->data[i],
                     &datagrams->from[i]);
    take_burst(manager, burst, burst + datagrams->count);
}

/* They are all one session's, so a burst would gain nothing. */
static void take_segments(struct manager *manager, struct entry entry, struct bytes frame)
{
    struct segmenter segmenter;

    if (!segmenter_begin(&segmenter, frame)) {
        manager->context.drops[DROP_MALFORMED_PACKET]++;
        return;
    }
    for (struct bytes segment; (segment = segmenter_next(&segmenter)).length > 0;)
        manager_take_packet(manager, entry, segment, NULL, 0);
}

void manager_take_frames(struct manager *manager, uint8_t network, const struct loop_burst *frames)
{
    struct incoming burst[LOOP_BURST], *end = burst;
    struct entry entry = {ARRIVES_FOR_UE, network};

    for (unsigned i = 0; i < frames->count; i++) {
        struct bytes frame = frames->data[i];
        enum offload_kind kind = offload_open(&frame);
        if (kind != OFFLOAD_SEGMENTS) {
            read_headers(end++, entry, kind == OFFLOAD_ONE_PACKET ? frame : (struct bytes){0}, NULL);
            continue;
        }
        take_burst(manager, burst, end);
        end = burst;
        take_segments(manager, entry, frame);
    }
    take_burst(manager, burst, end);
}
