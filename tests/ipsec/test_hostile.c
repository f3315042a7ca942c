/* What a stranger can send, and what a peer that has the keys can. */
#include "ipsec/ike_state.h"
#include "tests/ipsec/pair.h"

TestSuite(ike_hostile, .fini = pair_free);

static uint64_t drops(const struct side *side, enum ipsec_drop reason)
{
    return side_status(side).counters.drops[reason];
}

static uint64_t all_drops(const struct side *side)
{
    uint64_t sum = 0;

    for (int reason = 0; reason < IPSEC_DROP_COUNT; reason++)
        sum += drops(side, reason) + side->esp.counters.drops[reason];
    return sum;
}

static struct bytes kept(struct bytes bytes)
{
    return (struct bytes){memcpy(scratch(bytes.length), bytes.data, bytes.length), bytes.length};
}

/* A's first message, before it goes on to connect. */
static struct bytes connect_and_keep_opening(void)
{
    pair_start("", "");
    pair_run(0);
    struct bytes opening = kept(pair.a.last_ike);
    pair_run(100 * MILLISECOND);
    return opening;
}

static void inject_with_new_spi(struct bytes opening)
{
    uint64_t spi = draw() | 1;

    memcpy((uint8_t *)opening.data, &spi, sizeof spi);
    side_inject(&pair.b, opening);
}

static struct ike_payloads payloads_of(struct bytes wire)
{
    struct ike_header header;
    struct ike_payloads payloads;

    REQUIRE(ike_read_header(wire, &header), "header");
    struct bytes chain = {wire.data + IKE_HEADER_SIZE, wire.length - IKE_HEADER_SIZE};
    REQUIRE(ike_read_payloads(header.first_payload, chain, &payloads), "chain");
    return payloads;
}

static void expect_undisturbed(void)
{
    pair_talk(10 * SECOND, SECOND);
    pair_expect_settled();
    cr_expect(side_status(&pair.a).counters.connects == 1 && side_status(&pair.b).counters.connects == 1);
}

Test(ike_hostile, a_blind_flood_gets_cookies_and_the_true_peer_still_gets_in)
{
    struct bytes opening = connect_and_keep_opening();

    for (int i = 0; i < 500; i++)
        inject_with_new_spi(opening);
    cr_expect_eq(side_status(&pair.b).half_open, IKE_COOKIE_THRESHOLD);
    cr_expect_eq(side_status(&pair.b).counters.cookies, 500 - IKE_COOKIE_THRESHOLD);
    expect_undisturbed();

    side_kill(&pair.a);
    side_revive(&pair.a);
    pair_run(100 * MILLISECOND);
    cr_expect(side_status(&pair.a).is_up);
    cr_expect_eq(side_status(&pair.b).counters.cookies, 501 - IKE_COOKIE_THRESHOLD);
    pair_run(IKE_HALF_OPEN_TIME);
    cr_expect_eq(side_status(&pair.b).half_open, 0);
}

static struct bytes with_cookie(struct bytes opening, struct bytes cookie, struct ike_writer *writer)
{
    struct ike_header header;

    ike_read_header(opening, &header);
    ike_write_header(writer, &header);
    ike_write_notify(writer, NOTIFY_COOKIE, cookie);
    ike_end_payload(writer);
    writer->buffer[IKE_HEADER_SIZE] = header.first_payload;
    write_from(&writer->out, opening.data + IKE_HEADER_SIZE, opening.length - IKE_HEADER_SIZE);
    return ike_end_message(writer, 0);
}

Test(ike_hostile, a_flood_that_returns_cookies_is_bounded_in_number_and_rate)
{
    struct bytes opening = connect_and_keep_opening();
    struct ike_writer writer;

    for (int i = 0; i < 200; i++) {
        inject_with_new_spi(opening);
        struct ike_payloads answer = payloads_of(pair.b.last_ike);
        side_inject(&pair.b, with_cookie(opening, ike_find_notify(&answer, NOTIFY_COOKIE).data, &writer));
    }
    cr_expect_eq(side_status(&pair.b).half_open, IKE_MAX_HALF_OPEN);
    cr_expect_geq(drops(&pair.b, IPSEC_DROP_THROTTLED), 170);

    uint64_t cookies = side_status(&pair.b).counters.cookies;
    side_inject(&pair.b, with_cookie(opening, (struct bytes){scratch(32), 32}, &writer));
    cr_expect_eq(side_status(&pair.b).counters.cookies, cookies + 1);
    expect_undisturbed();
}

Test(ike_hostile, whatever_is_changed_in_a_protected_message_is_counted_and_does_nothing)
{
    static const char *const suites[] = {"", "ike: aes256-sha256-x25519, esp: aes256-sha256",
                                         "esp: aes128gcm16"};

    for (int suite = 0; suite < 3; suite++, pair_free()) {
        const char *keys = suites[suite];
        pair_connect(keys, keys);
        pair.is_cut = true;
        side_send(&pair.a, bytes_of_text("not yet seen"));
        ike_rekey(pair.a.ike, PROTOCOL_IKE, pair.now);
        pair_run(0);
        struct bytes ike = kept(pair.a.last_ike), esp = kept(pair.a.last_esp);
        for (int i = 0; i < 10000; i++) {
            struct bytes original = i % 2 ? ike : esp, changed = mutated(original);
            uint64_t before = all_drops(&pair.b);
            if (bytes_equal(changed, original))
                continue;
            if (i % 2)
                side_inject(&pair.b, changed);
            else
                esp_tunnel_receive(&pair.b.esp, changed, 0, pair.now);
            REQUIRE(all_drops(&pair.b) == before + 1, "%s", hex_of(changed));
        }
        cr_expect(pair.b.delivered == 0 && side_status(&pair.b).counters.ike_rekeys == 0);
        esp_tunnel_receive(&pair.b.esp, esp, 0, pair.now);
        pair.is_cut = false;
        expect_undisturbed();
    }
}

Test(ike_hostile, changed_openings_and_their_answers_disturb_no_tunnel)
{
    struct bytes opening = connect_and_keep_opening();

    for (int i = 0; i < 5000; i++) {
        side_inject(&pair.b, mutated(opening));
        side_inject(&pair.a, mutated(pair.b.last_ike));
        /* So that the half-open SAs expire, and the next are looked at without a cookie. */
        if (i % 10 == 0)
            pair_run(IKE_HALF_OPEN_TIME);
    }
    expect_undisturbed();
}

Test(ike_hostile, a_replay_gets_the_same_answer_or_none_and_is_counted)
{
    struct bytes opening = connect_and_keep_opening();
    struct bytes auth = kept(pair.a.last_ike), answer = kept(pair.b.last_ike);

    side_inject(&pair.b, opening);
    side_inject(&pair.b, auth);
    cr_expect(bytes_equal(pair.b.last_ike, answer));
    ike_rekey(pair.a.ike, PROTOCOL_ESP, pair.now);
    pair_run(SECOND);
    side_inject(&pair.b, auth);
    side_inject(&pair.a, answer);
    cr_expect(drops(&pair.b, IPSEC_DROP_REPLAYED) == 3 && drops(&pair.a, IPSEC_DROP_REPLAYED) == 2);
    cr_expect_eq(side_status(&pair.b).half_open, 0);
    expect_undisturbed();
}

Test(ike_hostile, a_forged_refusal_does_not_stop_the_true_answer)
{
    struct ike_header header;
    struct ike_writer writer;

    pair_start("", "");
    pair_run(0);
    ike_read_header(pair.a.last_ike, &header);
    header.flags = IKE_FLAG_RESPONSE;
    ike_write_header(&writer, &header);
    ike_write_notify(&writer, NOTIFY_NO_PROPOSAL_CHOSEN, (struct bytes){0});
    side_inject(&pair.a, ike_end_message(&writer, 0));
    pair_run(10 * MILLISECOND);
    expect_undisturbed();
}

Test(ike_hostile, an_unprotected_deletion_and_an_oversized_message_are_dropped)
{
    struct ike_writer writer;

    pair_connect("", "");
    struct ike_status status = side_status(&pair.a);
    ike_write_header(&writer, &(struct ike_header){.spis = {status.ike_spis[0], status.ike_spis[1]},
                                                   .exchange = IKE_INFORMATIONAL,
                                                   .flags = IKE_FLAG_INITIATOR,
                                                   .id = 2});
    ike_write_delete(&writer, PROTOCOL_IKE, NULL, 0);
    side_inject(&pair.b, ike_end_message(&writer, 0));
    side_inject(&pair.b, (struct bytes){scratch(IKE_MAX_RECEIVED + 1), IKE_MAX_RECEIVED + 1});
    cr_expect(drops(&pair.b, IPSEC_DROP_FORGED) == 1 && drops(&pair.b, IPSEC_DROP_OVERSIZED) == 1);
    expect_undisturbed();
}

/* Opens the side's last message with its own keys, changes the payloads, and seals it again. */
static struct bytes tampered(const struct side *side, struct ike_writer *writer)
{
    struct ike_payloads outer = payloads_of(side->last_ike);
    uint8_t buffer[IKE_MAX_SENT];
    struct writer chain = writer_of(buffer, sizeof buffer);
    struct ike_header header;

    ike_read_header(side->last_ike, &header);
    struct ike_sa *sa = ike_sa_find(side->ike, header.spis[!(header.flags & IKE_FLAG_INITIATOR)]);
    if (!sa || !outer.encrypted.data)
        return (struct bytes){0};
    struct cipher_key *key = &sa->keys.sending[sa->role];
    REQUIRE(!encrypted_open(&sa->suite, key, side->last_ike, outer.encrypted, &chain), "open");
    ike_write_header(writer, &header);
    encrypted_begin(writer, &sa->suite, key, ++sa->sealed);
    writer->buffer[IKE_HEADER_SIZE] = outer.first_encrypted;
    write_bytes(&writer->out, chain.length ? mutated(writer_bytes(&chain)) : writer_bytes(&chain));
    return encrypted_end(writer, &sa->suite, key);
}

Test(ike_hostile, nonsense_behind_the_encryption_breaks_nothing_for_good)
{
    struct ike_writer writer;

    pair_start("", "");
    for (int i = 0; i < 3000; i++) {
        if (i % 50 == 0) {
            side_kill(&pair.a);
            side_revive(&pair.a);
        }
        if (i % 4 == 0)
            ike_rekey(draw_below(2) ? pair.a.ike : pair.b.ike, draw_below(2) ? PROTOCOL_IKE : PROTOCOL_ESP,
                      pair.now);
        pair_run(i % 10 == 9 ? 5 * SECOND : draw_below(2) * pair.delay);
        struct side *side = draw_below(2) ? &pair.a : &pair.b;
        if (side->last_ike.data)
            side_inject(side->other, tampered(side, &writer));
    }
    pair_run(MINUTE);
    ike_rekey(pair.a.ike, PROTOCOL_ESP, pair.now);
    ike_rekey(pair.b.ike, PROTOCOL_ESP, pair.now);
    pair_run(MINUTE);
    cr_expect(side_status(&pair.a).is_up && side_status(&pair.b).is_up);
    cr_expect_gt(side_status(&pair.b).counters.failures, 50);
}
