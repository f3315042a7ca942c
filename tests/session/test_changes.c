/* The rarer things that a request may ask. */
#include "session/placement.h"
#include "tests/session/subscriber.h"

TestSuite(changes, .init = subscriber_attach);

#define ADD_FAR(...) MODIFY(.create.fars = LIST(struct pfcp_far, {.id = PFCP_IS(9), __VA_ARGS__}))
#define ADD_BAR(count) MODIFY(.create.bar = PFCP_IS({.id = PFCP_IS(1), .suggested_count = PFCP_IS(count)}))

static uint8_t add_copying_far(uint32_t teid, struct bytes policy)
{
    struct pfcp_outer_header tunnel = {PFCP_OUTER_GTPU_V4, teid, .addresses.v4 = address("192.0.2.77")};

    return ADD_FAR(.action = PFCP_IS(PFCP_DROP | PFCP_DUPL),
                   .duplicating =
                       LIST(struct pfcp_forwarding, {.destination_interface = PFCP_IS(PFCP_LI_FUNCTION),
                                                     .outer_header = PFCP_IS(tunnel),
                                                     .policy = {policy.length > 0, .value = policy}}));
}

Test(changes, a_forwarding_policy_is_refused_wherever_it_stands)
{
    cr_expect_eq(ADD_FAR(.action = PFCP_IS(PFCP_FORW),
                         .forwarding = PFCP_IS(
                             {.destination_interface = PFCP_IS(PFCP_CORE), .policy = PFCP_IS(TEXT("\1a"))})),
                 PFCP_INVALID_FORWARDING_POLICY);
    cr_expect_eq(add_copying_far(1, TEXT("\1a")), PFCP_INVALID_FORWARDING_POLICY);
    cr_expect_eq(session.rules->fars.count, 2);
}

Test(changes, a_far_that_is_repeated_must_have_the_same_copies)
{
    cr_assert_eq(add_copying_far(1, TEXT("")), PFCP_ACCEPTED);
    cr_expect_eq(add_copying_far(1, TEXT("")), PFCP_ACCEPTED);
    cr_expect_eq(add_copying_far(2, TEXT("")), PFCP_RULE_FAILURE);
    cr_expect_eq(session.rules->fars.count, 3);
}

Test(changes, a_bar_that_is_repeated_must_be_the_same)
{
    cr_assert_eq(ADD_BAR(5), PFCP_ACCEPTED);
    cr_expect_eq(ADD_BAR(5), PFCP_ACCEPTED);
    cr_expect_eq(ADD_BAR(6), PFCP_RULE_FAILURE);
}

Test(changes, a_filter_id_that_no_pdr_defines_is_refused)
{
    struct pfcp_pdi pdi = pdi_of(DOWNLINK);

    pdi.filters.present = true;
    pdi.filters.count = 1;
    pdi.filters.items = &(struct pfcp_sdf_filter){.fields = PFCP_SDF_BID, .id = 7};
    cr_expect_eq(MODIFY(.update.pdrs = LIST(struct pfcp_pdr, {.id = PFCP_IS(DOWN), .pdi = PFCP_IS(pdi)})),
                 PFCP_RULE_FAILURE);
    cr_expect(passes(DOWNLINK, 100));
}

/* TS 23.003 9.1.2 and 19.4.2.2 */
Test(changes, a_network_is_found_by_a_name_that_ends_with_its_operator)
{
    struct config_network networks[] = {{.name = "ims"}, {.name = "internet"}};
    struct config two = {.data_networks = {networks, COUNT_OF(networks)}};

    cr_expect_eq(placement_network_named(&two, TEXT("Internet.mnc001.mcc001.gprs")), 1);
    cr_expect_eq(placement_network_named(&two, TEXT("ims.apn.epc.mnc001.mcc001.3gppnetwork.org")), 0);
    cr_expect_eq(placement_network_named(&two, TEXT("internet.example")), NETWORK_UNKNOWN);
    cr_expect_eq(placement_network_named(&two, TEXT("internet2")), NETWORK_UNKNOWN);
}

Test(changes, the_text_of_a_filter_has_all_that_it_matches_on)
{
    struct pfcp_sdf_filter source = {PFCP_SDF_TTC | PFCP_SDF_SPI | PFCP_SDF_FL, .tos = 0xb9, .tos_mask = 0xfc,
                                     .spi = 0x1234, .flow_label = 0xabcde};
    filter_list filters;

    cr_assert(filter_compile(&source, &context.arena, &filters));
    cr_expect_str_eq(filter_text(filters.items).text,
                     "permit out ip from any to assigned tos 0xb8/0xfc spi 0x1234 flow-label 0xabcde");
}
