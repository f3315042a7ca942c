/*
 * The node and the model get the same random requests and packets, and must agree. RINGWAY_SEED gives others.
 */
#include <inttypes.h>
#include <stdio.h>

#include "tests/sim/model/ies.h"
#include "tests/sim/model/model.h"
#include "tests/sim/world.h"

enum {
    SESSIONS = 4,
    STEPS = 2500,
    MAX_ROUND = 24, /* packets that reach the node together */
    ASSOCIATION_SETUP = 5,
    ESTABLISHMENT = 50,
    MODIFICATION = 52,
    DELETION = 54,
};

#define SMF_ADDRESS 0xcb007102

static struct model_session sessions[SESSIONS];
static struct endpoint smf, node_pfcp, gnb, node_gtpu;
static unsigned step;
static uint64_t fates[FATES], usage_checks;

static uint8_t request_buffer[UINT16_MAX], response_buffer[UINT16_MAX];
static struct writer response;

/* The packets of this round, by their serial numbers. */
static struct flight {
    struct model_packet packet;
    bool has_left;
    struct departure departure;
} flights[MAX_ROUND + 1];
static unsigned flight_count;

static void take_departure(struct bytes packet, struct departure departure)
{
    uint8_t buffer[MAX_PACKET];
    struct writer expected = writer_of(buffer, sizeof buffer);

    REQUIRE(packet.length > 4 && packet.data[packet.length - 1] < flight_count, "%s", hex_of(packet));
    unsigned serial = packet.data[packet.length - 1];
    struct flight *flight = &flights[serial];
    struct model_packet sent = flight->packet;
    sent.tos = sent.source.is_v6 ? (uint8_t)(packet.data[0] << 4 | packet.data[1] >> 4) : packet.data[1];
    wire_packet(&expected, &sent, serial);
    REQUIRE(bytes_equal(packet, writer_bytes(&expected)), "Step %u changed a packet: %s", step,
            hex_of(packet));
    REQUIRE(!flight->has_left, "Step %u sent a packet twice.", step);
    flight->has_left = true;
    flight->departure = departure;
    flight->departure.inner_tos = sent.tos;
}

static void on_datagram(UNUSED struct endpoint from, struct endpoint to, struct bytes data)
{
    struct departure departure = {true, address_bytes(&to.address).data[3], world_datagram_tos, .qfi = NONE,
                                  .ppi = NONE};

    if (endpoint_equal(to, smf)) {
        REQUIRE(response.length == 0, "Step %u got a second message: %s", step, hex_of(data));
        write_bytes(&response, data);
    } else if (data.data[1] == 0xff) {
        struct bytes packet = wire_read_gtpu(data, &departure);
        take_departure(packet, departure);
    }
}

static void on_packet(UNUSED unsigned network, struct bytes packet)
{
    take_departure(packet, (struct departure){.qfi = NONE, .ppi = NONE});
}

static bool on_lines(UNUSED const char *file, UNUSED struct bytes lines)
{
    return true;
}

/* The content of the next IE of the type. It has failed if there is none. */
static struct reader next_ie(struct reader *ies, unsigned type)
{
    while (ies->left > 0) {
        unsigned found = read_u16(ies), length = read_u16(ies);
        struct reader content = reader_of(read_bytes(ies, length));
        if (found == type)
            return content;
    }
    return (struct reader){.failed = true};
}

static struct reader first_ie(struct reader ies, unsigned type)
{
    return next_ie(&ies, type);
}

/* It is 0 for an IE that is absent. */
static uint64_t number_in(struct reader ies, unsigned type, size_t offset, size_t octets)
{
    struct reader content = first_ie(ies, type);

    read_skip(&content, offset);
    return read_uint(&content, octets);
}

static struct writer begin_request(unsigned type, uint64_t seid)
{
    static uint32_t sequence;
    struct writer out = writer_of(request_buffer, sizeof request_buffer);

    write_u32(&out, (type >= ESTABLISHMENT ? 0x21 : 0x20) << 24 | type << 16);
    if (type >= ESTABLISHMENT)
        write_u64(&out, seid);
    write_u32(&out, ++sequence << 8);
    if (type <= ESTABLISHMENT)
        wire_number(&out, IE_NODE_ID, SMF_ADDRESS, 5);
    return out;
}

/* Returns the IEs of the response, which must accept it. */
static struct reader ask(struct writer *request)
{
    wire_end_ie(request, 4);
    response = writer_of(response_buffer, sizeof response_buffer);
    world_send_datagram(smf, node_pfcp, writer_bytes(request));
    world_settle();
    struct reader ies = reader_of(writer_bytes(&response));
    read_skip(&ies, response_buffer[0] & 1 ? 16 : 8);
    REQUIRE(number_in(ies, IE_CAUSE, 0, 1) == 1, "Step %u: %s is the answer to %s", step,
            hex_of(writer_bytes(&response)), hex_of(writer_bytes(request)));
    return ies;
}

static void take_teids(struct model_session *session, struct reader ies, unsigned type)
{
    for (struct reader pdr; !(pdr = next_ie(&ies, type)).failed;) {
        const struct model_pdi *pdi = &session->rules.pdrs[number_in(pdr, IE_PDR_ID, 0, 2) % 16].pdi;
        if (!first_ie(pdr, IE_F_TEID).failed)
            session->teids[pdi->tunnel] = (uint32_t)number_in(pdr, IE_F_TEID, 1, 4);
    }
}

/* 8.2.44 and 8.2.59 */
static void take_usage(struct model_session *session, struct reader ies, unsigned type)
{
    for (struct reader report; !(report = next_ie(&ies, type)).failed;) {
        bool is_before = number_in(report, IE_USAGE_INFORMATION, 0, 1) & 8;
        struct usage *usage = &session->reported[number_in(report, IE_URR_ID, 0, 4) % 16][is_before];
        struct reader volume = first_ie(report, IE_VOLUME_MEASUREMENT);
        REQUIRE(read_u8(&volume) == 0x3f, "Step %u: %s", step, hex_of(writer_bytes(&response)));
        for (uint64_t **sums = (uint64_t *[]){usage->bytes, usage->packets, NULL}; *sums; sums++) {
            uint64_t total = read_u64(&volume), up = read_u64(&volume), down = read_u64(&volume);
            REQUIRE(total == up + down);
            (*sums)[UL] += up;
            (*sums)[DL] += down;
        }
    }
}

static const char *usage_text(const struct usage *usage)
{
    return formatted("%" PRIu64 "/%" PRIu64 " bytes in %" PRIu64 "/%" PRIu64 " packets", usage->bytes[UL],
                     usage->bytes[DL], usage->packets[UL], usage->packets[DL]);
}

/* A URR that is paused need not report. */
static void check_usage(const struct model_session *session, bool has_ended)
{
    for (unsigned place = 0; place < URRS; place++) {
        const struct model_urr *urr = &session->rules.urrs[place];
        for (unsigned before = 0; before < 2 && (has_ended || !urr->exists || !urr->is_inactive); before++) {
            const struct usage *counted = &session->counted[place][before];
            const struct usage *reported = &session->reported[place][before];
            REQUIRE(memcmp(counted, reported, sizeof *counted) == 0,
                    "Step %u: URR %u has reported %s %s enforcement, and the model has %s.", step, urr->id,
                    usage_text(reported), before ? "before" : "after", usage_text(counted));
            usage_checks += counted->packets[UL] + counted->packets[DL] > 0;
        }
    }
}

static struct reader change_rules(struct model_session *session, struct writer *request)
{
    struct model_rules next = session->rules;

    random_change(session, &next);
    wire_change(request, session, &next);
    struct reader ies = ask(request);
    model_change(session, &next, clock_now());
    take_teids(session, ies, IE_CREATED_PDR);
    take_teids(session, ies, IE_UPDATED_PDR);
    take_usage(session, ies, IE_USAGE_IN_MODIFICATION);
    return ies;
}

static void establish(struct model_session *session)
{
    uint8_t number = (uint8_t)(1 + session - sessions);
    struct writer request = begin_request(ESTABLISHMENT, 0);
    size_t start = wire_begin_ie(&request, IE_F_SEID);

    write_u8(&request, 2);
    write_u64(&request, 1 + step);
    write_u32(&request, SMF_ADDRESS);
    wire_end_ie(&request, start);
    *session = (struct model_session){.number = number, .is_relay = one_in(4), .lets_node_choose = one_in(2)};
    for (unsigned i = 0; i < TUNNELS; i++)
        session->teids[i] = draw_below(1 << 24) << 8 | number << 4 | i;
    session->seid = number_in(change_rules(session, &request), IE_F_SEID, 1, 8);
}

static void modify(struct model_session *session)
{
    struct writer request = begin_request(MODIFICATION, session->seid);
    bool is_query = one_in(2);

    if (is_query)
        wire_number(&request, IE_MODIFICATION_FLAGS, 4, 1);
    change_rules(session, &request);
    if (is_query)
        check_usage(session, false);
}

static void delete_session(struct model_session *session)
{
    struct writer request = begin_request(DELETION, session->seid);

    take_usage(session, ask(&request), IE_USAGE_IN_DELETION);
    check_usage(session, true);
    session->seid = 0;
}

static void send_packet(const struct model_session *session, const struct model_packet *packet)
{
    uint8_t buffer[MAX_PACKET + 16];
    struct writer out = writer_of(buffer, sizeof buffer);

    flights[flight_count] = (struct flight){.packet = *packet};
    if (packet->tunnel != NONE)
        wire_gtpu_header(&out, packet, session->teids[packet->tunnel]);
    wire_packet(&out, packet, flight_count++);
    if (packet->tunnel != NONE)
        world_send_datagram(gnb, node_gtpu, writer_bytes(&out));
    else
        world_send_packet(0, writer_bytes(&out));
}

static void describe(char *text, size_t size, const struct departure *departure)
{
    snprintf(text, size, "%s %u, TEID %#x, ToS %#x around %#x, %s QFI %d, RQI %d, PPI %d",
             departure->has_tunnel ? "peer" : "network", departure->peer, departure->teid,
             departure->outer_tos, departure->inner_tos,
             departure->is_uplink_container ? "uplink" : "downlink", departure->qfi, departure->rqi,
             departure->ppi);
}

/* It also prints the rules, as the IEs that would create them. */
static const char *flight_text(const struct model_session *session, const struct flight *flight,
                               const struct model_pdr *pdr)
{
    struct writer packet = scratch_writer(MAX_PACKET), rules = scratch_writer(UINT16_MAX);
    struct model_session empty = {0};

    memcpy(empty.teids, session->teids, sizeof empty.teids);
    wire_change(&rules, &empty, &session->rules);
    wire_packet(&packet, &flight->packet, 0);
    /* It is too long for an assertion's message. */
    fprintf(stderr, "Rules: %s\n", hex_of(writer_bytes(&rules)));
    return formatted("Step %u, tunnel %d, QFI %d, PDR %d, packet %s...", step, flight->packet.tunnel,
                     flight->packet.qfi, pdr ? (int)pdr->id : NONE, hex_of((struct bytes){packet.data, 80}));
}

static void judge(struct model_session *session, const struct flight *flight)
{
    static const char *const names[] = {"no PDR",   "FAR",    "gate",   "packet rate",
                                        "bit rate", "either", "forward"};
    const struct model_pdr *pdr = model_classify(&session->rules, &flight->packet);
    enum fate fate = model_fate(session, pdr, flight->packet.length, clock_now());

    REQUIRE(fate == FATE_EITHER || flight->has_left == (fate == FATE_FORWARDED), "%s The model says \"%s\".",
            flight_text(session, flight, pdr), names[fate]);
    if (flight->has_left) {
        struct departure departure = model_departure(&session->rules, pdr, &flight->packet);
        char actual[128], expected[128];
        describe(actual, sizeof actual, &flight->departure);
        describe(expected, sizeof expected, &departure);
        REQUIRE(strcmp(actual, expected) == 0, "%s It went to %s. The model says %s.",
                flight_text(session, flight, pdr), actual, expected);
    }
    if (pdr)
        model_count(session, pdr, flight->packet.length, flight->has_left, clock_now());
    fates[fate]++;
}

/* The world deals datagrams to workers at random, so with several only a pause keeps them in order. */
static void send_round(struct model_session *session, bool must_pause)
{
    struct model_packet packet = random_packet(session);

    flight_count = 0;
    for (unsigned count = 1 + draw_below(MAX_ROUND); flight_count < count;) {
        send_packet(session, &packet);
        if (must_pause)
            world_settle();
        if (packet.part == FIRST_FRAGMENT)
            packet.part = LATER_FRAGMENT;
        else if (packet.part != WHOLE || one_in(2))
            packet = random_packet(session);
    }
    world_settle();
    for (unsigned i = 0; i < flight_count; i++)
        judge(session, &flights[i]);
}

static void pass_time(void)
{
    nanos span = one_in(150) ? 7 * MINUTE : one_in(20) ? 30 * SECOND : one_in(2) ? 30 * MILLISECOND : 1000;

    for (nanos end = clock_now() + draw() % span; clock_now() < end;)
        world_step(end);
}

static void take_step(unsigned workers)
{
    struct model_session *session = &sessions[draw_below(SESSIONS)];

    if (!session->seid)
        establish(session);
    else if (one_in(10))
        delete_session(session);
    else
        modify(session);
    for (unsigned rounds = session->seid ? draw_below(6) : 0; rounds > 0; rounds--) {
        send_round(session, workers > 1);
        pass_time();
    }
}

static void compare(unsigned workers)
{
    static const struct world_hooks hooks = {.datagram = on_datagram, .packet = on_packet, .lines = on_lines};

    /* So that each test has cases of its own. */
    for (unsigned i = 0; i < workers; i++)
        draw();
    log_set_level(LOG_ERROR);
    smf = (struct endpoint){address("203.0.113.2"), 8805};
    node_pfcp = (struct endpoint){address("203.0.113.1"), 8805};
    gnb = (struct endpoint){address("192.0.2.2"), 2152};
    node_gtpu = (struct endpoint){address("192.0.2.1"), 2152};
    world_start(formatted("{workers: %u, pfcp: {address: 203.0.113.1, heartbeat: {interval: off}},"
                          " gtpu: [{address: 192.0.2.1, echo: {interval: off}}],"
                          " data_networks: [{subnets: [10.45.0.0/16, \"2001:db8:45::/48\"]}]}",
                          workers),
                &hooks, draw());
    struct writer request = begin_request(ASSOCIATION_SETUP, 0);
    wire_number(&request, IE_RECOVERY_TIME_STAMP, 3900000000, 4);
    ask(&request);
    for (step = 0; step < STEPS; step++)
        take_step(workers);
    for (struct model_session *session = sessions; session < sessions + SESSIONS; session++)
        if (session->seid)
            delete_session(session);
    world_stop();
    world_free();

    for (enum fate fate = 0; fate < FATES; fate++)
        cr_expect_geq(fates[fate], STEPS / 10, "packets seldom meet fate %d", fate);
    cr_expect_leq(fates[FATE_EITHER], fates[FATE_FORWARDED] / 4, "the model leaves too much open");
    cr_expect_geq(usage_checks, STEPS);
}

Test(model, agrees_with_one_worker_that_gets_packets_in_batches)
{
    compare(1);
}

Test(model, agrees_with_workers_that_hand_packets_on)
{
    compare(3);
}
