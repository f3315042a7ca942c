/* Predefined rules in a session (TS 29.244 5.4.9 and 5.19). */
#include "tests/session/subscriber.h"

static const char policy[] =
    "rules:\n"
    "  - {name: any, rating_group: 9}\n"
    "  - {name: web, priority: 20, filters: permit out tcp from any 80 to assigned, rating_group: 2}\n"
    "  - {name: news, priority: 10, filters: permit out tcp from 192.0.2.8 to assigned, rating_group: 1}\n"
    "  - {name: smtp, priority: 5, filters: permit out tcp from any 25 to assigned, far: 1, force_far: yes}\n"
    "  - {name: mild, filters: permit out tcp from any 26 to assigned, far: 1}\n"
    "  - {name: out, far: 2, qers: 1, urrs: 5}\n"
    "rulebases:\n"
    "  - {name: base, rules: [web, news, smtp, mild]}\n"
    "  - {name: walled, rules: [web], unmatched: drop}\n"
    "  - {name: group, rules: [web], unmatched: skip}\n"
    "fars: [{id: 1, action: drop}, {id: 2}]\n"
    "qers: [{id: 1, downlink: {gate: closed}}]\n"
    "urrs: [{id: 5, volume_quota: 100, link_to_session: no}]\n";

static void begin(void)
{
    subscriber_attach();
    use_policy(policy);
}

TestSuite(predefined, .init = begin);

/* PDRs 11 and 12, ahead of the usual ones, and with their FARs. */
static void activate(const char *name, pfcp_numbers urrs)
{
    struct bytes text = TEXT(name);
    struct pfcp_pdr pdrs[DIRECTIONS];

    for (unsigned way = 0; way < DIRECTIONS; way++)
        pdrs[way] = (struct pfcp_pdr){.id = PFCP_IS(11 + way),
                                      .precedence = PFCP_IS(10),
                                      .pdi = PFCP_IS(pdi_of(way)),
                                      .far_id = PFCP_IS(UP + way),
                                      .urr_ids = urrs,
                                      .activate_rules = PFCP_ARE(&text, 1)};
    cr_assert_eq(MODIFY(.create.pdrs = PFCP_ARE(pdrs, 2)), PFCP_ACCEPTED);
}

#define UPDATE_PDR(number, ...) \
    MODIFY(.update.pdrs = LIST(struct pfcp_pdr, {.id = PFCP_IS(number), __VA_ARGS__}))
#define NO_URRS ((pfcp_numbers){0})
#define EXPECT_FATE(way, address, to_port, expected) \
    cr_expect_str_eq(fate(way, (struct segment){.remote = address, .port = to_port}), expected)

/* The PDR and the rule that forward it. */
static const char *fate(enum direction way, struct segment segment)
{
    struct verdict verdict = carry(way, segment);

    if (!verdict.far)
        return "dropped";
    return formatted("%u %.*s", pdr_own_id(verdict.pdr), (int)verdict.pdr->rare->names.length,
                     verdict.pdr->rare->names.length ? (const char *)verdict.pdr->rare->names.data : "");
}

static void query(uint32_t id)
{
    cr_assert_eq(MODIFY(.query_urrs = LIST(struct pfcp_urr, {.id = PFCP_IS(id)})), PFCP_ACCEPTED);
}

Test(predefined, a_rule_takes_its_own_traffic_in_both_directions_and_leaves_the_rest)
{
    activate("web", NO_URRS);
    EXPECT_FATE(UPLINK, SERVER, 80, "11 web");
    EXPECT_FATE(DOWNLINK, SERVER, 80, "12 web");
    EXPECT_FATE(UPLINK, SERVER, 81, "1 ");
    session_end(&context, &session, PFCP_BY_TERMR);
    EXPECT_REPORTS("p2#0 TERMR 40/40");
}

Test(predefined, a_rulebase_tries_its_rules_by_priority_and_keeps_what_none_matches)
{
    activate("base", NO_URRS);
    EXPECT_FATE(UPLINK, "192.0.2.8", 80, "11 news");
    EXPECT_FATE(UPLINK, SERVER, 80, "11 web");
    EXPECT_FATE(DOWNLINK, SERVER, 81, "12 ");
}

Test(predefined, a_rulebase_may_drop_or_skip_what_none_matches)
{
    activate("group", NO_URRS);
    EXPECT_FATE(UPLINK, SERVER, 81, "1 ");
    cr_assert_eq(
        UPDATE_PDR(11, .activate_rules = NAMES(TEXT("walled")), .deactivate_rules = NAMES(TEXT("group"))),
        PFCP_ACCEPTED);
    EXPECT_FATE(UPLINK, SERVER, 81, "dropped");
    EXPECT_FATE(UPLINK, SERVER, 80, "11 web");
}

Test(predefined, the_pdrs_far_prevails_unless_the_rule_forces_its_own)
{
    activate("base", NO_URRS);
    EXPECT_FATE(UPLINK, SERVER, 26, "11 mild");
    EXPECT_FATE(UPLINK, SERVER, 25, "dropped");
    EXPECT_FATE(DOWNLINK, SERVER, 25, "dropped");
}

Test(predefined, the_pdrs_own_filter_applies_as_well)
{
    struct pfcp_sdf_filter filter = {PFCP_SDF_FD,
                                     .description = TEXT("permit out ip from 192.0.2.0/24 to assigned")};
    struct pfcp_pdi pdi = pdi_of(UPLINK);

    activate("web", NO_URRS);
    pdi.filters = (__typeof__(pdi.filters))PFCP_ARE(&filter, 1);
    cr_assert_eq(UPDATE_PDR(11, .pdi = PFCP_IS(pdi)), PFCP_ACCEPTED);
    EXPECT_FATE(UPLINK, SERVER, 80, "1 ");
    EXPECT_FATE(UPLINK, "192.0.2.9", 80, "11 web");
}

Test(predefined, a_pdr_with_no_far_has_its_rules_and_matches_nothing_once_they_are_deactivated)
{
    struct pfcp_pdr pdr = {.id = PFCP_IS(11),
                           .precedence = PFCP_IS(1),
                           .pdi = PFCP_IS(pdi_of(DOWNLINK)),
                           .activate_rules = NAMES(TEXT("out"))};

    cr_expect_eq(MODIFY(.create.pdrs = PFCP_ARE(&pdr, 1)), PFCP_CONDITIONAL_IE_MISSING,
                 "Its FAR leads to the core.");
    pdr.pdi.value = pdi_of(UPLINK);
    cr_assert_eq(MODIFY(.create.pdrs = PFCP_ARE(&pdr, 1)), PFCP_ACCEPTED);
    cr_expect_eq(MODIFY(.create.pdrs = PFCP_ARE(&pdr, 1)), PFCP_ACCEPTED, "A repetition is harmless.");
    EXPECT_FATE(UPLINK, SERVER, 80, "11 out");
    cr_assert_eq(UPDATE_PDR(11, .deactivate_rules = NAMES(TEXT("out"))), PFCP_ACCEPTED);
    EXPECT_FATE(UPLINK, SERVER, 80, "1 ");
    EXPECT_REPORTS("p5#0 TERMR 40/0");
}

Test(predefined, an_unknown_name_is_refused_and_changes_nothing)
{
    const struct rules *before = session.rules;
    struct pfcp_pdi pdi = pdi_of(UPLINK);

    cr_expect_eq(UPDATE_PDR(UP, .activate_rules = NAMES(TEXT("web"), TEXT("Web"))),
                 PFCP_UNKNOWN_PREDEFINED_RULE);
    cr_expect_eq(UPDATE_PDR(UP, .activate_rules = NAMES({(const uint8_t *)"web\0x", 5})),
                 PFCP_UNKNOWN_PREDEFINED_RULE);
    cr_expect_eq(UPDATE_PDR(UP, .deactivate_rules = NAMES(TEXT("none"))), PFCP_UNKNOWN_PREDEFINED_RULE);
    cr_expect_eq(UPDATE_PDR(UP, .far_id = PFCP_IS(PREDEFINED | 7)), PFCP_RULE_FAILURE);
    cr_expect_eq(UPDATE_PDR(UP, .qer_ids = IDS(PREDEFINED | 7)), PFCP_RULE_FAILURE);
    pdi.application_id = (pfcp_octets)PFCP_IS(TEXT("none"));
    cr_expect_eq(UPDATE_PDR(UP, .pdi = PFCP_IS(pdi)), PFCP_UNKNOWN_APPLICATION);
    cr_expect_eq(session.rules, before);
}

Test(predefined, rules_are_named_by_their_ids_and_removed_by_them)
{
    struct pfcp_pdr pdrs[] = {
        {.id = PFCP_IS(UP), .far_id = PFCP_IS(PREDEFINED | 2), .urr_ids = IDS(PREDEFINED | 5)},
        {.id = PFCP_IS(DOWN), .qer_ids = IDS(PREDEFINED | 1)}};

    cr_assert_eq(MODIFY(.update.pdrs = PFCP_ARE(pdrs, 2)), PFCP_ACCEPTED);
    cr_expect(passes(UPLINK, 100) && !passes(UPLINK, 100) && !passes(DOWNLINK, 100));
    cr_assert_eq(MODIFY(.remove = {.urrs = LIST(struct pfcp_urr, {.id = PFCP_IS(PREDEFINED | 5)}),
                                   .qers = LIST(struct pfcp_qer, {.id = PFCP_IS(PREDEFINED | 1)})}),
                 PFCP_ACCEPTED);
    cr_expect(passes(UPLINK, 1000) && passes(DOWNLINK, 100));
    EXPECT_REPORTS("p5#0 VOLQU 100/0; p5#1 TERMR 0/0");
}

Test(predefined, the_control_plane_can_grant_a_quota_as_it_activates_the_rule)
{
    cr_assert_eq(MODIFY(.update = {.pdrs = LIST(struct pfcp_pdr,
                                                {.id = PFCP_IS(UP), .activate_rules = NAMES(TEXT("any"))}),
                                   .urrs = LIST(struct pfcp_urr, {.id = PFCP_IS(PREDEFINED | 9),
                                                                  .volume_quota = TOTAL(300)})}),
                 PFCP_ACCEPTED);
    cr_expect(passes(UPLINK, 300) && !passes(UPLINK, 28));
    EXPECT_REPORTS("p9#0 VOLQU 300/0");
}

/* 5.4.9 NOTE 3 */
Test(predefined, a_rules_urr_numbers_its_reports_on_through_removal_and_deactivation)
{
    cr_assert_eq(UPDATE_PDR(UP, .activate_rules = NAMES(TEXT("any"))), PFCP_ACCEPTED);
    passes(UPLINK, 100);
    cr_assert_eq(MODIFY(.remove.urrs = LIST(struct pfcp_urr, {.id = PFCP_IS(PREDEFINED | 9)})),
                 PFCP_ACCEPTED);
    passes(UPLINK, 200);
    cr_assert_eq(UPDATE_PDR(UP, .deactivate_rules = NAMES(TEXT("any"))), PFCP_ACCEPTED);
    cr_expect(passes(UPLINK, 5000));
    cr_assert_eq(UPDATE_PDR(UP, .activate_rules = NAMES(TEXT("any"))), PFCP_ACCEPTED);
    passes(UPLINK, 300);
    query(PREDEFINED | 9);
    EXPECT_REPORTS("p9#0 TERMR 100/0; p9#1 TERMR 200/0; p9#2 IMMER 300/0");
    cr_expect_eq(session_traffic(&session).bytes[UPLINK], 5600);
}

/* URR 1 is the session's. URR 2 is the default QoS flow's, and URR 3 that of the rulebase's. */
static void charge_three_ways(void)
{
    add_urr((struct pfcp_urr){.id = PFCP_IS(1)});
    add_urr((struct pfcp_urr){.id = PFCP_IS(2)});
    cr_assert_eq(MODIFY(.create.urrs =
                            LIST(struct pfcp_urr, {.id = PFCP_IS(3), .method = PFCP_IS(PFCP_METHOD_VOLUM)})),
                 PFCP_ACCEPTED);
    activate("group", (pfcp_numbers)IDS(3, 1));
    EXPECT_FATE(UPLINK, SERVER, 80, "11 web");
    passes(DOWNLINK, 100);
}

Test(predefined, a_flows_urr_reports_with_the_sessions_and_a_qos_flows_with_neither)
{
    charge_three_ways();
    query(3);
    EXPECT_REPORTS("3#0 IMMER 40/0");
    query(1);
    EXPECT_REPORTS("1#0 IMMER 40/100; p2#0 LIUSA 40/0");
    query(PREDEFINED | 2);
    EXPECT_REPORTS("p2#1 IMMER 0/0");
}

Test(predefined, with_one_qos_flow_the_sessions_urr_is_the_one_that_others_are_linked_to)
{
    add_urr((struct pfcp_urr){.id = PFCP_IS(1)});
    add_urr((struct pfcp_urr){.id = PFCP_IS(2)});
    add_urr(
        (struct pfcp_urr){.id = PFCP_IS(4), .triggers = PFCP_IS(PFCP_ON_LIUSA), .linked_urr_ids = IDS(1)});
    activate("web", (pfcp_numbers)IDS(2, 1));
    query(2);
    query(1);
    EXPECT_REPORTS("2#0 IMMER 0/0; 1#0 IMMER 0/0; 4#0 LIUSA 0/0; p2#0 LIUSA 0/0");
}

Test(predefined, the_policy_may_say_which_urr_is_the_sessions)
{
    charge_three_ways();
    use_policy(formatted("%ssession_urrs: 3", policy));
    query(1);
    query(3);
    EXPECT_REPORTS("1#0 IMMER 40/100; 3#0 IMMER 40/0; p2#0 LIUSA 40/0");
}

Test(predefined, a_reload_changes_rules_in_use_and_loses_no_usage)
{
    activate("base", NO_URRS);
    EXPECT_FATE(UPLINK, SERVER, 80, "11 web");
    EXPECT_FATE(UPLINK, "192.0.2.8", 80, "11 news");
    use_policy("rules: {name: web, filters: permit out tcp from any 8080 to assigned, rating_group: 2}\n"
               "rulebases: {name: base, rules: web}\n"
               "urrs: {id: 2, rating_group: 2, volume_threshold: 80}");
    EXPECT_REPORTS("p1#0 TERMR 40/0");
    EXPECT_FATE(UPLINK, SERVER, 80, "11 ");
    EXPECT_FATE(UPLINK, SERVER, 8080, "11 web");
    EXPECT_REPORTS("p2#0 VOLTH 80/0");
    cr_expect_eq(session_traffic(&session).packets[UPLINK], 4);
}

Test(predefined, a_name_that_a_reload_takes_away_matches_nothing_until_it_is_back)
{
    activate("any", NO_URRS);
    use_policy("");
    EXPECT_FATE(UPLINK, SERVER, 80, "1 ");
    cr_expect_eq(UPDATE_PDR(11, .precedence = PFCP_IS(9)), PFCP_ACCEPTED);
    use_policy(policy);
    EXPECT_FATE(UPLINK, SERVER, 80, "11 any");
}

Test(predefined, a_reload_renews_no_quota)
{
    cr_assert_eq(UPDATE_PDR(UP, .urr_ids = IDS(PREDEFINED | 5)), PFCP_ACCEPTED);
    cr_expect(passes(UPLINK, 100));
    use_policy("urrs: {id: 5, volume_quota: 100, period: 1h}");
    cr_expect(!passes(UPLINK, 28));
}

Test(predefined, the_largest_rulebase_fits_a_session)
{
    char *text = scratch(1 << 18), *end = text + sprintf(text, "rules:\n");

    for (int i = 0; i < POLICY_MAX_RULEBASE_RULES; i++)
        end += sprintf(
            end, "- {name: r%d, rating_group: %d, filters: 'permit out tcp from any %d,1,2,3 to assigned'}\n",
            i, i, 1000 + i);
    end += sprintf(end, "rulebases:\n- name: large\n  rules:\n");
    for (int i = 0; i < POLICY_MAX_RULEBASE_RULES; i++)
        end += sprintf(end, "  - r%d\n", i);
    use_policy(text);
    activate("large", NO_URRS);
    EXPECT_FATE(DOWNLINK, SERVER, 1511, "12 r511");
}

/* Rule N is for port N, and has rating group N. */
static void use_rules(unsigned defined)
{
    const char *text = "rules:\n";

    for (unsigned n = 0; n < 4; n++)
        if (defined >> n & 1)
            text = formatted(
                "%s- {name: r%u, rating_group: %u, filters: permit out tcp from any %u to assigned}\n", text,
                n, n, n);
    use_policy(text);
}

static void toggle_rule(unsigned n, bool is_known, unsigned *active)
{
    struct bytes name = TEXT(formatted("r%u", n));
    bool activates = !(*active >> n & 1);
    uint8_t cause = UPDATE_PDR(11, .activate_rules = PFCP_ARE(&name, activates),
                               .deactivate_rules = PFCP_ARE(&name, !activates));

    REQUIRE(cause == (activates && !is_known ? PFCP_UNKNOWN_PREDEFINED_RULE : PFCP_ACCEPTED));
    *active ^= (unsigned)(cause == PFCP_ACCEPTED) << n;
}

Test(predefined, through_any_history_each_rating_group_gets_its_bytes_once_in_numbered_reports)
{
    uint64_t sent[4] = {0}, reported[4] = {0}, all = 0;
    uint32_t next[4] = {0};
    unsigned defined = 0xf, active = 1;

    use_rules(defined);
    activate("r0", NO_URRS);
    for (int step = 0; step < 3000; step++) {
        unsigned choice = draw_below(10), n = draw_below(4);
        if (choice == 0) {
            use_rules(defined = draw_below(16));
        } else if (choice == 1) {
            toggle_rule(n, defined >> n & 1, &active);
        } else if (choice == 2) {
            MODIFY(.flags = PFCP_IS(PFCP_QAURR));
        } else {
            REQUIRE(carry(UPLINK, (struct segment){.port = n}).far);
            sent[n] += (defined & active) >> n & 1 ? 40 : 0;
            all += 40;
        }
    }
    cr_expect_eq(session_traffic(&session).bytes[UPLINK], all);
    session_end(&context, &session, PFCP_BY_TERMR);
    LIST_FOR_EACH (record, context.records, struct record, link) {
        REQUIRE(record->sequence == next[record->urr_id & 3]++);
        reported[record->urr_id & 3] += record->volume.bytes[UPLINK];
    }
    cr_expect_arr_eq(reported, sent, sizeof sent);
    cr_expect_gt(sent[3], 0);
}
