/* Usage reporting, against TS 29.244 5.2.2. */
#include "tests/session/subscriber.h"

#define ADD_URR(number, on, ...) \
    add_urr((struct pfcp_urr){.id = PFCP_IS(number), .triggers = PFCP_IS(on), __VA_ARGS__})
#define UPDATE_URR(number, ...)                                                                      \
    cr_assert_eq(MODIFY(.update.urrs = LIST(struct pfcp_urr, {.id = PFCP_IS(number), __VA_ARGS__})), \
                 PFCP_ACCEPTED)
#define BY_TIME .method = PFCP_IS(PFCP_METHOD_DURAT)

TestSuite(usage, .init = subscriber_attach);

static void query(uint32_t id)
{
    cr_assert_eq(MODIFY(.query_urrs = LIST(struct pfcp_urr, {.id = PFCP_IS(id)})), PFCP_ACCEPTED);
}

static pfcp_number in_seconds(unsigned seconds)
{
    return (pfcp_number)PFCP_IS(pfcp_time_stamp(context.wall + seconds * SECOND));
}

static const struct record *first_record(void)
{
    REQUIRE(context.records.first);
    return LIST_ITEM(context.records.first, struct record, link);
}

Test(usage, a_period_reports_on_its_own_grid_also_with_no_traffic)
{
    ADD_URR(1, PFCP_ON_PERIO, .period = PFCP_IS(10));
    passes(UPLINK, 100);
    pass(4 * SECOND);
    query(1);
    passes(DOWNLINK, 200);
    pass(6 * SECOND - 1);
    EXPECT_REPORTS("1#0 IMMER 100/0");
    pass(10 * SECOND + 1);
    EXPECT_REPORTS("1#1 PERIO 0/200; 1#2 PERIO 0/0");
    UPDATE_URR(1, .triggers = PFCP_IS(0));
    pass(HOUR);
    EXPECT_REPORTS("");
}

Test(usage, a_report_has_its_span_and_the_times_of_its_first_and_last_packet)
{
    nanos start = context.wall;

    ADD_URR(1, 0, .information = PFCP_IS(PFCP_MEASURE_MNOP));
    for (int i = 0; i < 3; i++) {
        pass(2 * SECOND);
        passes(i == 0 ? UPLINK : DOWNLINK, 100);
    }
    pass(SECOND);
    query(1);
    const struct record *record = first_record();
    cr_expect(record->start == start && record->end == start + 7 * SECOND);
    cr_expect(record->first_packet == start + 2 * SECOND && record->last_packet == start + 6 * SECOND);
    struct pfcp_volume volume = record_report(record).volume.value;
    cr_expect_eq(volume.fields, 0x3f);
    cr_expect_arr_eq(volume.values, ((uint64_t[]){300, 100, 200, 3, 1, 2}), sizeof volume.values);
}

Test(usage, a_volume_threshold_is_applied_again_after_its_report)
{
    ADD_URR(1, PFCP_ON_VOLTH, .volume_threshold = TOTAL(1000));
    passes(UPLINK, 500);
    passes(DOWNLINK, 499);
    EXPECT_REPORTS("");
    passes(DOWNLINK, 100);
    passes(UPLINK, 1000);
    EXPECT_REPORTS("1#0 VOLTH 500/599; 1#1 VOLTH 1000/0");
}

Test(usage, a_threshold_of_one_direction_ignores_the_other)
{
    ADD_URR(1, PFCP_ON_VOLTH,
            .volume_threshold = PFCP_IS({1 << PFCP_DOWNLINK_BYTES, {[PFCP_DOWNLINK_BYTES] = 300}}));
    passes(UPLINK, 5000);
    passes(DOWNLINK, 200);
    passes(UPLINK, 5000);
    passes(DOWNLINK, 100);
    EXPECT_REPORTS("1#0 VOLTH 10000/300");
}

/* 5.2.2.3.1 NOTE 9 */
Test(usage, another_report_takes_its_usage_off_the_threshold_once)
{
    ADD_URR(1, PFCP_ON_VOLTH, .volume_threshold = TOTAL(1000));
    passes(UPLINK, 600);
    query(1);
    for (int i = 0; i < 7; i++)
        passes(UPLINK, 200);
    EXPECT_REPORTS("1#0 IMMER 600/0; 1#1 VOLTH 400/0; 1#2 VOLTH 1000/0");
}

/* 5.2.2.3.1 NOTE 1 */
Test(usage, a_new_threshold_or_quota_counts_from_the_last_report)
{
    ADD_URR(1, PFCP_ON_VOLTH, .volume_threshold = TOTAL(5000));
    passes(UPLINK, 600);
    UPDATE_URR(1, .volume_threshold = TOTAL(1000), .volume_quota = TOTAL(1100));
    cr_expect(passes(UPLINK, 400) && passes(UPLINK, 100) && !passes(UPLINK, 28));
    EXPECT_REPORTS("1#0 VOLTH 1000/0");
    UPDATE_URR(1, .volume_threshold = TOTAL(50));
    EXPECT_REPORTS("1#1 VOLTH 100/0");
}

Test(usage, a_quota_passes_its_last_byte_and_no_more_until_the_next_grant)
{
    ADD_URR(1, PFCP_ON_VOLQU, .volume_quota = TOTAL(1000));
    cr_expect(passes(UPLINK, 600) && passes(DOWNLINK, 400));
    EXPECT_REPORTS("1#0 VOLQU 600/400");
    cr_expect(!passes(UPLINK, 28) && !passes(DOWNLINK, 28));
    UPDATE_URR(1, .volume_quota = TOTAL(500));
    cr_expect(passes(UPLINK, 400) && !passes(UPLINK, 101) && !passes(UPLINK, 28));
    EXPECT_REPORTS("1#1 VOLQU 400/0");
    cr_expect_eq(context.drops[DROP_QUOTA], 4);
}

Test(usage, with_a_threshold_the_quota_is_reported_only_if_that_is_asked_for)
{
    ADD_URR(1, PFCP_ON_VOLTH, .volume_threshold = TOTAL(800), .volume_quota = TOTAL(1000));
    ADD_URR(2, PFCP_ON_VOLTH | PFCP_ON_VOLQU, .volume_threshold = TOTAL(800), .volume_quota = TOTAL(1000));
    ADD_URR(3, 0, .volume_quota = TOTAL(1000));
    cr_expect(passes(UPLINK, 800) && passes(UPLINK, 150) && !passes(UPLINK, 150));
    EXPECT_REPORTS("1#0 VOLTH 800/0; 2#0 VOLTH 800/0; 2#1 VOLQU 150/0; 3#0 VOLQU 950/0");
}

Test(usage, a_packet_that_would_cross_both_threshold_and_quota_still_brings_a_report)
{
    ADD_URR(1, PFCP_ON_VOLTH, .volume_threshold = TOTAL(900), .volume_quota = TOTAL(1000));
    cr_expect(passes(UPLINK, 600) && !passes(UPLINK, 600) && !passes(UPLINK, 600));
    EXPECT_REPORTS("1#0 VOLTH 600/0");
}

/* 5.2.2.2.1 NOTE 11 */
Test(usage, what_one_quota_stops_no_other_urr_counts)
{
    ADD_URR(1, 0, .volume_quota = TOTAL(100));
    ADD_URR(2, 0);
    cr_expect(passes(UPLINK, 100) && !passes(UPLINK, 100));
    query(2);
    EXPECT_REPORTS("1#0 VOLQU 100/0; 2#0 IMMER 100/0");
}

/* 5.4.11 */
Test(usage, a_zero_quota_reports_the_start_and_buffers_by_its_far)
{
    struct pfcp_far buffers = {.id = PFCP_IS(3), .action = PFCP_IS(PFCP_BUFF)};

    cr_assert_eq(MODIFY(.create.fars = PFCP_ARE(&buffers, 1)), PFCP_ACCEPTED);
    ADD_URR(1, PFCP_ON_START, .volume_quota = TOTAL(0), .quota_far_id = PFCP_IS(3));
    EXPECT_REPORTS("");
    cr_expect(!passes(UPLINK, 100) && !passes(DOWNLINK, 100));
    EXPECT_REPORTS("1#0 START");
    cr_expect_eq(session_rare(&session)->idle.held.count, 2);
    UPDATE_URR(1, .volume_quota = TOTAL(1000));
    cr_expect(passes(UPLINK, 100));
}

Test(usage, any_quota_is_kept_to_the_byte_and_every_byte_is_reported_once)
{
    uint64_t passed = 0, reported = 0, unreported = 0, left = 0;

    ADD_URR(1, PFCP_ON_PERIO | PFCP_ON_VOLTH | PFCP_ON_VOLQU, .period = PFCP_IS(3), .volume_quota = TOTAL(0));
    for (int step = 0; step < 30000; step++) {
        unsigned choice = draw_below(20), length = 28 + draw_below(1400), quota = draw_below(12000);
        if (choice == 0) {
            struct pfcp_urr grant = {
                .id = PFCP_IS(1), .volume_quota = TOTAL(quota), .volume_threshold = TOTAL(draw_below(9000))};
            REQUIRE(MODIFY(.update.urrs = PFCP_ARE(&grant, 1)) == PFCP_ACCEPTED);
            left = quota - MIN(quota, unreported);
        } else if (choice == 1) {
            pass(draw_below(2000) * MILLISECOND);
        } else {
            bool fits = length <= left;
            REQUIRE(passes(draw_below(2), length) == fits, "Step %d.", step);
            left = fits ? left - length : 0;
            passed += fits ? length : 0;
        }
        LIST_FOR_EACH (record, context.records, struct record, link)
            reported += record->volume.bytes[UPLINK] + record->volume.bytes[DOWNLINK];
        REQUIRE(context.records.count == 0 || reported == passed, "Step %d.", step);
        records_free(&context.records);
        unreported = passed - reported;
    }
    cr_expect_gt(reported, 1000000);
}

Test(usage, time_runs_from_the_first_packet_or_at_once_if_asked)
{
    ADD_URR(1, PFCP_ON_TIMTH, BY_TIME, .time_threshold = PFCP_IS(10));
    ADD_URR(2, PFCP_ON_TIMTH, BY_TIME, .time_threshold = PFCP_IS(10),
            .information = PFCP_IS(PFCP_MEASURE_ISTM));
    pass(4 * SECOND);
    passes(UPLINK, 100);
    pass(6 * SECOND);
    EXPECT_REPORTS("2#0 TIMTH 10s");
    pass(14 * SECOND);
    EXPECT_REPORTS("1#0 TIMTH 10s; 2#1 TIMTH 10s; 1#1 TIMTH 10s");
}

/* Figure 5.2.2.2-1 */
Test(usage, time_stops_after_the_inactivity_detection_time_and_goes_on_with_a_packet)
{
    ADD_URR(1, 0, .method = PFCP_IS(PFCP_METHOD_DURAT | PFCP_METHOD_VOLUM), .inactivity_time = PFCP_IS(5));
    passes(UPLINK, 100);
    pass(3 * SECOND);
    passes(UPLINK, 100);
    pass(MINUTE);
    passes(UPLINK, 100);
    pass(2 * SECOND);
    query(1);
    EXPECT_REPORTS("1#0 IMMER 300/0 10s");
}

Test(usage, whole_seconds_add_up_over_reports)
{
    ADD_URR(1, 0, BY_TIME, .information = PFCP_IS(PFCP_MEASURE_ISTM));
    for (int i = 0; i < 5; i++) {
        pass(400 * MILLISECOND);
        query(1);
    }
    EXPECT_REPORTS("1#0 IMMER 0s; 1#1 IMMER 1s; 1#2 IMMER 0s; 1#3 IMMER 1s; 1#4 IMMER 0s");
}

Test(usage, a_time_quota_ends_on_the_instant)
{
    ADD_URR(1, PFCP_ON_TIMQU, BY_TIME, .time_quota = PFCP_IS(10));
    passes(UPLINK, 100);
    pass(10 * SECOND - 1);
    cr_expect(passes(UPLINK, 100));
    pass(1);
    EXPECT_REPORTS("1#0 TIMQU 10s");
    cr_expect(!passes(UPLINK, 100));
    pass(MINUTE);
    UPDATE_URR(1, .time_quota = PFCP_IS(5));
    cr_expect(passes(UPLINK, 100));
    pass(MINUTE);
    EXPECT_REPORTS("1#1 TIMQU 5s");
}

/* 5.2.2.2.1 NOTE 8 and NOTE 9 */
Test(usage, an_unused_quota_is_given_up_after_its_holding_time)
{
    ADD_URR(1, PFCP_ON_QUHTI | PFCP_ON_START, .volume_quota = TOTAL(5000), .holding_time = PFCP_IS(10));
    for (int i = 0; i < 3; i++) {
        pass(9 * SECOND);
        passes(UPLINK, 100);
    }
    pass(10 * SECOND);
    EXPECT_REPORTS("1#0 START; 1#1 QUHTI 300/0");
    cr_expect(!passes(UPLINK, 100));
    EXPECT_REPORTS("1#2 START");
    UPDATE_URR(1, .volume_quota = TOTAL(5000));
    cr_expect(passes(UPLINK, 100));
}

Test(usage, a_quota_ends_with_its_validity_time_whatever_the_traffic)
{
    ADD_URR(1, PFCP_ON_QUVTI, .volume_quota = TOTAL(5000), .validity_time = PFCP_IS(10));
    pass(9 * SECOND);
    cr_expect(passes(UPLINK, 100));
    pass(SECOND);
    EXPECT_REPORTS("1#0 QUVTI 100/0");
    cr_expect(!passes(UPLINK, 100));
    UPDATE_URR(1, .volume_quota = TOTAL(5000), .validity_time = PFCP_IS(20));
    pass(19 * SECOND);
    cr_expect(passes(UPLINK, 100));
    pass(HOUR);
    EXPECT_REPORTS("1#1 QUVTI 100/0");
}

Test(usage, the_start_of_traffic_has_no_measurement_and_comes_again_after_the_stop)
{
    ADD_URR(1, PFCP_ON_START | PFCP_ON_STOPT, .inactivity_time = PFCP_IS(5));
    passes(UPLINK, 100);
    pass(4 * SECOND);
    passes(DOWNLINK, 100);
    pass(4 * SECOND);
    EXPECT_REPORTS("1#0 START");
    pass(MINUTE);
    passes(UPLINK, 100);
    EXPECT_REPORTS("1#1 STOPT 100/100; 1#2 START");
}

Test(usage, dropped_downlink_is_reported_at_its_threshold_with_times_and_no_measurement)
{
    ADD_URR(1, PFCP_ON_DROTH, .dropped_threshold = PFCP_IS({3, {3, 1000}}));
    passes(DOWNLINK, 100);
    cr_assert_eq(
        MODIFY(.update.fars = LIST(struct pfcp_far, {.id = PFCP_IS(UP), .action = PFCP_IS(PFCP_DROP)},
                                   {.id = PFCP_IS(DOWN), .action = PFCP_IS(PFCP_DROP)})),
        PFCP_ACCEPTED);
    cr_expect(!passes(UPLINK, 2000) && !passes(DOWNLINK, 100) && !passes(DOWNLINK, 100));
    EXPECT_REPORTS("");
    passes(DOWNLINK, 100);
    cr_expect(first_record()->start && first_record()->end, "7.5.8.3");
    passes(DOWNLINK, 1000);
    query(1);
    EXPECT_REPORTS("1#0 DROTH; 1#1 DROTH; 1#2 IMMER 0/100");
}

Test(usage, measuring_before_qos_enforcement_gives_two_reports)
{
    ADD_URR(1, PFCP_ON_VOLTH, .volume_threshold = TOTAL(500), .information = PFCP_IS(PFCP_MEASURE_MBQE));
    cr_assert_eq(MODIFY(.create.qers = LIST(struct pfcp_qer, {.id = PFCP_IS(1), .gates = PFCP_IS(1)}),
                        .update.pdrs = LIST(struct pfcp_pdr, {.id = PFCP_IS(DOWN), .qer_ids = IDS(1)})),
                 PFCP_ACCEPTED);
    cr_expect(!passes(DOWNLINK, 900) && passes(UPLINK, 500));
    EXPECT_REPORTS("1#0 VOLTH 500/0 UAE; 1#1 VOLTH 500/900 UBE");
}

Test(usage, a_monitoring_time_splits_the_usage_and_keeps_what_is_left_of_the_threshold)
{
    ADD_URR(1, PFCP_ON_VOLTH, .volume_threshold = TOTAL(1000), .monitoring_time = in_seconds(10));
    passes(UPLINK, 700);
    pass(10 * SECOND);
    passes(UPLINK, 300);
    passes(UPLINK, 1000);
    EXPECT_REPORTS("1#0 VOLTH 700/0 BEF; 1#1 VOLTH 300/0 AFT; 1#2 VOLTH 1000/0");
}

Test(usage, the_subsequent_threshold_and_quota_start_at_the_monitoring_time)
{
    ADD_URR(1, PFCP_ON_VOLTH | PFCP_ON_VOLQU, .volume_quota = TOTAL(100), .monitoring_time = in_seconds(10),
            .subsequent_volume_threshold = TOTAL(300), .subsequent_volume_quota = TOTAL(400));
    cr_expect(passes(UPLINK, 100) && !passes(UPLINK, 100));
    pass(MINUTE);
    EXPECT_REPORTS("1#0 VOLQU 100/0; 1#1 MONIT 0/0 BEF; 1#2 MONIT 0/0 AFT");
    cr_expect(passes(UPLINK, 300) && passes(UPLINK, 100) && !passes(UPLINK, 28));
    EXPECT_REPORTS("1#3 VOLTH 300/0 AFT; 1#4 VOLQU 100/0");
}

Test(usage, the_subsequent_time_threshold_and_quota_do_too)
{
    ADD_URR(1, PFCP_ON_TIMTH | PFCP_ON_TIMQU, BY_TIME, .information = PFCP_IS(PFCP_MEASURE_ISTM),
            .time_quota = PFCP_IS(100), .monitoring_time = in_seconds(10),
            .subsequent_time_threshold = PFCP_IS(1), .subsequent_time_quota = PFCP_IS(2));
    pass(MINUTE);
    EXPECT_REPORTS("1#0 TIMTH 10s BEF; 1#1 TIMTH 1s AFT; 1#2 TIMTH+TIMQU 1s");
}

Test(usage, what_was_used_before_the_monitoring_time_counts_against_a_new_grant)
{
    ADD_URR(1, PFCP_ON_VOLQU, .volume_quota = TOTAL(1000), .monitoring_time = in_seconds(10));
    passes(UPLINK, 700);
    pass(10 * SECOND);
    UPDATE_URR(1, .volume_quota = TOTAL(800));
    cr_expect(passes(UPLINK, 100) && !passes(UPLINK, 28));
    EXPECT_REPORTS("1#0 VOLQU 700/0 BEF; 1#1 VOLQU 100/0 AFT");
}

Test(usage, an_inactive_urr_keeps_its_count_and_reports_only_what_the_specification_lists)
{
    ADD_URR(1, PFCP_ON_PERIO | PFCP_ON_STOPT, .method = PFCP_IS(PFCP_METHOD_DURAT | PFCP_METHOD_VOLUM),
            .period = PFCP_IS(100));
    passes(UPLINK, 100);
    pass(2 * SECOND);
    UPDATE_URR(1, .information = PFCP_IS(PFCP_MEASURE_INAM));
    cr_expect(passes(UPLINK, 5000));
    pass(98 * SECOND);
    EXPECT_REPORTS("1#0 PERIO 100/0 2s");
    UPDATE_URR(1, .information = PFCP_IS(0), .triggers = PFCP_IS(0));
    passes(UPLINK, 200);
    query(1);
    EXPECT_REPORTS("1#1 IMMER 200/0 0s");
}

/* 5.2.2.4 */
Test(usage, a_link_works_one_way_along_a_chain_and_only_with_its_trigger)
{
    ADD_URR(1, PFCP_ON_LIUSA, .linked_urr_ids = IDS(2));
    ADD_URR(2, PFCP_ON_LIUSA, .linked_urr_ids = IDS(9, 3));
    ADD_URR(3, PFCP_ON_VOLTH, .volume_threshold = TOTAL(100));
    ADD_URR(4, 0, .linked_urr_ids = IDS(3));
    passes(UPLINK, 100);
    EXPECT_REPORTS("1#0 LIUSA 100/0; 2#0 LIUSA 100/0; 3#0 VOLTH 100/0");
    query(2);
    EXPECT_REPORTS("1#1 LIUSA 0/0; 2#1 IMMER 0/0");
}

Test(usage, a_cycle_of_links_ends_with_one_report_of_each)
{
    ADD_URR(1, PFCP_ON_LIUSA, .linked_urr_ids = IDS(3, 1));
    ADD_URR(2, PFCP_ON_LIUSA | PFCP_ON_VOLTH, .linked_urr_ids = IDS(1), .volume_threshold = TOTAL(100));
    ADD_URR(3, PFCP_ON_LIUSA, .linked_urr_ids = IDS(2));
    passes(UPLINK, 100);
    pass(HOUR);
    EXPECT_REPORTS("1#0 LIUSA 100/0; 2#0 VOLTH 100/0; 3#0 LIUSA 100/0");
}

Test(usage, a_query_is_answered_as_things_were_before_its_request_with_its_reference)
{
    ADD_URR(1, PFCP_ON_VOLTH, .volume_threshold = TOTAL(1000));
    ADD_URR(2, 0);
    passes(UPLINK, 600);
    cr_assert_eq(
        MODIFY(.flags = PFCP_IS(PFCP_QAURR), .query_reference = PFCP_IS(77),
               .update.urrs = LIST(struct pfcp_urr, {.id = PFCP_IS(1), .volume_threshold = TOTAL(1000)})),
        PFCP_ACCEPTED);
    cr_expect_eq(first_record()->query_reference.value, 77);
    passes(UPLINK, 999);
    EXPECT_REPORTS("1#0 IMMER 600/0; 2#0 IMMER 600/0");
}

Test(usage, a_refused_request_takes_no_usage_away)
{
    ADD_URR(1, 0);
    passes(UPLINK, 600);
    cr_assert_eq(
        MODIFY(.flags = PFCP_IS(PFCP_QAURR), .remove.fars = LIST(struct pfcp_far, {.id = PFCP_IS(9)})),
        PFCP_RULE_FAILURE);
    session_end(&context, &session, PFCP_BY_TERMR);
    EXPECT_REPORTS("1#0 TERMR 600/0");
}

/* 5.2.2.3.1 NOTE 5 */
Test(usage, a_urr_that_loses_its_last_pdr_reports_and_starts_again_as_provisioned)
{
    struct pfcp_pdr pdrs[] = {{.id = PFCP_IS(UP), .urr_ids.present = true},
                              {.id = PFCP_IS(DOWN), .urr_ids.present = true}};

    ADD_URR(1, PFCP_ON_QUVTI, .volume_quota = TOTAL(1000), .validity_time = PFCP_IS(10));
    passes(UPLINK, 600);
    cr_assert_eq(MODIFY(.update.pdrs = PFCP_ARE(pdrs, 2)), PFCP_ACCEPTED);
    pass(MINUTE);
    EXPECT_REPORTS("1#0 TERMR 600/0");
    cr_assert_eq(MODIFY(.update.pdrs = LIST(struct pfcp_pdr, {.id = PFCP_IS(UP), .urr_ids = IDS(1)})),
                 PFCP_ACCEPTED);
    cr_expect(passes(UPLINK, 900));
    pass(10 * SECOND);
    EXPECT_REPORTS("1#1 QUVTI 900/0");
}
