/* Random histories of charging. RINGWAY_SEED gives others. */
#include "actors/control.h"
#include "gtpu/gtpu.h"
#include "tests/sim/history.h"

enum {
    HISTORIES = 5000, /* in each test */
    HISTORIES_OF_A_NODE = 50,
    GTPU_HEADER = 8,
};

/* Longer than the longest rest after a refusal. */
#define RECOVERY_LIMIT (5 * MINUTE)

struct history history;
static uint64_t counters[COUNTER_LIMIT];

static struct control *control(void)
{
    return control_of(history.node->actors[node_control_lane(history.node)]);
}

static void on_datagram(struct endpoint from, struct endpoint to, struct bytes data)
{
    if (from.port == GTPU_PORT && data.data[1] == GTPU_GPDU)
        subscriber_receive(DOWNLINK, (struct bytes){data.data + GTPU_HEADER, data.length - GTPU_HEADER});
    for (struct smf *smf = history.smfs; smf < history.smfs + SMFS; smf++)
        if (endpoint_equal(smf->endpoint, to))
            smf_overhear(smf, data);
}

static void on_packet(UNUSED unsigned network, struct bytes packet)
{
    subscriber_receive(UPLINK, packet);
}

static void start_node(const char *sessions)
{
    static const struct world_hooks hooks = {on_datagram, on_packet, books_take_lines};
    static const unsigned backlogs[] = {3, 12, 1000000};
    const char *yaml =
        formatted("{workers: %u, max_sessions: 64,"
                  " pfcp: {address: 203.0.113.1, retransmit: {timeout: 1s, retries: %u},"
                  "  heartbeat: {interval: 5s, timeout: 2s, retries: %u}, path_failure: {sessions: %s}},"
                  " gtpu: [{name: n3, address: 192.0.2.1, echo: {interval: off}}],"
                  " data_networks: [{name: internet, tun: ue0, subnets: [10.45.0.0/16]}],"
                  " charging: {backlog: %u, record: %s}}",
                  1 + draw_below(3), draw_below(3), 2 + draw_below(6), sessions,
                  backlogs[draw_below(COUNT_OF(backlogs))], chance(25) ? "all" : "undelivered");

    history.node = world_start(yaml, &hooks, draw());
    history.recorded = (struct volume){0};
    for (unsigned i = 0; i < SMFS; i++)
        history.smfs[i] = (struct smf){.endpoint = {address(formatted("203.0.113.%u", 2 + i)), PFCP_PORT},
                                       .recovery_time = 3900000000};
}

static void free_node(void)
{
    for (size_t i = 0; i < COUNT_OF(counters); i++)
        counters[i] += control()->counters[i];
    world_free();
}

static void pass(nanos duration)
{
    nanos end = clock_now() + duration, next;

    do {
        network_deliver();
        world_settle();
        subscribers_count();
        nanos retry = smf_retransmit(), arrival = network_next();
        next = MIN(retry, arrival);
        world_step(MIN(next, end));
        subscribers_count();
    } while (clock_now() < end || next <= end || network_next() <= end);
    books_check_balance();
}

static void pass_until_answered(void)
{
    while (smf_retransmit() != NEVER || network_next() != NEVER)
        pass(SECOND / 2);
}

/* TS 29.244 6.2.6.2.1: no session is spoken of until the association stands. */
static bool may_ask(const struct subscriber *subscriber)
{
    return subscriber->smf->is_associated && subscriber->is_known && !subscriber->asking.type &&
           !subscriber->is_ending;
}

static void act_for(struct subscriber *subscriber)
{
    unsigned what = draw_below(100);

    if (what < 60) {
        pass(0);
        for (unsigned packets = 1 + draw_below(5); packets > 0 && subscriber->seid; packets--)
            subscriber_send(subscriber, draw_below(DIRECTIONS));
    } else if (what < 92 && may_ask(subscriber) && !subscriber->is_in_doubt) {
        subscriber_modify(subscriber);
    } else if (what >= 92 && may_ask(subscriber)) {
        subscriber_delete(subscriber);
    }
}

static void cause_trouble(struct smf *smf)
{
    switch (draw_below(8)) {
    case 0:
        smf_restart(smf);
        break;
    case 1:
        smf_restart(smf);
        smf_associate(smf);
        break;
    case 2:
        (chance(50) ? smf_associate : smf_release)(smf);
        break;
    case 3:
    case 4:
        if (clock_now() < smf->outage_end)
            break;
        smf->outage_end = clock_now() + MIN_OUTAGE + draw() % (20 * SECOND);
        smf->speaks_in_outage = chance(50);
        smf->hears_in_outage = !smf->speaks_in_outage && chance(50);
        break;
    case 5:
        world_stall(node_recorder_lane(history.node), chance(70));
        break;
    default:
        history.is_disk_full = !history.is_disk_full;
    }
}

static void take_step(unsigned trouble)
{
    struct smf *smf = &history.smfs[chance(25)];

    if (chance(trouble))
        cause_trouble(smf);
    else if (!smf->is_associated && !smf->asking.type && chance(50))
        smf_associate(smf);
    else if (smf->is_associated && history.subscriber_count < MAX_SUBSCRIBERS &&
             chance(history.subscriber_count > 0 ? 6 : 100))
        subscriber_establish(smf);
    else if (history.subscriber_count > 0)
        act_for(&history.subscribers[draw_below(history.subscriber_count)]);
    /* Several things may reach the node in one round. */
    if (chance(65))
        pass(draw() % (chance(3) ? 40 * SECOND : chance(50) ? 2 * SECOND : SECOND / 10));
}

static void heal(void)
{
    history.loss = history.delays = history.repeats = history.refusals = 0;
    history.is_disk_full = false;
    world_stall(node_recorder_lane(history.node), false);
    for (const struct smf *smf = history.smfs; smf < history.smfs + SMFS; smf++)
        pass(MAX(smf->outage_end, clock_now()) - clock_now());
    pass_until_answered();
}

static bool has_no_pending_bytes(const struct reconciler *reconciler)
{
    return !reconciler->ledger.pending.bytes[UPLINK] && !reconciler->ledger.pending.bytes[DOWNLINK];
}

static void pass_until(bool (*is_done)(const struct reconciler *reconciler))
{
    for (nanos limit = clock_now() + RECOVERY_LIMIT; !is_done(&control()->reconciler); pass(SECOND))
        CHECK(clock_now() < limit, "usage is stuck");
}

static void end_sessions(void)
{
    bool is_orderly = chance(70);

    if (chance(30)) {
        heal();
        pass_until(has_no_pending_bytes);
    }
    FOR_EACH_SUBSCRIBER (subscriber)
        if (is_orderly && may_ask(subscriber))
            subscriber_delete(subscriber);
    pass_until_answered();
    /* Long enough for the copies of responses to be let go, if they ever are. */
    if (is_orderly && chance(30))
        pass(MINUTE);
    heal();
}

static void run_history(bool is_last)
{
    struct ledger before = reconciler_ledger(control());
    unsigned trouble = chance(30) ? 0 : draw_below(12);

    history.number++;
    history.loss = chance(25) ? 0 : draw_below(40);
    history.repeats = chance(50) ? 0 : draw_below(30);
    history.delays = chance(40) ? 0 : draw_below(60);
    history.refusals = chance(60) ? 0 : draw_below(101);
    history.smfs[0].features = chance(50) ? PFCP_CP_ARDR : 0;
    for (unsigned steps = 10 + draw_below(50); steps > 0; steps--)
        take_step(trouble);
    end_sessions();
    for (struct smf *smf = history.smfs; smf < history.smfs + SMFS && !is_last; smf++)
        smf_release(smf);
    pass_until_answered();
    if (is_last)
        world_stop();
    pass_until(reconciler_is_empty);
    CHECK(control()->reconciler.records + control()->reconciler.receipts == 0, "the backlog is miscounted");
    books_close(&before);
}

static void run_histories(const char *sessions)
{
    const struct coverage *coverage = &history.coverage;

    log_set_level(LOG_ERROR);
    capture_log();
    while (history.number < HISTORIES) {
        start_node(sessions);
        for (unsigned left = HISTORIES_OF_A_NODE; left-- > 0;)
            run_history(left == 0);
        free_node();
    }
    const uint64_t tried[] = {coverage->bytes,
                              coverage->repeated_reports,
                              coverage->promises,
                              coverage->quota_stops,
                              coverage->reused_ids,
                              coverage->saved_by_unconfirmed,
                              counters[COUNT_USAGE_RETURNED],
                              counters[COUNT_USAGE_MERGED],
                              counters[COUNT_USAGE_DISOWNED],
                              counters[COUNT_RECORD_FILE_FAILURES],
                              counters[COUNT_PEER_RESTARTS],
                              counters[COUNT_PEER_TIMEOUTS]};
    for (size_t i = 0; i < COUNT_OF(tried); i++)
        cr_expect_geq(tried[i], HISTORIES / 100, "the histories seldom come to case %zu", i);
}

Test(histories, every_byte_is_held_once_when_a_lost_peers_sessions_are_cleared)
{
    run_histories("clear");
}

Test(histories, every_byte_is_held_once_when_a_lost_peers_sessions_are_kept)
{
    run_histories("keep");
}
