/*
 * Sixteen times the work may take 32 times the comparisons. A quadratic loop would take 256. The build for
 * fuzzing reports each one, so the count is the same on any machine.
 */
#include "tests/sim/limits/client.h"

enum {
    FACTOR = 16,
    TOLERANCE = 2,
    RUNS = 2,
};

static uint64_t comparisons;

#define COUNT(name, type)                                                      \
    void count_##name(type a, type b) __asm__("__sanitizer_cov_trace_" #name); \
    void count_##name(UNUSED type a, UNUSED type b)                            \
    {                                                                          \
        comparisons++;                                                         \
    }

COUNT(cmp1, uint8_t)
COUNT(cmp2, uint16_t)
COUNT(cmp4, uint32_t)
COUNT(cmp8, uint64_t)
COUNT(const_cmp1, uint8_t)
COUNT(const_cmp2, uint16_t)
COUNT(const_cmp4, uint32_t)
COUNT(const_cmp8, uint64_t)

static void start(void)
{
    client_start("");
}

TestSuite(growth, .init = start, .fini = client_stop);

/* Of the last of a few runs, when what is made on first use has been made. */
static uint64_t cost_of(struct pfcp_message *request, uint8_t cause)
{
    uint64_t began = 0;

    for (int run = 0; run < RUNS; run++) {
        began = comparisons;
        cr_assert_eq(ask(request), cause, "the cause is %u", client.cause);
    }
    return comparisons - began;
}

static void expect_linear(uint64_t (*cost)(unsigned size), unsigned size)
{
    uint64_t small = cost(size / FACTOR), large = cost(size);

    cr_expect_lt(large, small * FACTOR * TOLERANCE, "it took %.0f times as many",
                 (double)large / (double)small);
}

/* For a session that then goes. */
static uint64_t cost_of_modifying(uint64_t seid, struct pfcp_message *request)
{
    request->header = (struct pfcp_header){.type = PFCP_MODIFICATION_REQUEST, .seid = seid};
    uint64_t cost = cost_of(request, PFCP_ACCEPTED);

    cr_assert_eq(DELETE(seid), PFCP_ACCEPTED);
    return cost;
}

/* URRs 2 to `last`, each linked to the next. Returns their IDs. */
static pfcp_numbers add_chain(uint64_t seid, uint32_t last)
{
    struct pfcp_urr *urrs = scratch(last * sizeof *urrs);
    uint32_t *ids = scratch((last + 1) * sizeof *ids);

    for (uint32_t i = 0; i <= last; i++)
        ids[i] = i + 2;
    for (uint32_t i = 0; i < last - 1; i++)
        urrs[i] = (struct pfcp_urr){.id = PFCP_IS(ids[i]),
                                    PFCP_IS(PFCP_METHOD_VOLUM),
                                    PFCP_IS(PFCP_ON_LIUSA),
                                    .linked_urr_ids = PFCP_ARE(&ids[i + 1], 1)};
    cr_assert_eq(MODIFY(seid, .create.urrs = PFCP_ARE(urrs, last - 1)), PFCP_ACCEPTED);
    return (pfcp_numbers)PFCP_ARE(ids, last - 1);
}

static uint64_t cost_of_links(unsigned urrs)
{
    uint64_t seid = attach(1, 0);
    unsigned reports = client.reports;

    add_chain(seid, urrs);
    uint64_t cost = cost_of_modifying(
        seid, &(struct pfcp_message){.query_urrs = LIST(struct pfcp_urr, {.id = PFCP_IS(urrs)})});
    cr_expect_geq(client.reports - reports, RUNS * (urrs - 1));
    return cost;
}

Test(growth, a_report_spreads_along_a_chain_of_urrs)
{
    expect_linear(cost_of_links, RULES_MAX_OF_A_KIND);
}

static uint64_t cost_of_references(unsigned urrs)
{
    uint64_t seid = attach(1, 0);
    struct pfcp_pdr pdr = establishment(1, 0)->create.pdrs.items[UPLINK];

    pdr.urr_ids = add_chain(seid, urrs);
    for (pdr.id.value = 10; pdr.id.value < 20; pdr.id.value++)
        cr_assert_eq(MODIFY(seid, .create.pdrs = PFCP_ARE(&pdr, 1)), PFCP_ACCEPTED);
    return cost_of_modifying(seid, &(struct pfcp_message){0});
}

Test(growth, pdrs_name_many_urrs)
{
    expect_linear(cost_of_references, RULES_MAX_OF_A_KIND);
}

static uint64_t cost_of_routes(unsigned count)
{
    uint64_t seid = attach(1, 0);
    struct pfcp_pdr pdr = establishment(1, 0)->create.pdrs.items[DOWNLINK];
    struct bytes *routes = scratch(count * sizeof *routes);
    struct pfcp_far *fars = scratch(count * sizeof *fars);

    for (unsigned i = 0; i < count; i++) {
        routes[i] = bytes_of_text(formatted("100.%u.%u.0/24", 64 + i / 256, i % 256));
        fars[i] = far_to_gnb(10 + i, 1, 10 + i);
    }
    pdr.pdi.value.framed_routes = (pfcp_strings)PFCP_ARE(routes, count);
    cr_assert_eq(MODIFY(seid, .create.fars = PFCP_ARE(fars, count)), PFCP_ACCEPTED);
    return cost_of_modifying(seid, &(struct pfcp_message){.update.pdrs = PFCP_ARE(&pdr, 1)});
}

Test(growth, framed_routes_are_checked_against_many_tunnels)
{
    expect_linear(cost_of_routes, 992);
}

static uint64_t cost_of_applications(unsigned count)
{
    struct pfcp_pfd_context context = {LIST(struct bytes, hex("0400 0003 612e62"))};
    struct pfcp_application_pfds *all = scratch(count * sizeof *all);

    for (unsigned i = 0; i < count; i++)
        all[i] = (struct pfcp_application_pfds){PFCP_IS(bytes_of_text(formatted("%04u", i))),
                                                PFCP_ARE(&context, 1)};
    return cost_of(
        &(struct pfcp_message){.header.type = PFCP_PFD_MANAGEMENT_REQUEST, .pfds = PFCP_ARE(all, count)},
        PFCP_ACCEPTED);
}

Test(growth, pfd_management_names_many_applications)
{
    expect_linear(cost_of_applications, 2048);
}

/* Each has a path, a meter, timers and a cached answer of its own. */
static uint64_t cost_of_sessions(unsigned count)
{
    uint64_t began = comparisons;

    for (unsigned subscriber = 1; subscriber <= count; subscriber++) {
        attach(subscriber, PACKET_SIZE);
        REQUIRE(passes(subscriber, UPLINK));
    }
    cr_assert_eq(ASK(.header.type = PFCP_SET_DELETION_REQUEST), PFCP_ACCEPTED);
    return comparisons - began;
}

Test(growth, sessions_are_made_and_swept)
{
    expect_linear(cost_of_sessions, 1024);
}

Test(growth, a_full_pool_refuses_as_quickly_as_any_refusal_and_finds_what_is_released)
{
    struct pfcp_message *request = establishment(1, 0);

    request->create.pdrs.items[DOWNLINK].pdi.value.framed_routes =
        (pfcp_strings)LIST(struct bytes, bytes_of_text("10.45.0.0/16"));
    cr_assert_eq(ask(request), PFCP_ACCEPTED);
    uint64_t seid = client.seid;
    uint64_t usual = cost_of(establishment(1, 0), PFCP_RULE_FAILURE);

    request = establishment(2, 0);
    for (unsigned way = 0; way < DIRECTIONS; way++)
        *request->create.pdrs.items[way].pdi.value.ue_addresses.items =
            (struct pfcp_ue_address){.choose_v4 = true};
    cr_expect_lt(cost_of(request, PFCP_ADDRESSES_OCCUPIED), FACTOR * usual);
    cr_assert_eq(DELETE(seid), PFCP_ACCEPTED);
    cr_expect_eq(ask(request), PFCP_ACCEPTED);
}
