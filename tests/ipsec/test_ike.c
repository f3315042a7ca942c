/* Setting up, failing, and recovering. The end-to-end tests do the same against strongSwan. */
#include "tests/ipsec/pair.h"

TestSuite(ike, .fini = pair_free);

#define EXPECT_ERROR(side, part) EXPECT_CONTAINS(formatted("%s", side_status(side).last_error.text), part)

static void expect_traffic(void)
{
    pair.a.sent = pair.b.sent = pair.a.delivered = pair.b.delivered = 0;
    pair_talk(10 * MILLISECOND, MILLISECOND);
    pair_expect_settled();
}

static void expect_nothing_passes(void)
{
    pair_run(100 * MILLISECOND);
    pair_talk(10 * MILLISECOND, MILLISECOND);
    cr_expect(!side_status(&pair.a).is_up && !side_status(&pair.b).is_up);
    cr_expect(!pair.a.last_esp.data && !pair.b.last_esp.data);
    cr_expect_eq(pair.a.esp.counters.drops[IPSEC_DROP_NO_SA], pair.a.sent);
}

Test(ike, every_algorithm_connects_and_rekeys)
{
    static const char *const suites[] = {
        "aes256-sha256-prfsha256-modp2048", "aes128-sha384-prfsha384-modp3072",
        "aes192-sha512-prfsha512-ecp384",   "aes128gcm16-prfsha256-ecp256",
        "aes192gcm16-prfsha384-ecp521",     "aes256gcm16-prfsha512-modp4096",
        "chacha20poly1305-prfsha256-x25519"};

    for (size_t i = 0; i < COUNT_OF(suites); i++, pair_free()) {
        const char *keys = formatted("ike: %s, esp: %s", suites[i], suites[i]);
        pair_connect(keys, keys);
        cr_expect_str_eq(suite_text(&(struct suite[]){side_status(&pair.b).ike_suite}[0]).text, suites[i]);
        ike_rekey(pair.b.ike, PROTOCOL_IKE, pair.now);
        ike_rekey(pair.b.ike, PROTOCOL_ESP, pair.now);
        expect_traffic();
        cr_expect_str_eq(side_status(&pair.a).esp_suite.group->name, strrchr(suites[i], '-') + 1);
    }
}

Test(ike, the_default_is_modern_and_prefers_pfs_but_serves_a_peer_without)
{
    pair_connect("", "");
    ike_rekey(pair.a.ike, PROTOCOL_ESP, pair.now);
    expect_traffic();
    struct ike_status status = side_status(&pair.a);
    cr_expect_str_eq(suite_text(&status.ike_suite).text, "aes256gcm16-prfsha256-x25519");
    cr_expect_str_eq(suite_text(&status.esp_suite).text, "aes256gcm16-x25519");
    cr_expect(!status.is_encapsulated && status.peer_port == IKE_PORT);

    pair_free();
    pair_connect("", "esp: chacha20poly1305");
    ike_rekey(pair.a.ike, PROTOCOL_ESP, pair.now);
    expect_traffic();
    cr_expect(side_status(&pair.a).counters.child_rekeys == 1 && !side_status(&pair.a).esp_suite.group);
}

Test(ike, a_wrong_guess_of_the_group_is_corrected_in_each_exchange)
{
    pair_connect("ike: aes256-sha256-x25519-ecp256, esp: aes256-sha256-x25519-ecp384",
                 "ike: aes256-sha256-ecp256, esp: aes256-sha256-ecp384");
    ike_rekey(pair.a.ike, PROTOCOL_ESP, pair.now);
    pair_talk(200 * MILLISECOND, MILLISECOND);
    pair_expect_settled();
    struct ike_status status = side_status(&pair.a);
    cr_expect_str_eq(status.ike_suite.group->name, "ecp256");
    cr_expect_str_eq(status.esp_suite.group->name, "ecp384");
    cr_expect_eq(status.counters.failures, 0);
}

Test(ike, a_wrong_key_is_refused_and_both_say_so)
{
    pair.b.psk = "open sesame\n";
    pair_start("", "");
    expect_nothing_passes();
    EXPECT_ERROR(&pair.a, "the pre-shared key is wrong");
    EXPECT_ERROR(&pair.b, "the pre-shared key is wrong");
}

Test(ike, names_identify_in_any_letter_case)
{
    pair_connect("local_id: UPF.example, peer_id: smf@example.org",
                 "peer_id: '@upf.example', local_id: smf@example.org");
    pair_free();
    pair_connect("local_id: 'keyid:up', peer_id: '2001:db8::2'",
                 "peer_id: 'keyid:up', local_id: '2001:db8::2'");
}

Test(ike, a_wrong_identity_is_refused_by_either_side)
{
    pair_start("local_id: upf.example", "");
    expect_nothing_passes();
    EXPECT_ERROR(&pair.b, "identity is \"upf.example\", but peer_id is 203.0.113.1");

    pair_free();
    pair_start("peer_id: smf.example", "");
    expect_nothing_passes();
    EXPECT_ERROR(&pair.a, "identity is 203.0.113.2, but peer_id is \"smf.example\"");
    EXPECT_ERROR(&pair.b, "AUTHENTICATION_FAILED");
}

Test(ike, proposals_that_do_not_match_are_named)
{
    pair_start("ike: aes256-sha256-modp2048", "ike: aes128gcm16-prfsha256-x25519");
    expect_nothing_passes();
    pair_run(MINUTE);
    EXPECT_ERROR(&pair.a,
                 "no proposal for the IKE SA (NO_PROPOSAL_CHOSEN) of: aes256-prfsha256-sha256-modp2048");
    EXPECT_ERROR(&pair.b, "has aes256-prfsha256-sha256-modp2048; Ringway has aes128gcm16-prfsha256-x25519");

    pair_free();
    pair_start("esp: aes256-sha256", "esp: aes128gcm16");
    expect_nothing_passes();
    EXPECT_ERROR(&pair.a, "no proposal for the child SA (NO_PROPOSAL_CHOSEN) of: aes256-sha256");
    EXPECT_ERROR(&pair.b, "the peer has aes256-sha256-noesn; Ringway has aes128gcm16");
}

Test(ike, selectors_that_do_not_match_are_named)
{
    pair_start("peer_subnet: 172.20.9.0/24", "");
    expect_nothing_passes();
    EXPECT_ERROR(&pair.a, "(TS_UNACCEPTABLE): local_subnet 172.20.0.1/32, peer_subnet 172.20.9.0/24");
    EXPECT_ERROR(&pair.b, "wants 172.20.9.0/24 to 172.20.0.1/32; local_subnet is 172.20.0.2/32");
}

Test(ike, selectors_narrow_to_what_both_allow)
{
    pair_connect("local_subnet: [172.20.0.0/24, 'fd00::/64'], peer_subnet: [0.0.0.0/0, '::/0']",
                 "local_subnet: 172.20.0.0/30, peer_subnet: 172.20.0.0/16");
    struct ike_status status = side_status(&pair.a);
    cr_expect_str_eq(selectors_text(&status.local).text, "172.20.0.0/24");
    cr_expect_str_eq(selectors_text(&status.peer).text, "172.20.0.0/30");
    expect_traffic();
    pair.b.inner = address("172.20.0.4");
    side_send(&pair.a, bytes_of_text("beyond"));
    cr_expect_eq(pair.a.esp.counters.drops[IPSEC_DROP_NO_SA], 1);
}

Test(ike, the_largest_datagrams_pass_in_both_families)
{
    static const char *const v6[] = {"local_subnet: 'fd00::1', peer_subnet: 'fd00::2', mtu: 1280",
                                     "local_subnet: 'fd00::2', peer_subnet: 'fd00::1'"};
    uint8_t *payload = scratch(65507);

    for (size_t i = 0; i < 65507; i++)
        payload[i] = (uint8_t)draw();
    for (int family = 0; family < 2; family++, pair_free()) {
        pair_connect(family ? v6[0] : "mtu: 1280", family ? v6[1] : "");
        for (size_t length = 1220; length <= 65507; length = length == 1260 ? 65500 : length + 1) {
            side_send(&pair.a, (struct bytes){payload, length});
            pair_run(pair.delay);
            REQUIRE(bytes_equal(pair.b.last_payload, (struct bytes){payload, length}), "%zu", length);
            REQUIRE(pair.a.last_esp.length <= 1280 + 8 + 8 + 5 + 16, "%zu", pair.a.last_esp.length);
        }
    }
}

Test(ike, it_connects_over_a_link_that_loses_half)
{
    pair_start("", "");
    pair.ike_loss = 50;
    for (int second = 0; second < 1000 && !(side_status(&pair.a).is_up && side_status(&pair.b).is_up);
         second++)
        pair_run(SECOND);
    pair.ike_loss = 0;
    pair_run(MINUTE);
    expect_traffic();
}

Test(ike, attempts_back_off_up_to_the_limit_and_go_on)
{
    nanos last = 0, gap = 0;

    pair.b.psk = "another";
    pair_start("max_backoff: 8s", "");
    for (uint64_t attempts = 0; attempts < 9; pair_run(10 * MILLISECOND)) {
        if (side_status(&pair.a).counters.failures == attempts)
            continue;
        REQUIRE(attempts < 2 || attempts > 5 || pair.now - last > gap, "attempt %lu", attempts);
        gap = pair.now - last;
        last = pair.now;
        attempts++;
    }
    cr_expect(gap >= 5900 * MILLISECOND && gap <= 8100 * MILLISECOND);
}

Test(ike, a_dead_peer_is_found_and_its_return_too)
{
    pair_connect("", "");
    side_kill(&pair.b);
    pair_run(17 * SECOND);
    cr_expect(side_status(&pair.a).is_up);
    pair_run(2 * SECOND);
    cr_expect(!side_status(&pair.a).is_up);
    EXPECT_ERROR(&pair.a, "the peer is dead");
    pair_run(HOUR);
    EXPECT_ERROR(&pair.a, "203.0.113.2 gives no answer to IKE_SA_INIT");
    side_revive(&pair.b);
    pair_run(21 * SECOND);
    expect_traffic();
    cr_expect_str_empty(side_status(&pair.a).last_error.text);
}

Test(ike, a_tunnel_with_traffic_is_not_probed)
{
    pair_connect("", "");
    const char *before = hex_of(pair.a.last_ike);
    pair_talk(MINUTE, SECOND);
    cr_expect_str_eq(hex_of(pair.a.last_ike), before);
}

Test(ike, initial_contact_ends_the_sas_of_before_a_restart)
{
    pair_connect("", "dpd_interval: off");
    side_kill(&pair.a);
    side_revive(&pair.a);
    pair_run(100 * MILLISECOND);
    expect_traffic();
}

Test(ike, leaving_tells_the_peer_at_once)
{
    pair_connect("", "");
    ike_leave(pair.a.ike, pair.now);
    cr_expect_eq(pair.a.esp.sas.count, 0);
    side_kill(&pair.a);
    pair_run(2 * pair.delay);
    cr_expect(!side_status(&pair.b).is_up);
    pair_run(MINUTE);
    cr_expect_eq(pair.b.esp.sas.count, 0);
}

Test(ike, both_may_initiate_at_once)
{
    for (int round = 0; round < 50; round++, pair_free()) {
        pair_start("", "initiate: true");
        pair.ike_jitter = 5 * MILLISECOND;
        pair_run(100 * MILLISECOND);
        pair_talk(MINUTE, SECOND);
        REQUIRE(pair.a.delivered == pair.b.sent && pair.b.delivered == pair.a.sent, "round %d", round);
        REQUIRE(side_status(&pair.a).ike_sas == side_status(&pair.b).ike_sas, "round %d", round);
    }
}

Test(ike, a_nat_is_traversed_kept_open_and_followed)
{
    pair.a.nat_shift = 1000;
    pair_connect("", "");
    expect_traffic();
    cr_expect(side_status(&pair.a).is_behind_nat && !side_status(&pair.b).is_behind_nat);
    cr_expect_eq(side_status(&pair.b).peer_port, 5500);
    ike_rekey(pair.b.ike, PROTOCOL_IKE, pair.now);
    pair_run(61 * SECOND);
    cr_expect(pair.a.keepalives == 3 && pair.b.keepalives == 0);

    for (pair.a.nat_shift = 2000; pair.a.nat_shift <= 3000; pair.a.nat_shift += 1000) {
        side_send(&pair.a, bytes_of_text("from a new port"));
        pair_run(2 * pair.delay);
        expect_traffic();
        cr_expect_eq(side_status(&pair.b).peer_port, IKE_NAT_PORT + pair.a.nat_shift);
    }
}

Test(ike, either_side_can_ask_for_udp_encapsulation)
{
    for (int side = 0; side < 2; side++, pair_free()) {
        pair_connect(side ? "" : "udp_encapsulation: true", side ? "udp_encapsulation: true" : "");
        expect_traffic();
        cr_expect(side_status(&pair.a).is_encapsulated && side_status(&pair.b).is_encapsulated);
    }
}
