#include <netinet/in.h>

#include "core/secret.h"
#include "ipsec/encrypted.h"
#include "tests/ipsec/pair.h"

static void set_up(void)
{
    struct error error;

    REQUIRE(cipher_init(&error), "%s", error.text);
}

TestSuite(esp, .init = set_up, .fini = pair_free);

#define RFC_7634_KEY "808182838485868788898a8b8c8d8e8f909192939495969798999a9b9c9d9e9f a0a1a2a3"
#define RFC_7634_PING                                                                                      \
    "45000054a6f200004001e778c6336405c000020508005b7a3a080000553bec100007362708090a0b0c0d0e0f101112131415" \
    "161718191a1b1c1d1e1f202122232425262728292a2b2c2d2e2f3031323334353637"

/* It opens what it seals. */
static struct esp_sa *looped_sa(const char *cipher, const char *integrity)
{
    struct esp_sa *sa = scratch(sizeof *sa);

    sa->suite.cipher = algorithm_named(bytes_of_text(cipher));
    sa->suite.integrity = algorithm_named(bytes_of_text(integrity));
    memcpy(sa->key_in.cipher, hex(RFC_7634_KEY).data, CIPHER_MAX_KEY);
    sa->key_out = sa->key_in;
    return sa;
}

static enum ipsec_drop pass_numbered(struct esp_sa *sa, uint32_t sequence)
{
    uint8_t sealed[128], opened[128], next_header;
    struct writer packet = writer_of(sealed, sizeof sealed), inner = writer_of(opened, sizeof opened);

    sa->sent = sequence - 1;
    REQUIRE(esp_seal(sa, IPPROTO_IPIP, bytes_of_text("inner"), &packet), "seal");
    return esp_open(sa, writer_bytes(&packet), &next_header, &inner);
}

Test(esp, opens_the_example_of_rfc_7634)
{
    struct writer inner = scratch_writer(200);
    uint8_t next_header;

    cr_assert_not(esp_open(looped_sa("chacha20poly1305", ""),
                           hex("01020304 00000005 1011121314151617 24039428b97f417e3c13753a4f05087b"
                               "67c352e6a7fab1b982d466ef407ae5c614ee8099d52844eb61aa95dfab4c02f7"
                               "2aa71e7c4c4f64c9befe2facc638e8f3cbec163fac469b502773f6fb94e664da"
                               "9165b82829f641e0 76aaa8266b7fb0f7b11b369907e1ad43"),
                           &next_header, &inner));
    cr_expect_eq(next_header, IPPROTO_IPIP);
    EXPECT_BYTES(writer_bytes(&inner), RFC_7634_PING);
}

Test(esp, the_encrypted_payload_is_that_of_rfc_7634)
{
    struct esp_sa *sa = looped_sa("chacha20poly1305", "");
    struct ike_writer writer;

    ike_write_header(&writer, &(struct ike_header){.spis = {0xc0c1c2c3c4c5c6c7, 0xd0d1d2d3d4d5d6d7},
                                                   .exchange = IKE_INFORMATIONAL,
                                                   .id = 9});
    encrypted_begin(&writer, &sa->suite, &sa->key_out, 0x1011121314151617);
    ike_write_notify(&writer, 0x4001, hex("0000000a"));
    EXPECT_BYTES(encrypted_end(&writer, &sa->suite, &sa->key_out),
                 "c0c1c2c3c4c5c6c7 d0d1d2d3d4d5d6d7 2e202500 00000009 00000045 29000029 1011121314151617"
                 "610394701f8d017f7c12924889 6b71bfe25236efd7cdc67066906315b2");
}

Test(esp, the_window_agrees_with_a_plain_list_of_all_that_was_seen)
{
    struct esp_sa *sa = looped_sa("chacha20poly1305", "");
    bool *seen = scratch(4 << 20);
    uint32_t highest = ESP_WINDOW * 2;

    REQUIRE(!pass_numbered(sa, highest), "first");
    seen[highest] = true;
    for (int i = 0; i < 30000; i++) {
        uint32_t sequence =
            draw_below(20) ? highest + 8 - draw_below(ESP_WINDOW + 80) : highest + draw_below(2 * ESP_WINDOW);
        bool is_fresh = !seen[sequence] && sequence + ESP_WINDOW > highest;
        REQUIRE(pass_numbered(sa, sequence) == (is_fresh ? IPSEC_ACCEPTED : IPSEC_DROP_REPLAYED), "%u",
                sequence);
        seen[sequence] = true;
        highest = MAX(highest, sequence);
    }
}

Test(esp, the_last_sequence_number_is_used_and_none_after_it)
{
    struct esp_sa *sa = looped_sa("aes128", "sha256");
    struct writer packet = scratch_writer(128);

    cr_expect_eq(pass_numbered(sa, UINT32_MAX), IPSEC_ACCEPTED);
    cr_expect_not(esp_seal(sa, IPPROTO_IPIP, bytes_of_text("inner"), &packet));
    cipher_rest(&sa->key_in);
    cipher_rest(&sa->key_out);
}

/* Seals any bytes with A's SA, and returns what B drops them for. */
static enum ipsec_drop smuggle(uint8_t next_header, struct bytes inner)
{
    struct esp_counters before = pair.b.esp.counters;
    uint8_t buffer[256];
    struct writer packet = writer_of(buffer, sizeof buffer);

    REQUIRE(esp_seal(LIST_ITEM(pair.a.esp.sas.last, struct esp_sa, link), next_header, inner, &packet),
            "seal");
    esp_tunnel_receive(&pair.b.esp, writer_bytes(&packet), 0, pair.now);
    for (int reason = 0; reason < IPSEC_DROP_COUNT; reason++)
        if (pair.b.esp.counters.drops[reason] > before.drops[reason])
            return reason;
    return IPSEC_ACCEPTED;
}

static struct bytes fragment(unsigned id, unsigned offset, bool has_more, const char *data)
{
    return hex(formatted("4500%04zx %04x%04x 40110000 ac140001 ac140002 %s", 20 + hex(data).length, id,
                         offset / 8 | (has_more ? 0x2000 : 0), data));
}

Test(esp, selectors_are_checked_after_decryption)
{
    pair_connect("", "");
    cr_expect_eq(smuggle(4, hex("4500001c 00000000 40110000 ac140003 ac140002 22652265 00080000")),
                 IPSEC_DROP_SELECTOR);
    cr_expect_eq(smuggle(4, hex("4500001c 00000000 40110000 ac140001 ac140003 22652265 00080000")),
                 IPSEC_DROP_SELECTOR);
    struct selector *own = LIST_ITEM(pair.b.esp.sas.last, struct esp_sa, link)->local.items;
    own->first_port = own->last_port = 8805;
    cr_expect_eq(smuggle(4, fragment(1, 0, true, "22650868 00090000")), IPSEC_ACCEPTED);
    cr_expect_eq(smuggle(4, fragment(1, 8, false, "01")), IPSEC_DROP_SELECTOR);
    cr_expect_eq(pair.b.delivered, 0);
}

Test(esp, padding_for_traffic_flow_confidentiality_is_ignored)
{
    pair_connect("", "");
    cr_expect_eq(smuggle(ESP_DUMMY, hex("0102")), IPSEC_ACCEPTED);
    cr_expect_eq(smuggle(4, hex("4500001d 00000000 40110000 ac140001 ac140002 22652265 00090000 aa 0000")),
                 IPSEC_ACCEPTED);
    cr_expect_eq(pair.b.delivered, 1);
    EXPECT_BYTES(pair.b.last_payload, "aa");
}

Test(esp, an_inner_packet_must_be_what_it_claims)
{
    pair_connect("", "");
    cr_expect_eq(smuggle(41, fragment(1, 0, false, "22652265 00080000")), IPSEC_DROP_MALFORMED);
    cr_expect_eq(smuggle(4, fragment(1, 0, false, "22652265 00090000")), IPSEC_DROP_MALFORMED);
    cr_expect_eq(smuggle(4, fragment(1, 0, false, "22652265 00070000")), IPSEC_DROP_MALFORMED);
    cr_expect_eq(pair.b.delivered, 0);
    struct bytes pieces[] = {fragment(1, 0, true, "22652265 00110000"),
                             fragment(1, 8, false, "010203040506070809")};
    for (int i = 0; i < 20000; i++)
        smuggle(4, mutated(pieces[draw_below(2)]));
}

Test(esp, fragments_come_in_any_order_but_may_not_overlap_or_dawdle)
{
    pair_connect("", "");
    smuggle(4, fragment(1, 16, false, "09"));
    smuggle(4, fragment(1, 0, true, "22652265 00110000"));
    smuggle(4, fragment(1, 8, true, "0102030405060708"));
    EXPECT_BYTES(pair.b.last_payload, "010203040506070809");

    smuggle(4, fragment(2, 0, true, "22652265 00110000 0102030405060708"));
    cr_expect_eq(smuggle(4, fragment(2, 8, false, "010203040506070809")), IPSEC_DROP_FRAGMENT);
    cr_expect_eq(smuggle(4, fragment(3, 65528, false, "0102030405060708")), IPSEC_DROP_FRAGMENT);
    smuggle(4, fragment(4, 0, true, "22652265 00090000"));
    pair_run(REASSEMBLY_TIME);
    smuggle(4, fragment(4, 8, false, "01"));
    cr_expect_eq(pair.b.delivered, 1);
    for (unsigned id = 0; id < REASSEMBLY_SLOTS; id++)
        smuggle(4, fragment(100 + id, 8, false, "01"));
    cr_expect_eq(pair.b.esp.counters.drops[IPSEC_DROP_FRAGMENT], 4);
}

Test(esp, a_packet_that_overtakes_the_answer_to_a_rekey_waits_for_its_keys)
{
    pair_connect("", "");
    ike_rekey(pair.a.ike, PROTOCOL_ESP, pair.now);
    pair_run(pair.delay);
    LIST_ITEM(pair.b.esp.sas.last, struct esp_sa, link)->is_confirmed = true;
    pair.delay = 0;
    side_send(&pair.b, bytes_of_text("early"));
    pair_run(0);
    cr_expect(pair.a.delivered == 0 && pair.a.esp.early.count == 1);
    pair_run(MILLISECOND);
    pair_expect_settled();
}
