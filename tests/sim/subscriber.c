/* PDRs and FARs 1 and 2 are the uplink and the downlink. URR 1 is always on both. */
#include "actors/manager.h"
#include "tests/sim/history.h"

enum {
    BUFFERING_FAR = 3,
    NO_SUCH_FAR = 99,
    MAX_PACKET = 1400,
    MAX_ARRIVALS = 4096,
    IP_HEADER = 20,
};

/* A request, with the room for its lists. */
static struct draft {
    struct pfcp_message message;
    struct pfcp_urr created[MANY_URRS], updated[MANY_URRS], removed[MANY_URRS], queried[MANY_URRS];
    uint32_t links[MANY_URRS], named[DIRECTIONS][MANY_URRS];
    struct pfcp_pdr pdrs[DIRECTIONS];
    struct pfcp_far fars[BUFFERING_FAR];
    struct pfcp_ue_address ue[DIRECTIONS];
} draft;

static struct arrival_book {
    struct subscriber *subscriber;
    enum direction way;
    size_t length;
} arrivals[MAX_ARRIVALS];
static unsigned arrival_count;

#define ADD(list, room) ((list).present = true, (list).items = (room), &(room)[(list).count++])

static struct address v4(uint32_t host)
{
    return (struct address){.words = {0, 0, ADDRESS_V4_MARK, htobe32(host)}};
}

#define GNB v4(0xc0000202)
#define REMOTE v4(0xc633644d)

static uint32_t teid_of(const struct subscriber *subscriber)
{
    return (uint32_t)(subscriber - history.subscribers) + 2;
}

static struct address ue_of(const struct subscriber *subscriber)
{
    return v4(0x0a2d0000 + teid_of(subscriber));
}

static struct address own_gtpu_address(void)
{
    return history.node->config->gtpu.items[0].address.v4;
}

/* Rules. */

static pfcp_number seconds_if(bool is_wanted)
{
    return (pfcp_number){.present = is_wanted, .value = 1 + draw_below(12)};
}

static pfcp_volume_ie total_of(uint64_t bytes)
{
    return (pfcp_volume_ie)PFCP_IS({.fields = 1 << PFCP_TOTAL_BYTES, .values = {bytes}});
}

/* Links are drawn freely, so some form cycles and some lead nowhere. */
static void draw_reporting(const struct subscriber *subscriber, struct pfcp_urr *urr)
{
    static const uint32_t triggers[] = {PFCP_ON_PERIO, PFCP_ON_VOLTH, PFCP_ON_TIMTH, PFCP_ON_START,
                                        PFCP_ON_STOPT, PFCP_ON_LIUSA, PFCP_ON_VOLQU, PFCP_ON_DROTH};
    uint32_t on = 0, *link = &draft.links[urr->id.value - 1];

    for (size_t i = 0; i < COUNT_OF(triggers) && urr->id.value <= FEW_URRS; i++)
        on |= chance(25) ? triggers[i] : 0;
    *link = 1 + draw_below(subscriber->urr_count);
    urr->triggers = (pfcp_number)PFCP_IS(on);
    urr->period = seconds_if(on & PFCP_ON_PERIO);
    urr->time_threshold = seconds_if(on & PFCP_ON_TIMTH);
    urr->inactivity_time = seconds_if(on & (PFCP_ON_STOPT | PFCP_ON_TIMTH));
    urr->linked_urr_ids = (pfcp_numbers)PFCP_ARE(link, on & PFCP_ON_LIUSA ? 1 : 0);
    urr->monitoring_time =
        (pfcp_number){.present = on && chance(15), .value = pfcp_time_stamp(clock_wall()) + draw_below(10)};
    if (on & PFCP_ON_VOLTH)
        urr->volume_threshold = total_of(1 + draw_below(4 * MAX_PACKET));
    if (on & PFCP_ON_DROTH)
        urr->dropped_threshold = total_of(2);
}

static void grant(const struct subscriber *subscriber, struct pfcp_urr *urr, struct urr_intent *intent)
{
    intent->grants = intent->next.has_quota = true;
    intent->next.granted = chance(10) ? 0 : draw_below(12 * MAX_PACKET);
    urr->volume_quota = total_of(intent->next.granted);
    urr->quota_far_id =
        (pfcp_number){.present = subscriber->may_buffer && chance(50), .value = BUFFERING_FAR};
}

static pfcp_number information_of(const struct urr_model *urr)
{
    return (pfcp_number)PFCP_IS(PFCP_MEASURE_MNOP | (urr->is_inactive ? PFCP_MEASURE_INAM : 0) |
                                (urr->measures_offered ? PFCP_MEASURE_MBQE : 0));
}

static void draw_pdrs(struct urr_model *urr, uint32_t id)
{
    for (int way = 0; way < DIRECTIONS; way++)
        urr->is_named[way] = id == 1 || chance(70);
}

static void create_urr(struct subscriber *subscriber, uint32_t id)
{
    struct urr_intent *intent = &subscriber->intent.urrs[id - 1];
    struct pfcp_urr *urr = ADD(draft.message.create.urrs, draft.created);

    history.coverage.reused_ids += intent->next.removed_at != 0;
    /* What is offered to a buffer counts when it leaves, which cannot be seen from outside. */
    *intent =
        (struct urr_intent){.creates = true, .next.measures_offered = !subscriber->may_buffer && chance(20)};
    draw_pdrs(&intent->next, id);
    *urr = (struct pfcp_urr){.id = PFCP_IS(id),
                             .method = PFCP_IS(PFCP_METHOD_VOLUM | (chance(30) ? PFCP_METHOD_DURAT : 0)),
                             .information = information_of(&intent->next)};
    draw_reporting(subscriber, urr);
    if (id <= FEW_URRS && chance(20))
        grant(subscriber, urr, intent);
}

static void query_urr(uint32_t id)
{
    *ADD(draft.message.query_urrs, draft.queried) = (struct pfcp_urr){.id = PFCP_IS(id)};
}

static void update_urr(struct subscriber *subscriber, uint32_t id)
{
    struct urr_intent *intent = &subscriber->intent.urrs[id - 1];
    struct pfcp_urr *urr = ADD(draft.message.update.urrs, draft.updated);

    intent->next.is_inactive = chance(15);
    *urr = (struct pfcp_urr){.id = PFCP_IS(id), .information = information_of(&intent->next)};
    if (chance(50))
        draw_reporting(subscriber, urr);
    /* A grant counts from the last report, which the query makes this instant. */
    if (chance(intent->next.has_quota ? 90 : 5)) {
        grant(subscriber, urr, intent);
        query_urr(id);
    }
}

static void change_urr(struct subscriber *subscriber, uint32_t id)
{
    struct urr_intent *intent = &subscriber->intent.urrs[id - 1];

    if (!intent->next.meter) {
        /* Only Start Time, in whole seconds, tells the reports of two URRs with one ID apart. */
        if (clock_now() - intent->next.removed_at >= 2 * SECOND)
            create_urr(subscriber, id);
    } else if (id > 1 && chance(25)) {
        intent->removes = true;
        intent->next = (struct urr_model){0};
        *ADD(draft.message.remove.urrs, draft.removed) = (struct pfcp_urr){.id = PFCP_IS(id)};
    } else if (chance(20)) {
        draw_pdrs(&intent->next, id);
    } else if (chance(30)) {
        query_urr(id);
    } else {
        update_urr(subscriber, id);
    }
}

static void begin(struct subscriber *subscriber, uint8_t type)
{
    memset(&draft.message, 0, sizeof draft.message);
    memset(draft.pdrs, 0, sizeof draft.pdrs);
    draft.message.header.type = type;
    subscriber->intent.action = 0;
    for (unsigned i = 0; i < subscriber->urr_count; i++)
        subscriber->intent.urrs[i] = (struct urr_intent){.next = subscriber->urrs[i]};
}

static void add_pdrs(const struct subscriber *subscriber, struct pfcp_rules *rules)
{
    for (uint32_t way = 0; way < DIRECTIONS; way++) {
        struct pfcp_pdr *pdr = ADD(rules->pdrs, draft.pdrs);
        pdr->id = pdr->far_id = (pfcp_number)PFCP_IS(way + 1);
        for (uint32_t i = 0; i < subscriber->urr_count; i++)
            if (subscriber->intent.urrs[i].next.is_named[way])
                *ADD(pdr->urr_ids, draft.named[way]) = i + 1;
    }
}

static void add_forwarding(const struct subscriber *subscriber)
{
    struct pfcp_pdi *up = &draft.pdrs[UPLINK].pdi.value, *down = &draft.pdrs[DOWNLINK].pdi.value;
    struct pfcp_outer_header tunnel = {PFCP_OUTER_GTPU_V4, teid_of(subscriber), {.v4 = GNB}, 0};

    for (int way = 0; way < DIRECTIONS; way++) {
        draft.pdrs[way].pdi.present = true;
        *ADD(draft.pdrs[way].pdi.value.ue_addresses, draft.ue + way) =
            (struct pfcp_ue_address){.addresses.v4 = ue_of(subscriber), .is_destination = way == DOWNLINK};
    }
    up->source_interface = (pfcp_number)PFCP_IS(PFCP_ACCESS);
    up->fteid.present = true;
    up->fteid.value = (struct pfcp_fteid){teid_of(subscriber), {.v4 = own_gtpu_address()}, .v4 = true};
    down->source_interface = (pfcp_number)PFCP_IS(PFCP_CORE);
    *ADD(draft.message.create.fars, draft.fars) =
        (struct pfcp_far){.id = PFCP_IS(1),
                          .action = PFCP_IS(PFCP_FORW),
                          .forwarding = PFCP_IS({.destination_interface = PFCP_IS(PFCP_CORE)})};
    *ADD(draft.message.create.fars, draft.fars) = (struct pfcp_far){
        .id = PFCP_IS(2),
        .action = PFCP_IS(PFCP_FORW),
        .forwarding =
            PFCP_IS({.destination_interface = PFCP_IS(PFCP_ACCESS), .outer_header = PFCP_IS(tunnel)})};
    *ADD(draft.message.create.fars, draft.fars) =
        (struct pfcp_far){.id = PFCP_IS(BUFFERING_FAR), .action = PFCP_IS(PFCP_BUFF)};
}

void subscriber_establish(struct smf *smf)
{
    struct subscriber *subscriber = &history.subscribers[history.subscriber_count++];

    *subscriber = (struct subscriber){.smf = smf,
                                      .cp_seid = (uint64_t)history.number << 8 | history.subscriber_count,
                                      .urr_count = chance(2) ? MANY_URRS : 1 + draw_below(FEW_URRS),
                                      .may_buffer = chance(40),
                                      .action = PFCP_FORW};
    begin(subscriber, PFCP_ESTABLISHMENT_REQUEST);
    draft.message.fseid.present = true;
    draft.message.fseid.value = (struct pfcp_fseid){subscriber->cp_seid, {.v4 = smf->endpoint.address}};
    for (uint32_t id = 1; id <= subscriber->urr_count; id++)
        create_urr(subscriber, id);
    add_pdrs(subscriber, &draft.message.create);
    add_forwarding(subscriber);
    subscriber->intent.sequence = smf_ask(smf, subscriber, &draft.message);
}

/* One in ten fails at its last step, and must then have reported and changed nothing. */
void subscriber_modify(struct subscriber *subscriber)
{
    bool fails = chance(10);

    begin(subscriber, PFCP_MODIFICATION_REQUEST);
    for (uint32_t id = 1; id <= MIN(subscriber->urr_count, FEW_URRS); id++)
        if (chance(subscriber->urrs[id - 1].is_blocked ? 90 : 40))
            change_urr(subscriber, id);
    draft.message.flags = (pfcp_number){.present = chance(20), .value = PFCP_QAURR};
    add_pdrs(subscriber, &draft.message.update);
    draft.pdrs[DOWNLINK].far_id.value = fails ? NO_SUCH_FAR : 2;
    if (chance(subscriber->action == PFCP_FORW ? 20 : 80)) {
        uint32_t halt = subscriber->may_buffer ? PFCP_BUFF | PFCP_NOCP : PFCP_DROP;
        subscriber->intent.action = subscriber->action == PFCP_FORW ? halt : PFCP_FORW;
        *ADD(draft.message.update.fars, draft.fars) =
            (struct pfcp_far){.id = PFCP_IS(2), .action = PFCP_IS(subscriber->intent.action)};
    }
    uint32_t sequence = smf_ask(subscriber->smf, subscriber, &draft.message);
    subscriber->intent.sequence = fails ? 0 : sequence;
}

void subscriber_delete(struct subscriber *subscriber)
{
    smf_ask(subscriber->smf, subscriber, &(struct pfcp_message){.header.type = PFCP_DELETION_REQUEST});
}

static bool is_in_use(const struct urr_model *urr)
{
    return urr->is_named[UPLINK] || urr->is_named[DOWNLINK];
}

static void follow_urr(struct subscriber *subscriber, uint32_t id)
{
    const struct urr_intent *intent = &subscriber->intent.urrs[id - 1];
    struct urr_model *urr = &subscriber->urrs[id - 1], next = intent->next;
    /* TS 29.244 5.2.2.3.1 NOTE 5: a URR that loses its last PDR has its quota as it was provisioned. */
    bool is_renewed = intent->grants || (is_in_use(urr) && !is_in_use(&next));

    next.left = is_renewed ? next.granted : urr->left;
    next.is_blocked = !is_renewed && !intent->removes && urr->is_blocked;
    if (intent->creates)
        next.meter = books_open(subscriber, id);
    if (intent->removes)
        next.removed_at = clock_now();
    *urr = next;
}

void subscriber_follow(struct subscriber *subscriber, const struct pfcp_message *response)
{
    subscriber->intent.sequence = 0;
    if (response->header.type == PFCP_ESTABLISHMENT_RESPONSE)
        subscriber->seid = response->fseid.value.seid;
    if (subscriber->intent.action)
        subscriber->action = subscriber->intent.action;
    for (uint32_t id = 1; id <= subscriber->urr_count; id++)
        follow_urr(subscriber, id);
}

/* Traffic. */

#define FOR_EACH_ACTIVE_URR(urr, subscriber, way)                                                        \
    for (struct urr_model *urr = (subscriber)->urrs; urr < (subscriber)->urrs + (subscriber)->urr_count; \
         urr++)                                                                                          \
        if (urr->is_named[way] && !urr->is_inactive)

static void count(struct volume *volume, enum direction way, size_t length)
{
    volume->bytes[way] += length;
    volume->packets[way]++;
}

static void inject(const struct subscriber *subscriber, enum direction way, size_t length)
{
    static uint8_t buffer[GTPU_MAX_HEADER + MAX_PACKET];
    struct writer wire = writer_of(buffer, sizeof buffer);

    if (way == UPLINK)
        gtpu_write_header(&wire, &(struct gtpu_header){.type = GTPU_GPDU, .teid = teid_of(subscriber)},
                          length);
    write_u32(&wire, 0x45000000 | (uint32_t)length);
    write_u64(&wire, 0x40fd0000); /* a TTL, and the protocol for experiments */
    write_address(&wire, way == UPLINK ? ue_of(subscriber) : REMOTE);
    write_address(&wire, way == UPLINK ? REMOTE : ue_of(subscriber));
    wire.length += length - IP_HEADER;
    if (way == UPLINK)
        world_send_datagram((struct endpoint){GNB, GTPU_PORT},
                            (struct endpoint){own_gtpu_address(), GTPU_PORT}, writer_bytes(&wire));
    else
        world_send_packet(0, writer_bytes(&wire));
}

/* A packet that does not fit ends a quota. Out of a buffer that happens unseen, so there this is no
 * prediction. */
static bool fits_quotas(struct subscriber *subscriber, enum direction way, size_t length)
{
    bool fits = true;

    FOR_EACH_ACTIVE_URR (urr, subscriber, way) {
        urr->is_blocked |= urr->has_quota && length > urr->left;
        fits &= !urr->is_blocked;
    }
    history.coverage.quota_stops += !fits;
    return fits;
}

/* Packets for no session: the control plane is not told when the node clears one. */
static uint64_t count_strays(void)
{
    uint64_t strays = 0;

    for (unsigned worker = 0; worker < history.node->config->workers; worker++) {
        const uint64_t *drops = manager_of(history.node->actors[worker])->context.drops;
        strays += drops[DROP_UNKNOWN_TEID] + drops[DROP_UNKNOWN_UE];
    }
    return strays;
}

void subscriber_send(struct subscriber *subscriber, enum direction way)
{
    size_t length = IP_HEADER + draw_below(MAX_PACKET - IP_HEADER);
    uint64_t strays = count_strays();

    /* Some end a quota to the byte. */
    FOR_EACH_ACTIVE_URR (urr, subscriber, way)
        if (urr->left >= IP_HEADER && urr->left <= MAX_PACKET && chance(50))
            length = urr->left;
    inject(subscriber, way, length);
    world_settle();
    if (count_strays() == strays) {
        bool passes =
            (way == UPLINK || subscriber->action == PFCP_FORW) && fits_quotas(subscriber, way, length);
        CHECK(arrival_count == passes || (subscriber->may_buffer && passes), "%u packets came out",
              arrival_count);
        FOR_EACH_ACTIVE_URR (urr, subscriber, way)
            if (urr->measures_offered)
                count(&urr->meter->expected[BEFORE_QOS], way, length);
    }
    subscribers_count();
}

void subscriber_receive(enum direction way, struct bytes packet)
{
    unsigned number = packet.data[way == UPLINK ? 15 : 19] - 2U;

    CHECK(number < history.subscriber_count && arrival_count < MAX_ARRIVALS, "%s", hex_of(packet));
    arrivals[arrival_count++] = (struct arrival_book){&history.subscribers[number], way, packet.length};
}

void subscribers_count(void)
{
    for (const struct arrival_book *arrival = arrivals; arrival < arrivals + arrival_count; arrival++) {
        history.coverage.bytes += arrival->length;
        FOR_EACH_ACTIVE_URR (urr, arrival->subscriber, arrival->way) {
            count(&urr->meter->expected[AFTER_QOS], arrival->way, arrival->length);
            CHECK(!urr->has_quota || arrival->length <= urr->left, "a packet passed beyond a quota");
            urr->left -= urr->has_quota ? arrival->length : 0;
        }
    }
    arrival_count = 0;
}
