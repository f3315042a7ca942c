/* Past a limit, the refusal is clear, and the sessions that there are go on. */
#include "session/rules.h"
#include "tests/sim/limits/client.h"

static uint64_t seid;

static void start(void)
{
    client_start("");
    seid = attach(1, 0);
}

static void finish(void)
{
    cr_expect(passes(1, UPLINK) && passes(1, DOWNLINK));
    client_stop();
}

TestSuite(bounds, .init = start, .fini = finish);

/* So many sixteenths of the limit, and a little more. */
static void use_memory(unsigned sixteenths)
{
    world_memory_used = WORLD_MEMORY / 16 * sixteenths + 4096;
    pass(SECOND);
}

static uint8_t set_action(uint32_t action)
{
    return MODIFY(seid, .update.fars = LIST(struct pfcp_far, {.id = PFCP_IS(DOWN), PFCP_IS(action)}));
}

static unsigned buffered_of(unsigned packets)
{
    unsigned before = client.packets;

    cr_assert_eq(set_action(PFCP_BUFF), PFCP_ACCEPTED);
    while (packets-- > 0)
        REQUIRE(!passes(1, DOWNLINK));
    cr_assert_eq(set_action(PFCP_FORW), PFCP_ACCEPTED);
    return client.packets - before;
}

static uint8_t add_fars(uint32_t first, uint32_t count)
{
    struct pfcp_far *fars = scratch(count * sizeof *fars);

    for (uint32_t i = 0; i < count; i++)
        fars[i] = (struct pfcp_far){.id = PFCP_IS(first + i), PFCP_IS(PFCP_DROP)};
    return MODIFY(seid, .create.fars = PFCP_ARE(fars, count));
}

Test(bounds, short_memory_refuses_new_sessions_and_spent_memory_refuses_growth)
{
    use_memory(12);
    cr_expect_eq(ask(establishment(2, 0)), PFCP_ACCEPTED);
    cr_expect_eq(buffered_of(20), 20);

    use_memory(13);
    cr_expect_eq(ask(establishment(3, 0)), PFCP_NO_RESOURCES);
    cr_expect_eq(load_percent(control_thread()), 100);
    cr_expect_eq(buffered_of(20), 8);
    cr_expect_eq(add_fars(10, 10), PFCP_ACCEPTED);

    use_memory(14);
    cr_expect_eq(buffered_of(20), 0);
    cr_expect_eq(add_fars(20, 10), PFCP_NO_RESOURCES);
    cr_expect_eq(MODIFY(seid, .update.fars = LIST(struct pfcp_far, far_to_gnb(DOWN, 9, 99))), PFCP_ACCEPTED);
    cr_expect(passes(1, DOWNLINK) && client.teid == 99);

    use_memory(12);
    cr_expect_eq(ask(establishment(3, 0)), PFCP_ACCEPTED);
}

Test(bounds, what_an_ended_session_held_counts_as_free_though_the_process_has_not_shrunk)
{
    uint64_t first = seid;

    seid = attach(2, 0);
    cr_assert_eq(set_action(PFCP_BUFF), PFCP_ACCEPTED);
    for (int i = 0; i < 1000; i++)
        REQUIRE(!passes(2, DOWNLINK));
    use_memory(13);
    cr_expect_eq(ask(establishment(3, 0)), PFCP_NO_RESOURCES);
    cr_expect_eq(DELETE(seid), PFCP_ACCEPTED);
    cr_expect_eq(ask(establishment(3, 0)), PFCP_ACCEPTED);

    /* But not within a margin of being killed. */
    cr_expect_eq(DELETE(client.seid), PFCP_ACCEPTED);
    use_memory(15);
    cr_expect_eq(ask(establishment(3, 0)), PFCP_NO_RESOURCES);
    seid = first;
}

Test(bounds, a_session_has_so_many_rules_of_a_kind_and_no_more)
{
    cr_expect_eq(add_fars(10, RULES_MAX_OF_A_KIND - 1), PFCP_NO_RESOURCES);
    cr_expect_eq(add_fars(10, RULES_MAX_OF_A_KIND - 2), PFCP_ACCEPTED);
    cr_expect_eq(add_fars(5, 1), PFCP_NO_RESOURCES);
}

Test(bounds, filters_that_outgrow_a_session_are_refused)
{
    const char *ports = "1";

    for (unsigned port = 3; port < 2 * FILTER_MAX_RANGES; port += 2)
        ports = formatted("%s,%u", ports, port);
    enum {
        FILTERS = 64
    };
    struct pfcp_sdf_filter *filters = scratch(FILTERS * sizeof *filters);
    const struct pfcp_sdf_filter filter = {
        .fields = PFCP_SDF_FD,
        .description = bytes_of_text(formatted("permit out udp from any %s to any %s", ports, ports))};
    for (size_t i = 0; i < FILTERS; i++)
        filters[i] = filter;
    struct pfcp_pdr pdr = establishment(1, 0)->create.pdrs.items[UPLINK];
    pdr.id.value = 9;
    pdr.pdi.value.filters = (__typeof__(pdr.pdi.value.filters))PFCP_ARE(filters, FILTERS);
    for (; pdr.pdi.value.filters.count > 1; pdr.pdi.value.filters.count /= 8)
        cr_expect_geq(MODIFY(seid, .create.pdrs = PFCP_ARE(&pdr, 1)), PFCP_REJECTED);
    cr_expect_eq(MODIFY(seid, .create.pdrs = PFCP_ARE(&pdr, 1)), PFCP_ACCEPTED);
}

Test(bounds, a_stalled_workers_queue_is_bounded_in_bytes_and_the_rest_is_refused_as_congestion)
{
    static uint8_t long_name[60000];
    unsigned lane = node_worker_of(client.node, seid), count = QUEUE_MAX_BYTES / sizeof long_name + 10;

    world_stall(lane, true);
    for (unsigned i = 0; i < count; i++) {
        post(&(struct pfcp_message){
            .header = {.type = PFCP_MODIFICATION_REQUEST, .seid = seid},
            .create.fars = LIST(struct pfcp_far,
                                {.id = PFCP_IS(9),
                                 PFCP_IS(PFCP_DROP),
                                 PFCP_IS({.destination_interface = PFCP_IS(PFCP_CORE),
                                          .network_instance = PFCP_IS({long_name, sizeof long_name})})})});
        world_settle();
    }
    cr_expect(client.causes[PFCP_CONGESTION] >= 9 && client.causes[PFCP_CONGESTION] < 20);
    world_stall(lane, false);
    world_settle();
    cr_expect_eq(control_thread()->bytes_of_worker[lane], 0);
}

Test(bounds, reports_wait_in_their_urrs_while_the_control_thread_is_behind_and_no_usage_is_lost)
{
    enum {
        URRS = 500,
        PACKETS = 200
    };
    struct pfcp_urr *urrs = scratch(URRS * sizeof *urrs);
    uint32_t *ids = scratch(URRS * sizeof *ids);
    struct pfcp_message *request = establishment(2, 1);

    for (uint32_t i = 0; i < URRS; i++) {
        urrs[i] = request->create.urrs.items[0];
        urrs[i].id.value = ids[i] = i + 1;
    }
    request->create.urrs = (__typeof__(request->create.urrs))PFCP_ARE(urrs, URRS);
    request->create.pdrs.items[UPLINK].urr_ids = (pfcp_numbers)PFCP_ARE(ids, URRS);
    cr_assert_eq(ask(request), PFCP_ACCEPTED);
    const struct manager *manager = worker(node_worker_of(client.node, client.seid));

    world_stall(node_control_lane(client.node), true);
    for (unsigned i = 0; i < PACKETS; i++)
        REQUIRE(passes(2, UPLINK));
    cr_expect_leq(manager->records_sent, 32768 + URRS);
    cr_expect_eq(manager->context.counters[COUNT_USAGE_HOLDS], 1);
    world_stall(node_control_lane(client.node), false);
    pass(SECOND);
    cr_expect_eq(client.reported_bytes, (uint64_t)URRS * PACKETS * PACKET_SIZE);
}

Test(bounds, the_control_thread_serves_on_while_a_policy_is_compiled)
{
    unsigned accepted = client.causes[PFCP_ACCEPTED];

    world_stall(node_compiler_lane(client.node), true);
    cr_expect_eq(ASK(.header.type = PFCP_PFD_MANAGEMENT_REQUEST), 0);
    cr_expect_eq(ASK(.header.type = PFCP_PFD_MANAGEMENT_REQUEST), 0);
    attach(2, 0);
    world_stall(node_compiler_lane(client.node), false);
    world_settle();
    cr_expect_eq(client.causes[PFCP_ACCEPTED], accepted + 3);

    /* And one that is left at the stop is freed. */
    world_stall(node_compiler_lane(client.node), true);
    cr_expect_eq(ASK(.header.type = PFCP_PFD_MANAGEMENT_REQUEST), 0);
}
