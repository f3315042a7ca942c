#include "tests/session/subscriber.h"

TestSuite(policy_file, .init = subscriber_attach);

static const char *fault_of(struct bytes content)
{
    struct error error = {""};

    policy_file_release(policy_file_parse(&config, "p.yaml", content, &error));
    return formatted("%s", error.text);
}

Test(policy_file, a_fault_is_named_by_its_line_and_key)
{
    static const char *const cases[][2] = {
        {"rules:\n- name: a\n  filter: x", "p.yaml:3: unknown key \"filter\" (did you mean \"filters\"?)"},
        {"rules:\n- priority: 1", "p.yaml:2: rules[0].name: this key is required"},
        {"rules:\n- name: a\n  filters:\n  - permit out ip from any to any\n  - deny all",
         "p.yaml:5: rules[0].filters[1]: \"deny all\" must be a flow"},
        {"rules:\n- name: a\n  filters: []", "p.yaml:3: rules[0].filters: the list is empty"},
        {"rules:\n- name: a\n- name: b\n- name: a", "p.yaml:4: rules[2].name: \"a\" is already the name"},
        {"rulebases:\n- name: a\nrules:\n- name: a",
         "p.yaml:2: rulebases[0].name: \"a\" is already the name"},
        {"rules: {name: video}\nrulebases:\n- name: b\n  rules:\n  - video\n  - vidoe",
         "p.yaml:6: rulebases[0].rules[1]: no rule is called \"vidoe\" (did you mean \"video\"?)"},
        {"rulebases: {name: b, rules: b}", "p.yaml:1: rulebases.rules: no rule is called \"b\""},
        {"rules:\n- name: a\n  application: x",
         "p.yaml:3: rules[0].application: no application is called \"x\""},
        {"rules:\n- name: a\n  far: 1", "p.yaml:3: rules[0].far: \"fars\" has no entry with the id 1"},
        {"qers: {id: 1}\nrules:\n- name: a\n  qers:\n  - 1\n  - 2",
         "p.yaml:6: rules[0].qers[1]: \"qers\" has no entry with the id 2"},
        {"rules:\n- name: a\n  urrs: 3", "p.yaml:3: rules[0].urrs: \"urrs\" has no entry with the id 3"},
        {"rules:\n- name: a\n  force_far: yes", "p.yaml:3: rules[0].force_far: the rule has no \"far\""},
        {"urrs: {id: 7}\nrules:\n- name: a\n  rating_group: 7",
         "p.yaml:4: rules[0].rating_group: 7 cannot serve as the id"},
        {"urrs:\n- id: 1\n- id: 0x80000001", "p.yaml:3: urrs[1].id: 1 is the id of an earlier entry"},
        {"urrs:\n- id: 1\n  quota_far: 2", "p.yaml:3: urrs[0].quota_far: \"fars\" has no entry"},
        {"urrs:\n- id: 1\n  linked_urrs: 2", "p.yaml:3: urrs[0].linked_urrs: \"urrs\" has no entry"},
        {"urrs:\n- id: 1\n  period: 1500ms",
         "p.yaml:3: urrs[0].period: \"1500ms\" must be a whole number of seconds"},
        {"fars: {id: 0xffffffff}", "p.yaml:1: fars.id: \"0xffffffff\" must be an ID"},
        {"fars:\n- id: 1\n  redirect: 'http://'", "p.yaml:3: fars[0].redirect: \"http://\" must be a URL"},
        {"fars:\n- id: 1\n  action: drop\n  redirect: a.example",
         "p.yaml:4: fars[0].redirect: a FAR that drops"},
        {"qers:\n- id: 1\n  uplink: {mbr: 1000}",
         "p.yaml:3: qers[0].uplink.mbr: \"1000\" must be a bit rate"},
        {"qers:\n- id: 1\n  uplink: {mbr: 1MBps}",
         "p.yaml:3: qers[0].uplink.mbr: \"1MBps\" must be a bit rate"},
        {"applications:\n- id: a\n- id: a",
         "p.yaml:3: applications[1].id: \"a\" is the id of an earlier entry"},
        {"applications:\n- id: a\n  domains:\n  - a.example\n  - '(a'",
         "p.yaml:5: applications[0].domains[1]: \"(a\" is not a valid regular"},
        {"applications:\n- id: a\n  domains: http://a.example/",
         "p.yaml:3: applications[0].domains: \"http://a.example/\" is a URL"},
        {"applications:\n- id: a\n  urls: ftp://a.example/",
         "p.yaml:3: applications[0].urls: \"ftp://a.example/\" is not a valid http"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++)
        EXPECT_CONTAINS(fault_of(TEXT(cases[i][0])), cases[i][1]);
}

Test(policy_file, a_fars_network_must_be_one_of_the_configurations)
{
    struct error error;

    config_free(&config);
    cr_assert(
        config_load(&config, file_with(TEXT("data_networks: [{name: internet}, {name: ims}]")), &error));
    cr_expect_str_empty(fault_of(TEXT("fars: {id: 1, network: IMS}")));
    EXPECT_CONTAINS(fault_of(TEXT("fars:\n- id: 1\n  network: mms")), "p.yaml:3: network: \"mms\" is none");
}

Test(policy_file, values_have_their_units)
{
    use_policy("qers: {id: 1, uplink: {mbr: 1.5Mbps}, downlink: {mbr: 64 kbit/s}}\nfars: {id: 2147483650, "
               "dscp: 46}\n"
               "urrs: {id: 3, measure: [Duration, packets], volume_quota: 0}");
    cr_assert_eq(MODIFY(.update.pdrs = LIST(struct pfcp_pdr, {.id = PFCP_IS(UP),
                                                              .far_id = PFCP_IS(0x80000002),
                                                              .qer_ids = IDS(0x80000001),
                                                              .urr_ids = IDS(0x80000003)})),
                 PFCP_ACCEPTED);
    const struct rules *rules = session.rules;
    cr_expect(rules->qers.items->settings.mbr[UPLINK] == 1500 &&
              rules->qers.items->settings.mbr[DOWNLINK] == 64);
    cr_expect_eq(RULE_FIND(rules->fars, 0x80000002)->settings.tos, 0xb8);
    cr_expect(rules->urrs.items->settings.method == 3 &&
              rules->urrs.items->settings.information == PFCP_MEASURE_MNOP);
    cr_expect(!passes(UPLINK, 28));
}

Test(policy_file, utf_16_with_crlf_reads_as_the_plain_text_does)
{
    const char *text = "rules:\r\n- name: a\r\n  far: 1\r\n";
    struct writer wide = scratch_writer(100);

    write_u16(&wide, 0xfffe);
    for (const char *next = text; *next; next++)
        write_u16(&wide, (uint16_t)(*next << 8));
    EXPECT_CONTAINS(fault_of(writer_bytes(&wide)), "p.yaml:3: rules[0].far:");
}

Test(policy_file, the_sample_is_good_and_no_damage_to_it_goes_without_a_line)
{
    struct bytes sample = TEXT(content_of(SOURCE_ROOT "/deploy/policy.yaml"));

    cr_assert_str_empty(fault_of(sample));
    for (int i = 0; i < 500; i++) {
        const char *fault = fault_of(mutated(sample));
        REQUIRE(!*fault || (strncmp(fault, "p.yaml:", 7) == 0 && fault[7] >= '1' && fault[7] <= '9'), "%s",
                fault);
    }
}

// NOLINTNEXTLINE(misc-no-recursion): as deep as the tables are
static void check_keys(const char *manual, const struct schema *schema)
{
    for (const struct schema_key *key = schema->keys; key && key->name; key++) {
        REQUIRE(strstr(manual, formatted("`%s`", key->name)), "The manual lacks %s.", key->name);
        check_keys(manual, key->schema->item ? key->schema->item : key->schema);
    }
}

Test(policy_file, the_manual_has_every_key)
{
    check_keys(content_of(SOURCE_ROOT "/docs/policy.md"), &policy_schema);
}
