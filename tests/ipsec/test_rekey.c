#include "tests/ipsec/pair.h"

TestSuite(rekey, .fini = pair_free);

static void expect_unbroken(void)
{
    pair_expect_settled();
    REQUIRE(side_status(&pair.a).counters.connects == 1 && side_status(&pair.b).counters.connects == 1,
            "down");
    REQUIRE(side_status(&pair.a).counters.failures + side_status(&pair.b).counters.failures == 0, "%s%s",
            side_status(&pair.a).last_error.text, side_status(&pair.b).last_error.text);
}

Test(rekey, by_time_from_either_side)
{
    const char *keys = "rekey: {ike: 5s, esp: 1s}";

    for (int side = 0; side < 2; side++, pair_free()) {
        pair_connect(side ? "" : keys, side ? keys : "");
        pair_talk(51 * SECOND, 20 * MILLISECOND);
        struct ike_counters counters = side_status(&pair.b).counters;
        cr_expect(counters.child_rekeys >= 50 && counters.child_rekeys <= 57, "%lu", counters.child_rekeys);
        cr_expect(counters.ike_rekeys >= 10 && counters.ike_rekeys <= 11, "%lu", counters.ike_rekeys);
        cr_expect(pair.a.delivered == pair.b.sent && pair.b.delivered == pair.a.sent);
        cr_expect_leq(pair.a.esp.sas.count, 8);
    }
}

Test(rekey, by_packets_in_either_direction)
{
    for (int side = 0; side < 2; side++, pair_free()) {
        pair_connect("rekey: {packets: 100}", "");
        for (int i = 0; i < 550; i++, pair_run(10 * MILLISECOND))
            side_send(side ? &pair.a : &pair.b, bytes_of_text("packet"));
        cr_expect_eq(side_status(&pair.a).counters.child_rekeys, 5);
        expect_unbroken();
    }
}

/* Each bit is one rekey that begins at the same instant: A's child SA and IKE SA, then B's. */
static void rekey_together(unsigned which)
{
    for (unsigned bit = 0; bit < 4; bit++)
        if (which >> bit & 1)
            ike_rekey(bit < 2 ? pair.a.ike : pair.b.ike, bit % 2 ? PROTOCOL_IKE : PROTOCOL_ESP, pair.now);
}

Test(rekey, every_collision_leaves_one_sa_of_each_kind_and_loses_no_packet)
{
    pair_connect("", "");
    for (unsigned round = 0; round < 150; round++) {
        struct ike_status before = side_status(&pair.a);
        unsigned which = round % 15 + 1;
        pair.ike_jitter = round < 45 ? 0 : 10 * MILLISECOND;
        rekey_together(which);
        pair_talk(60 * MILLISECOND, MILLISECOND / 2);
        pair_talk(4 * SECOND, 50 * MILLISECOND);
        expect_unbroken();
        struct ike_status after = side_status(&pair.a);
        REQUIRE((after.spi_in != before.spi_in) == !!(which & 5), "round %u", round);
        REQUIRE((after.ike_spis[0] != before.ike_spis[0]) == !!(which & 10), "round %u", round);
    }
}

Test(rekey, nor_is_one_lost_when_ike_messages_are)
{
    const char *keys = "retransmit: {timeout: 20ms, retries: 20}";

    pair_connect(keys, keys);
    pair.ike_jitter = 30 * MILLISECOND;
    for (unsigned round = 0; round < 60; round++) {
        pair.ike_loss = 20;
        for (int i = 0; i < 10; i++) {
            rekey_together(draw_below(16));
            pair_talk(draw_below(100) * MILLISECOND, 10 * MILLISECOND);
        }
        pair.ike_loss = 0;
        pair_talk(40 * SECOND, SECOND / 2);
        expect_unbroken();
    }
}

Test(rekey, an_sa_that_cannot_be_rekeyed_is_not_used_beyond_its_life)
{
    pair_connect("esp: aes256gcm16-x25519, rekey: {esp: 100s}", "esp: aes256gcm16");
    uint32_t first = side_status(&pair.a).spi_in;
    pair_talk(129 * SECOND, SECOND);
    struct ike_status status = side_status(&pair.a);
    cr_expect(status.spi_in == first && pair.b.delivered == pair.a.sent);
    EXPECT_CONTAINS(status.last_error.text, "no proposal for the child SA");
    pair_run(5 * SECOND);
    cr_expect(side_status(&pair.a).is_up && side_status(&pair.a).spi_in != first);
}
