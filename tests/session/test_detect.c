/* Application detection and redirection in a session. */
#include "net/tcp.h"
#include "session/flows.h"
#include "tests/session/subscriber.h"

#define GET(host) TEXT("GET / HTTP/1.1\r\nHost: " host "\r\n\r\n")
#define SEND(way, ...) carry(way, (struct segment){__VA_ARGS__})
#define IS_VIDEO(way, ...) (SEND(way, __VA_ARGS__).pdr->rare->application != 0)

TestSuite(detect, .init = subscriber_attach);
TestSuite(redirect, .init = subscriber_attach);

/* PDRs 11 and 12, ahead of the usual ones, with URR 1. */
static void look_for_video(unsigned triggers, unsigned information)
{
    struct pfcp_urr urr = {.id = PFCP_IS(1),
                           .method = PFCP_IS(PFCP_METHOD_VOLUM),
                           .triggers = PFCP_IS(triggers),
                           .information = PFCP_IS(information),
                           .inactivity_time = PFCP_IS(10)};
    struct pfcp_pdr pdrs[DIRECTIONS];

    for (unsigned way = 0; way < DIRECTIONS; way++) {
        pdrs[way] = (struct pfcp_pdr){.id = PFCP_IS(11 + way),
                                      .precedence = PFCP_IS(10),
                                      .pdi = PFCP_IS(pdi_of(way)),
                                      .far_id = PFCP_IS(UP + way),
                                      .urr_ids = PFCP_ARE(&urr.id.value, 1)};
        pdrs[way].pdi.value.application_id = (pfcp_octets)PFCP_IS(TEXT("video"));
    }
    cr_assert_eq(MODIFY(.create = {.pdrs = PFCP_ARE(pdrs, 2), .urrs = PFCP_ARE(&urr, 1)}), PFCP_ACCEPTED);
}

static void look_for_domain(unsigned triggers)
{
    use_policy("applications: {id: video, domains: v.test}");
    look_for_video(triggers, 0);
}

/* That LETTER.test has the address 192.0.2.`host`, for a minute. */
static struct verdict resolve(char letter, unsigned host)
{
    return SEND(DOWNLINK, .port = 53, .is_udp = true,
                .data = hex(formatted("1234 8180 0001 0001 0000 0000 01%02x 0474657374 00 0001 0001"
                                      "c00c 0001 0001 0000003c 0004 c00002%02x",
                                      letter, host)));
}

/* One PFD for `id`, or with no `contents` none. It gives the cause. */
static uint8_t provision(const char *id, struct bytes contents)
{
    struct pfcp_pfd_context pfd = {PFCP_ARE(&contents, 1)};
    struct pfcp_application_pfds pfds = {PFCP_IS(TEXT(id)), PFCP_ARE(&pfd, contents.length > 0)};
    struct pfcp_refusal refusal = {.cause = PFCP_ACCEPTED};
    struct error why;
    struct policy *next =
        policy_with_pfds(context.policy, &(struct pfcp_message){.pfds = PFCP_ARE(&pfds, 1)}, &refusal, &why);

    if (next) {
        policy_release(context.policy);
        context.policy = next;
        session_tick(&context, &session);
    }
    return refusal.cause;
}

static const char *field(const char *text)
{
    return formatted("%04zx%s", strlen(text), hex_of(TEXT(text)));
}

Test(detect, a_session_with_no_application_keeps_no_flow)
{
    use_policy("applications: {id: video, domains: v.test}");
    resolve('v', 7);
    SEND(UPLINK, .port = 80, .data = GET("v.test"));
    cr_expect(!session.flows && context.inspector->flows.count == 0);
}

Test(detect, the_first_request_names_a_flow_for_both_directions_until_it_opens_again)
{
    look_for_domain(0);
    cr_expect_not(IS_VIDEO(UPLINK, .port = 80, .flags = TCP_SYN));
    cr_expect(IS_VIDEO(UPLINK, .port = 80, .data = GET("a.v.test")));
    cr_expect(IS_VIDEO(DOWNLINK, .port = 80) && IS_VIDEO(UPLINK, .port = 80, .data = GET("other.test")));
    cr_expect_not(IS_VIDEO(UPLINK, .port = 80, .ue_port = 5));
    cr_assert_eq(MODIFY(0), PFCP_ACCEPTED);
    pass(HOUR);
    cr_expect(IS_VIDEO(DOWNLINK, .port = 80));
    cr_expect_not(IS_VIDEO(UPLINK, .port = 80, .flags = TCP_SYN));
    cr_expect_eq(context.counters[COUNT_FLOWS_NAMED], 1);
}

Test(detect, a_name_is_found_however_its_bytes_are_cut_and_repeated)
{
    struct bytes request = GET("v.test");

    look_for_domain(0);
    for (uint16_t port = 1; port < 300; port++) {
        uint32_t base = UINT32_MAX - draw_below(60);
        for (size_t sent = 0; sent < request.length;) {
            size_t start = sent - draw_below(MIN(sent, 3) + 1), length = 1 + draw_below(12);
            length = MIN(length, request.length - start);
            sent = MAX(sent, start + length);
            bool is_video = IS_VIDEO(UPLINK, .port = port, .sequence = base + start,
                                     .data = {request.data + start, length});
            REQUIRE(is_video == (sent >= request.length - 2));
        }
    }
    cr_expect_eq(context.inspector->openings, 0);
}

Test(detect, a_name_is_found_when_the_first_segment_comes_last)
{
    look_for_domain(0);
    SEND(UPLINK, .port = 80, .flags = TCP_SYN, .sequence = 99);
    cr_expect_not(IS_VIDEO(UPLINK, .port = 80, .sequence = 116, .data = TEXT("host: v.")));
    cr_expect_not(IS_VIDEO(UPLINK, .port = 80, .sequence = 124, .data = TEXT("test\r\n\r\n")));
    cr_expect(IS_VIDEO(UPLINK, .port = 80, .sequence = 100, .data = TEXT("GET / HTTP/1.1\r\n")));
}

Test(detect, a_dns_answer_names_new_flows_to_its_address_for_a_while)
{
    look_for_domain(0);
    cr_expect_eq(resolve('v', 7).pdr->rare->application, 0);
    resolve('x', 8);
    cr_expect(IS_VIDEO(UPLINK, .remote = "192.0.2.7", .port = 443, .is_udp = true));
    cr_expect_not(IS_VIDEO(UPLINK, .remote = "192.0.2.8", .port = 443, .is_udp = true));
    cr_expect(IS_VIDEO(UPLINK, .remote = "192.0.2.7", .port = 80, .flags = TCP_SYN));
    cr_expect_not(IS_VIDEO(UPLINK, .remote = "192.0.2.7", .port = 80, .data = GET("x.test")),
                  "Another site at the same address.");
    pass(12 * MINUTE);
    cr_expect_not(IS_VIDEO(UPLINK, .remote = "192.0.2.7", .port = 443, .is_udp = true));
    pass(3 * HOUR);
    cr_expect(!session.flows && context.inspector->flows.count == 0 && session.due == NEVER);
}

Test(detect, only_the_listed_dns_servers_are_believed)
{
    use_policy("applications: {id: video, domains: v.test}\ndns_servers: 192.0.2.53");
    look_for_video(0, 0);
    resolve('v', 7);
    cr_expect_not(IS_VIDEO(UPLINK, .remote = "192.0.2.7", .port = 443, .is_udp = true));
}

Test(detect, at_its_limit_a_session_forgets_the_flow_that_was_silent_longest)
{
    config.policy.session_flows = 50;
    look_for_domain(0);
    SEND(UPLINK, .port = 80, .data = GET("v.test"));
    for (uint16_t port = 1000; port < 1500; port++) {
        pass(100 * MILLISECOND);
        SEND(UPLINK, .port = port, .data = TEXT("GET /"));
        REQUIRE(IS_VIDEO(DOWNLINK, .port = 80) && context.inspector->openings <= FLOWS_MAX_OPENINGS);
    }
    cr_expect(context.inspector->flows.count == 50 && context.counters[COUNT_FLOWS_EVICTED] == 451);
    session_end(&context, &session, PFCP_BY_TERMR);
    cr_expect(context.inspector->flows.count == 0 && context.inspector->openings == 0);
}

Test(detect, a_full_worker_still_leaves_a_session_some_flows)
{
    config.policy.worker_flows = 1;
    look_for_domain(0);
    for (uint16_t port = 1; port < 100; port++)
        REQUIRE(IS_VIDEO(UPLINK, .port = port, .data = GET("v.test")));
    cr_expect_eq(context.inspector->flows.count, FLOWS_GUARANTEED);
}

Test(detect, one_start_and_one_stop_are_reported_however_many_flows)
{
    look_for_domain(PFCP_ON_START | PFCP_ON_STOPT);
    SEND(UPLINK, .port = 80, .data = GET("v.test"));
    const struct detection *start = LIST_ITEM(context.records.first, struct record, link)->detection;
    cr_expect_str_eq(start->flow, "permit out 6 from 198.51.100.2/32 80 to 10.45.0.2/32 40000");
    cr_expect(start->pdr_id == 11 && strcmp(start->instance, "1") == 0);
    pass(9 * SECOND);
    SEND(UPLINK, .port = 81, .data = GET("v.test"));
    cr_assert_eq(MODIFY(0), PFCP_ACCEPTED);
    pass(9 * SECOND);
    EXPECT_REPORTS("1#0 START video");
    pass(MINUTE);
    SEND(DOWNLINK, .port = 80);
    EXPECT_REPORTS("1#1 STOPT 144/0 video; 1#2 START video");
}

Test(detect, applications_that_share_a_urr_start_and_stop_apart)
{
    use_policy("applications: [{id: a, domains: a.test}, {id: b, domains: b.test}]\n"
               "urrs: {id: 1, report: [start, stop], inactivity_time: 10s}\n"
               "rules: [{name: a, application: a, urrs: 1}, {name: b, application: b, urrs: 1}]\n"
               "rulebases: {name: both, rules: [a, b]}");
    cr_assert_eq(MODIFY(.update.pdrs = LIST(struct pfcp_pdr,
                                            {.id = PFCP_IS(UP), .activate_rules = NAMES(TEXT("both"))})),
                 PFCP_ACCEPTED);
    SEND(UPLINK, .port = 80, .data = GET("a.test"));
    pass(5 * SECOND);
    SEND(UPLINK, .port = 81, .data = GET("b.test"));
    pass(MINUTE);
    EXPECT_REPORTS("p1#0 START a; p1#1 START b; p1#2 STOPT 144/0 a; p1#3 STOPT 0/0 b");
}

Test(detect, reduced_information_is_the_id_alone)
{
    use_policy("applications: {id: video, domains: v.test}");
    look_for_video(PFCP_ON_START, PFCP_MEASURE_RADI);
    SEND(UPLINK, .port = 80, .data = GET("v.test"));
    struct pfcp_application_detection told =
        record_report(LIST_ITEM(context.records.first, struct record, link)).application.value;
    cr_expect(told.application_id.present && !told.instance_id.present && !told.flow.present &&
              !told.pdr_id.present);
}

Test(detect, at_the_backlogs_bound_the_latest_news_of_an_application_stands)
{
    struct list backlog = {0};

    look_for_domain(PFCP_ON_START | PFCP_ON_STOPT);
    for (int i = 0; i < 2; i++) {
        SEND(UPLINK, .port = 80, .data = GET("v.test"));
        pass(MINUTE);
    }
    LIST_FOR_EACH (record, context.records, struct record, link)
        records_add(&backlog, record_copy(record), true);
    records_free(&context.records);
    context.records = backlog;
    EXPECT_REPORTS("1#0 STOPT 144/0 video");
}

/* 5.2.1A.4 */
Test(detect, a_pfd_needs_each_of_its_properties_and_any_value_of_each)
{
    const char *more_flows = field("permit out tcp from any to 192.0.2.8 80"),
               *more_domains = formatted("%s%s", field("w.test"), field("http"));

    cr_assert_eq(provision("video", hex(formatted("a500 %s %s %04zx%s %04zx%s",
                                                  field("permit out tcp from 192.0.2.7 to assigned"),
                                                  field("v.test"), strlen(more_flows) / 2, more_flows,
                                                  strlen(more_domains) / 2, more_domains))),
                 PFCP_ACCEPTED);
    look_for_video(0, 0);
    cr_expect(IS_VIDEO(UPLINK, .remote = "192.0.2.7", .port = 80, .data = GET("w.test")) &&
              IS_VIDEO(UPLINK, .remote = "192.0.2.8", .port = 80, .data = GET("v.test")));
    cr_expect(!IS_VIDEO(UPLINK, .remote = "192.0.2.9", .port = 80, .data = GET("v.test")) &&
              !IS_VIDEO(UPLINK, .remote = "192.0.2.7", .port = 81, .data = GET("x.test")));
    resolve('w', 7);
    cr_expect_not(IS_VIDEO(UPLINK, .remote = "192.0.2.7", .port = 82), "That name is for HTTP alone.");
}

/* 6.2.5.3 */
Test(detect, an_application_stops_when_its_pfd_goes_and_not_when_another_changes)
{
    struct bytes contents = hex(formatted("0400 %s", field("v.test")));

    provision("video", contents);
    look_for_video(PFCP_ON_STOPT, 0);
    SEND(UPLINK, .port = 80, .data = GET("v.test"));
    provision("other", contents);
    provision("video", contents);
    cr_expect(IS_VIDEO(DOWNLINK, .port = 80));
    EXPECT_REPORTS("");
    provision("video", (struct bytes){0});
    EXPECT_REPORTS("1#0 STOPT 72/40 video");
    cr_expect_not(IS_VIDEO(DOWNLINK, .port = 80));
}

Test(detect, a_bad_pfd_is_refused_with_its_cause)
{
    struct bytes good = hex(formatted("1700 %s %s %s %s", field("permit out ip from any to any"),
                                      field("^http://a/"), field("a.test"), field("TLS_SNI")));

    cr_expect_eq(provision("a", hex("0000")), PFCP_MANDATORY_IE_INCORRECT);
    cr_expect_eq(provision("a", hex("0400 0009 61")), PFCP_MANDATORY_IE_INCORRECT);
    cr_expect_eq(provision("a", hex(formatted("0100 %s", field("deny")))), PFCP_MANDATORY_IE_INCORRECT);
    cr_expect_eq(provision("a", hex("0800 0001 61")), PFCP_SERVICE_NOT_SUPPORTED);
    cr_expect_eq(provision("a", hex(formatted("1400 %s %s", field("a.test"), field("TLS_SAN")))),
                 PFCP_SERVICE_NOT_SUPPORTED);
    cr_expect_eq(provision("", good), PFCP_MANDATORY_IE_INCORRECT);
    cr_expect_eq(context.policy->provisioned.count, 0);
    cr_expect_eq(provision("a", good), PFCP_ACCEPTED);
    for (int i = 0; i < 3000; i++) {
        provision("b", mutated(good));
        REQUIRE(policy_knows_application(context.policy, TEXT("a")));
    }
}

static uint8_t make_far(uint32_t id, const char *url, unsigned destination)
{
    struct pfcp_far far = {.id = PFCP_IS(id),
                           .action = PFCP_IS(PFCP_FORW),
                           .forwarding = PFCP_IS({.destination_interface = PFCP_IS(destination),
                                                  .redirect = PFCP_IS({PFCP_REDIRECT_URL, TEXT(url)})})};

    return id == UP ? MODIFY(.update.fars = PFCP_ARE(&far, 1)) : MODIFY(.create.fars = PFCP_ARE(&far, 1));
}

static void use_up_quota(void)
{
    cr_assert_eq(make_far(3, "http://p.test/", PFCP_ACCESS), PFCP_ACCEPTED);
    add_urr((struct pfcp_urr){.id = PFCP_IS(1), .volume_quota = TOTAL(0), .quota_far_id = PFCP_IS(3)});
}

/* With no flags if there is none. */
static struct tcp_segment answer_to(struct verdict verdict)
{
    const struct redirect_answer *answer = &context.inspector->answer;
    struct tcp_segment segment = {0};
    struct ip_packet ip;

    REQUIRE(verdict.dropped == DROP_REDIRECTED, "It is %d.", verdict.dropped);
    REQUIRE(!answer->way.far ||
            (answer->way.far->id == DOWN && ip_read((struct bytes){answer->packet, answer->length}, &ip) &&
             tcp_read(&ip, &segment)));
    return segment;
}

static const char *data_of(struct tcp_segment segment)
{
    return formatted("%.*s", (int)segment.data.length,
                     segment.data.length ? (const char *)segment.data.data : "");
}

Test(redirect, a_connection_is_accepted_answered_and_closed)
{
    make_far(UP, "p.test/top up", PFCP_CORE);
    struct tcp_segment accept = answer_to(SEND(UPLINK, .port = 80, .flags = TCP_SYN, .sequence = 7));
    cr_expect(accept.flags == (TCP_SYN | TCP_ACK) && accept.acknowledgment == 8);
    uint32_t next = accept.sequence + 1;
    cr_expect_eq(answer_to(SEND(UPLINK, .port = 80, .sequence = 8, .acknowledgment = next)).flags, 0);
    struct tcp_segment response =
        answer_to(SEND(UPLINK, .port = 80, .sequence = 8, .acknowledgment = next, .data = GET("a.test")));
    cr_expect(response.flags & TCP_FIN && response.sequence == next && response.acknowledgment == 40);
    EXPECT_CONTAINS(data_of(response), "HTTP/1.1 302 Found\r\nLocation: http://p.test/top%20up\r\n");
    struct tcp_segment last = answer_to(SEND(UPLINK, .port = 80, .flags = TCP_FIN | TCP_ACK, .sequence = 40,
                                             .acknowledgment = next + response.data.length + 1));
    cr_expect(last.flags == TCP_ACK && last.acknowledgment == 41);
    cr_expect(passes(UPLINK, 100) && SEND(UPLINK, .port = 443, .flags = TCP_SYN).far);
}

Test(redirect, on_a_connection_from_before_a_request_is_answered_and_an_upload_is_reset)
{
    use_up_quota();
    EXPECT_CONTAINS(data_of(answer_to(SEND(UPLINK, .port = 8080, .data = GET("a.test")))), " 302 ");
    cr_expect_eq(answer_to(SEND(UPLINK, .port = 80, .data = TEXT("more of a file"))).flags, TCP_RST);
    cr_expect_eq(answer_to(SEND(UPLINK, .port = 80, .flags = TCP_RST)).flags, 0);
}

Test(redirect, beyond_the_quota_only_dns_and_the_portal_pass)
{
    use_up_quota();
    cr_expect(!passes(UPLINK, 100) && !passes(DOWNLINK, 100) &&
              !SEND(UPLINK, .remote = "192.0.2.7", .port = 443).far);
    cr_expect_eq(SEND(UPLINK, .port = 53, .is_udp = true).far->id, UP);
    cr_expect_eq(resolve('p', 7).far->id, DOWN);
    cr_expect(SEND(UPLINK, .remote = "192.0.2.7", .port = 443).far &&
              SEND(DOWNLINK, .remote = "192.0.2.7", .port = 443).far);
    cr_expect(SEND(UPLINK, .remote = "192.0.2.7", .port = 80, .data = GET("p.test")).far &&
              !SEND(UPLINK, .remote = "192.0.2.7", .port = 22).far);
    EXPECT_CONTAINS(
        data_of(answer_to(SEND(UPLINK, .remote = "192.0.2.7", .port = 80, .data = GET("a.test")))), " 302 ");
    cr_expect_eq(answer_to(SEND(UPLINK, .port = 80, .data = GET("p.test"))).flags, TCP_RST,
                 "A Host field proves nothing.");
    use_policy("portal_subnets: " SERVER "\ndns_servers: 192.0.2.53");
    cr_expect(SEND(UPLINK, .port = 80, .flags = TCP_SYN).far &&
              !SEND(UPLINK, .remote = "192.0.2.9", .port = 53, .is_udp = true).far);
}

Test(redirect, a_portal_whose_address_the_ue_already_knew_is_reached_at_the_second_try)
{
    make_far(UP, "http://p.test/", PFCP_CORE);
    uint32_t next = answer_to(SEND(UPLINK, .port = 80, .flags = TCP_SYN)).sequence + 1;
    EXPECT_CONTAINS(
        data_of(answer_to(SEND(UPLINK, .port = 80, .acknowledgment = next, .data = GET("p.test")))), " 302 ");
    cr_expect(SEND(UPLINK, .port = 80, .ue_port = 5, .flags = TCP_SYN).far);
}

/* TS 29.244 C.2.1.1 */
Test(redirect, the_pdrs_own_far_redirects_once_the_last_quota_is_gone)
{
    add_urr((struct pfcp_urr){.id = PFCP_IS(1), .volume_quota = TOTAL(0)});
    make_far(UP, "http://p.test/", PFCP_CORE);
    EXPECT_CONTAINS(data_of(answer_to(SEND(UPLINK, .port = 80, .data = GET("a.test")))), " 302 ");
    cr_expect(!passes(UPLINK, 100) && !passes(DOWNLINK, 100));
    cr_expect(SEND(UPLINK, .port = 53, .is_udp = true).far && resolve('p', 7).far &&
              SEND(DOWNLINK, .remote = "192.0.2.7", .port = 80).far);
}

Test(redirect, a_url_that_would_break_the_response_is_refused_and_the_longest_fits)
{
    cr_expect_eq(make_far(UP, "http://p.test/\r\nSet-Cookie: a", PFCP_CORE), PFCP_RULE_FAILURE);
    cr_expect_eq(make_far(UP, formatted("http://p.test/%01011d", 0), PFCP_CORE), PFCP_RULE_FAILURE);
    cr_assert_eq(make_far(UP, formatted("http://p.test/%01010d", 0), PFCP_CORE), PFCP_ACCEPTED);
    EXPECT_CONTAINS(data_of(answer_to(SEND(UPLINK, .port = 80, .data = GET("a.test")))), "close\r\n\r\n");
}

Test(redirect, answers_to_one_session_are_limited)
{
    use_up_quota();
    for (int i = 0; i < 1000; i++)
        SEND(UPLINK, .port = 80, .data = GET("a.test"));
    cr_expect_eq(context.counters[COUNT_REDIRECTS], 400);
}
