#include <malloc.h>

#include "tests/session/subscriber.h"

/* The session that docs/performance.md weighs. */
static void attach_with_meters(void)
{
    struct pfcp_qer qer = {
        .id = PFCP_IS(1), .gates = PFCP_IS(0), .mbr = PFCP_IS({1000, 1000}), .qfi = PFCP_IS(9)};
    struct pfcp_pdr pdrs[] = {{.id = PFCP_IS(UP), .qer_ids = IDS(1)},
                              {.id = PFCP_IS(DOWN), .qer_ids = IDS(1)}};

    subscriber_attach();
    add_urr((struct pfcp_urr){
        .id = PFCP_IS(1), .triggers = PFCP_IS(PFCP_ON_VOLTH), .volume_threshold = TOTAL(1000)});
    cr_assert_eq(MODIFY(.create.qers = PFCP_ARE(&qer, 1), .update.pdrs = PFCP_ARE(pdrs, 2)), PFCP_ACCEPTED);
}

TestSuite(rules, .init = attach_with_meters);

Test(rules, those_of_a_usual_session_fit_their_size_with_room_for_a_dnn)
{
    cr_expect_leq(malloc_usable_size(session.rules) + sizeof "internet", RULES_USUAL_SIZE);
}

Test(rules, a_rare_part_comes_with_its_use_and_goes_with_it)
{
    struct pfcp_qer qer = {.id = PFCP_IS(1), .gbr = PFCP_IS({500, 500})};
    size_t usual = malloc_usable_size(session.rules);

    cr_assert_eq(MODIFY(.update.qers = PFCP_ARE(&qer, 1)), PFCP_ACCEPTED);
    cr_expect_eq(session.rules->qers.items->rare->settings.gbr[UPLINK], 500);
    cr_expect_gt(malloc_usable_size(session.rules), usual);
    qer.gbr.value = (struct pfcp_bit_rate){0};
    cr_assert_eq(MODIFY(.update.qers = PFCP_ARE(&qer, 1)), PFCP_ACCEPTED);
    cr_expect_eq(malloc_usable_size(session.rules), usual);
}

Test(rules, a_list_that_two_pdrs_share_changes_for_one_alone)
{
    struct pfcp_qer closed = {.id = PFCP_IS(2), .gates = PFCP_IS(0x5)};
    struct pfcp_pdr pdr = {.id = PFCP_IS(UP), .qer_ids = IDS(2)};

    cr_assert_eq(session.rules->pdrs.items[0].qers.items, session.rules->pdrs.items[1].qers.items);
    cr_assert_eq(MODIFY(.create.qers = PFCP_ARE(&closed, 1), .update.pdrs = PFCP_ARE(&pdr, 1)),
                 PFCP_ACCEPTED);
    cr_expect(!passes(UPLINK, 100) && passes(DOWNLINK, 100));
}
