/* Each procedure is run again and again, with its first allocation failing, then its second, and so on. */
#include "core/json.h"
#include "tests/sim/limits/client.h"

enum {
    BYSTANDER = 1,
    SUBSCRIBER = 2,
};

#define POLICY                                                                                         \
    "rules: [{name: web, filters: permit out tcp from any 80 to assigned, application: a, qers: 1}]\n" \
    "qers: {id: 1, qfi: 5}\n"                                                                          \
    "applications: [{id: a, domains: [example.com, 'a*.example.org']}]\n"

static unsigned refusals;

static void start(void)
{
    client_start("state: {directory: /nonexistent}");
    attach(BYSTANDER, 0);
}

TestSuite(allocations, .init = start, .fini = client_stop);

/* `attempt` arms the failure, and returns whether it came to it. */
static void for_each_allocation(bool (*attempt)(unsigned nth), unsigned at_least)
{
    unsigned nth = 1;

    for (; attempt(nth); nth++) {
        /* The reserve is set aside again by then. */
        pass(SECOND);
        REQUIRE(passes(BYSTANDER, UPLINK) && passes(BYSTANDER, DOWNLINK), "Allocation %u.", nth);
    }
    cr_expect_gt(nth, at_least, "it made only %u allocations", nth - 1);
}

/* Any other outcome fails the test. */
static bool is_accepted(uint8_t cause)
{
    REQUIRE(cause == PFCP_ACCEPTED || cause == PFCP_NO_RESOURCES, "The cause is %u.", cause);
    refusals += cause != PFCP_ACCEPTED;
    return cause == PFCP_ACCEPTED;
}

static bool has_claims(unsigned subscriber)
{
    struct claim_key tunnel = {.teid = subscriber, .kind = CLAIM_TUNNEL};
    struct claim_key ue = {ue_address(subscriber), .kind = CLAIM_DESTINATION, .bits = ADDRESS_BITS};
    bool has_tunnel = directory_has(client.node->directory, &tunnel);

    REQUIRE(has_tunnel == directory_has(client.node->directory, &ue));
    return has_tunnel;
}

static bool establish(unsigned nth)
{
    uint64_t held = worker(0)->session_bytes + worker(1)->session_bytes;

    fail_allocation(nth);
    uint8_t cause = ask(establishment(SUBSCRIBER, 0));
    bool has_failed = allocation_has_failed(), is_made = is_accepted(cause);
    REQUIRE(has_claims(SUBSCRIBER) == is_made && passes(SUBSCRIBER, UPLINK) == is_made);
    REQUIRE(!is_made || DELETE(client.seid) == PFCP_ACCEPTED);
    REQUIRE(control_thread()->sessions == 1 && worker(0)->session_bytes + worker(1)->session_bytes == held);
    return has_failed;
}

Test(allocations, an_establishment_is_made_whole_or_refused)
{
    for_each_allocation(establish, 10);
    cr_expect_gt(refusals, 0);
}

/* A handover to new TEIDs and a new address, which also asks for the usage. */
static bool modify(unsigned nth)
{
    uint64_t seid = attach(SUBSCRIBER, 0), reported = client.reported_bytes;
    const struct pfcp_rules moved = establishment(SUBSCRIBER + 1, 0)->create;

    REQUIRE(passes(SUBSCRIBER, UPLINK));
    fail_allocation(nth);
    uint8_t cause = MODIFY(seid, .update = {.pdrs = moved.pdrs, .fars = moved.fars, .qers = moved.qers},
                           .flags = PFCP_IS(PFCP_QAURR));
    bool has_failed = allocation_has_failed(), is_made = is_accepted(cause);
    REQUIRE(has_claims(SUBSCRIBER + is_made) && !has_claims(SUBSCRIBER + !is_made));
    REQUIRE(passes(SUBSCRIBER + is_made, DOWNLINK) && client.teid == SUBSCRIBER + (unsigned)is_made);
    REQUIRE(DELETE(seid) == PFCP_ACCEPTED && client.reported_bytes - reported == 2 * (uint64_t)PACKET_SIZE);
    return has_failed;
}

Test(allocations, a_modification_is_made_whole_or_leaves_the_old_rules_and_the_usage)
{
    for_each_allocation(modify, 10);
    cr_expect_gt(refusals, 0);
}

static bool report_and_delete(unsigned nth)
{
    uint64_t seid = attach(SUBSCRIBER, 2 * (uint64_t)PACKET_SIZE), reported = client.reported_bytes;

    fail_allocation(nth);
    bool have_passed =
        passes(SUBSCRIBER, UPLINK) && passes(SUBSCRIBER, DOWNLINK) && passes(SUBSCRIBER, UPLINK);
    uint8_t cause = DELETE(seid);
    bool has_failed = allocation_has_failed();
    REQUIRE(have_passed && cause == PFCP_ACCEPTED && !has_claims(SUBSCRIBER));
    REQUIRE(client.reported_bytes - reported == 3 * (uint64_t)PACKET_SIZE);
    return has_failed;
}

Test(allocations, reports_and_a_deletion_lose_no_usage)
{
    for_each_allocation(report_and_delete, 15);
}

static bool buffer(unsigned nth)
{
    uint64_t seid = attach(SUBSCRIBER, 0), drops = 0;

    REQUIRE(MODIFY(seid, .update.fars =
                             LIST(struct pfcp_far, {.id = PFCP_IS(DOWN), PFCP_IS(PFCP_BUFF | PFCP_NOCP)})) ==
            PFCP_ACCEPTED);
    unsigned before = client.packets;
    for (unsigned lane = 0; lane < 2; lane++)
        worker(lane)->context.drops[DROP_BUFFER_FULL] = 0;
    fail_allocation(nth);
    for (int i = 0; i < 3; i++)
        REQUIRE(!passes(SUBSCRIBER, DOWNLINK));
    bool has_failed = allocation_has_failed();
    REQUIRE(MODIFY(seid, .update.fars = LIST(struct pfcp_far, {.id = PFCP_IS(DOWN), PFCP_IS(PFCP_FORW)})) ==
            PFCP_ACCEPTED);
    for (unsigned lane = 0; lane < 2; lane++) {
        drops += worker(lane)->context.drops[DROP_BUFFER_FULL];
        REQUIRE(worker(lane)->context.buffered_bytes == 0);
    }
    refusals += drops;
    REQUIRE(client.packets - before + drops == 3 && DELETE(seid) == PFCP_ACCEPTED);
    return has_failed;
}

Test(allocations, a_packet_is_buffered_or_counted_as_dropped)
{
    for_each_allocation(buffer, 5);
    cr_expect_gt(refusals, 0);
}

static bool release_and_associate(unsigned nth)
{
    attach(SUBSCRIBER, 0);
    REQUIRE(passes(SUBSCRIBER, UPLINK));
    fail_allocation(nth);
    uint8_t released = ASK(.header.type = PFCP_ASSOCIATION_RELEASE_REQUEST);
    uint8_t associated =
        ASK(.header.type = PFCP_ASSOCIATION_SETUP_REQUEST, .recovery_time = PFCP_IS(3900000000));
    bool has_failed = allocation_has_failed();
    pass(SECOND);
    REQUIRE(released == PFCP_ACCEPTED && associated == PFCP_ACCEPTED && !has_claims(SUBSCRIBER));
    REQUIRE(client.recorded_bytes == (uint64_t)client.packets * PACKET_SIZE, "Allocation %u.", nth);
    attach(BYSTANDER, 0);
    return has_failed;
}

Test(allocations, a_release_writes_all_usage_down_and_the_next_association_stands)
{
    for_each_allocation(release_and_associate, 100);
}

static bool provision(unsigned nth)
{
    /* 8.2.39: a flow description, and a domain name with a star in it. */
    static const char contents[] = "\x05\0\0\x1dpermit out ip from any to any\0\x0b"
                                   "a*.test.org";
    struct pfcp_pfd_context context = {LIST(struct bytes, {(const uint8_t *)contents, sizeof contents - 1})};
    struct pfcp_application_pfds both[] = {{PFCP_IS(bytes_of_text("a")), PFCP_ARE(&context, 1)},
                                           {PFCP_IS(bytes_of_text("b")), PFCP_ARE(&context, 1)}};

    fail_allocation(nth);
    uint8_t cause = ASK(.header.type = PFCP_PFD_MANAGEMENT_REQUEST, .pfds = PFCP_ARE(both, 2));
    bool has_failed = allocation_has_failed(), is_made = is_accepted(cause);
    for (unsigned lane = 0; lane < 2; lane++)
        REQUIRE(worker(lane)->context.policy->provisioned.count == (is_made ? 2 : 0));
    REQUIRE(ASK(.header.type = PFCP_PFD_MANAGEMENT_REQUEST) == PFCP_ACCEPTED);
    return has_failed;
}

Test(allocations, pfds_are_provisioned_whole_or_refused)
{
    for_each_allocation(provision, 20);
}

static bool reload(unsigned nth)
{
    uint32_t generation = worker(0)->context.policy->generation;
    struct error error;

    snprintf(client.config.policy.file, sizeof client.config.policy.file, "%s",
             file_with(bytes_of_text(POLICY)));
    fail_allocation(nth);
    bool is_made = policies_reload(client.node, &client.config, &error), has_failed = allocation_has_failed();
    const struct policy *policy = worker(0)->context.policy;
    REQUIRE(policy->generation == generation + is_made);
    REQUIRE(is_made ? policy_knows_application(policy, bytes_of_text("a")) &&
                          policy_file_find(policy->file, bytes_of_text("web"))
                    : has_failed && strstr(error.text, "memory"),
            "Allocation %u: %s", nth, is_made ? "" : error.text);
    return has_failed;
}

Test(allocations, a_reload_is_made_whole_or_names_the_cause)
{
    capture_log();
    for_each_allocation(reload, 50);
}

static bool restore(unsigned nth)
{
    client_pause();
    fail_allocation(nth);
    bool is_restored = client_resume(), has_failed = allocation_has_failed();
    REQUIRE(is_restored || (has_failed && client_resume()));
    REQUIRE(control_thread()->sessions == 2 && has_claims(SUBSCRIBER));
    refusals += !is_restored;
    return has_failed;
}

Test(allocations, a_restore_has_every_session_or_leaves_the_store_for_the_next_try)
{
    uint64_t seid = attach(SUBSCRIBER, 0);

    cr_assert(passes(SUBSCRIBER, UPLINK));
    for_each_allocation(restore, 15);
    cr_expect_gt(refusals, 0);
    cr_expect_eq(DELETE(seid), PFCP_ACCEPTED);
    cr_expect_eq(client.reported_bytes, PACKET_SIZE);
}
