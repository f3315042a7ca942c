/* The bodies of SA and TS payloads, written out from RFC 7296 3.3 and 3.13. */
#include "ipsec/dh.h"
#include "ipsec/proposals.h"
#include "ipsec/selectors.h"
#include "tests/support/check.h"

#define AES256 "0300000c 0100000c 800e0100"
#define SHA256 "03000008 0300000c"
#define GCM "0300000c 01000014 800e0100"
#define NO_INTEGRITY "03000008 03000000"
#define GROUP(id) "03000008 040000" id
#define NO_ESN "00000008 05000000"

static struct proposals *own(const char *text)
{
    struct proposals *proposals = scratch(sizeof *proposals);
    struct error why;

    REQUIRE(proposals_parse(bytes_of_text(text), false, proposals, &why), "%s", why.text);
    return proposals;
}

static const char *offer(unsigned number, unsigned count, const char *transforms)
{
    return formatted("0000%04zx %02x0304%02x 11223344 %s", 12 + hex(transforms).length, number, count,
                     transforms);
}

static const char *chosen(const char *text, const char *body, uint16_t group, bool is_answer)
{
    struct choice choice;

    REQUIRE(proposals_are_well_formed(hex(body)), "%s", body);
    if (!proposals_choose(own(text), PROPOSE_NEXT_ESP, hex(body), group, is_answer, &choice))
        return "none";
    return formatted("%u %s", choice.number, suite_text(&choice.suite).text);
}

Test(payloads, a_proposal_is_written_as_the_rfc_lays_it_out)
{
    struct writer out = scratch_writer(100);

    proposals_write(&out, own("aes256-sha256-modp2048"), PROPOSE_NEXT_ESP, 0x11223344);
    EXPECT_BYTES(writer_bytes(&out), offer(1, 4, AES256 SHA256 GROUP("0e") NO_ESN));
}

Test(payloads, an_answer_has_one_transform_of_each_type_that_was_offered)
{
    static const char *const cases[][3] = {
        {"aes256gcm16", GCM NO_INTEGRITY GROUP("0e") GROUP("00") NO_ESN, GCM NO_INTEGRITY GROUP("00") NO_ESN},
        {"aes256-sha256-modp2048", AES256 SHA256 GROUP("00") GROUP("0e") NO_ESN,
         AES256 SHA256 GROUP("0e") NO_ESN},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct writer out = scratch_writer(100);
        struct choice choice;
        cr_assert(proposals_choose(own(cases[i][0]), PROPOSE_NEXT_ESP, hex(offer(1, 5, cases[i][1])), 14,
                                   false, &choice));
        proposals_write_choice(&out, &choice, PROPOSE_NEXT_ESP, 0x11223344);
        EXPECT_BYTES(writer_bytes(&out), offer(1, 4, cases[i][2]));
    }
}

Test(payloads, what_is_not_understood_is_passed_over)
{
    const char *unknown_type = offer(1, 4, AES256 SHA256 "03000008 06000001" NO_ESN);
    const char *unknown_ids = offer(2, 5, "03000008 01000003" AES256 "03000008 03000002" SHA256 NO_ESN);

    cr_expect_str_eq(chosen("aes256-sha256", formatted("%s%s", unknown_type, unknown_ids), 0, false),
                     "2 aes256-sha256");
    cr_expect_str_eq(proposals_wire_text(hex(unknown_ids)).text, "3des-aes256-sha1-sha256-noesn");
    cr_expect_str_eq(
        chosen("aes256-sha256", offer(1, 3, "03000010 0100000c 800e0100 80010001" SHA256 NO_ESN), 0, false),
        "none");
    cr_expect_str_eq(chosen("aes128-sha256", offer(1, 3, AES256 SHA256 NO_ESN), 0, false), "none");
    cr_expect_str_eq(chosen("aes256-sha256", offer(1, 3, AES256 SHA256 "00000008 05000001"), 0, false),
                     "none");
}

Test(payloads, pfs_is_neither_dropped_nor_forced_and_the_group_at_hand_is_preferred)
{
    const char *two_groups = offer(1, 5, AES256 SHA256 GROUP("0e") GROUP("13") NO_ESN);

    cr_expect_str_eq(chosen("aes256-sha256-ecp256", offer(1, 3, AES256 SHA256 NO_ESN), 0, false), "none");
    cr_expect_str_eq(chosen("aes256-sha256", two_groups, 14, false), "none");
    cr_expect_str_eq(
        chosen("aes256-sha256", offer(1, 5, AES256 SHA256 GROUP("0e") GROUP("00") NO_ESN), 14, false),
        "1 aes256-sha256");
    cr_expect_str_eq(chosen("aes256-sha256-ecp256-modp2048", two_groups, 14, false),
                     "1 aes256-sha256-modp2048");
    cr_expect_str_eq(chosen("aes256-sha256-ecp256-modp2048", two_groups, 31, false),
                     "1 aes256-sha256-ecp256");
    cr_expect_str_eq(chosen("aes256-sha256-ecp256-modp2048", two_groups, 14, true), "none",
                     "an answer is one choice");
}

static const char *narrowed(const char *body, const char *subnet)
{
    struct prefix allowed = prefix(subnet);
    struct selectors wide = selectors_of(&(config_subnets){&allowed, 1}), common;

    return selectors_narrow(hex(body), &wide, &common) ? formatted("%s", selectors_text(&common).text)
                                                       : "malformed";
}

Test(payloads, selectors_narrow_by_address_and_keep_protocol_and_ports)
{
    cr_expect_str_eq(narrowed("01000000 07110010 22652265 0a000005 0a000105", "10.0.0.0/24"),
                     "10.0.0.5-10.0.0.255[17/8805]");
    cr_expect_str_eq(
        narrowed("02000000 07110010 22652265 0a000005 0a000005 07000010 0000ffff 00000000 ffffffff",
                 "10.0.0.0/24"),
        "10.0.0.0/24", "the packet that triggered it is within the range");
    cr_expect_str_eq(narrowed("02000000 0a000006 abcd 07000010 0000ffff 0a000001 0a000001", "0.0.0.0/0"),
                     "10.0.0.1/32");
    cr_expect_str_eq(narrowed("01000000 07000010 0000ffff 00000000 ffffffff", "::/0"), "");
    cr_expect_str_eq(narrowed("01000000 07000010 0000ffff 0a000009 0a000001", "10.0.0.0/24"), "");
    cr_expect_str_eq(narrowed("01000000 07000010 ffff0000 0a000001 0a000009", "10.0.0.0/24"), "");
    cr_expect_str_eq(narrowed("02000000 07000010 0000ffff 0a000001 0a000009", "10.0.0.0/24"), "malformed");
    cr_expect_str_eq(narrowed("01000000 07000002", "10.0.0.0/24"), "malformed");
}

Test(payloads, a_chain_is_checked_whole_and_an_unknown_critical_payload_is_noted)
{
    struct ike_payloads payloads;

    cr_assert(ike_read_payloads(200, hex("c9000004 29800005 ff 00000008 00004000"), &payloads));
    cr_expect(payloads.unknown_critical == 201 && ike_find_notify(&payloads, NOTIFY_INITIAL_CONTACT).type);
    cr_expect_not(ike_read_payloads(PAYLOAD_NOTIFY, hex("00000008 00004000 00"), &payloads));
    cr_expect_not(ike_read_payloads(PAYLOAD_NOTIFY, hex("29000000"), &payloads));
    cr_expect_not(ike_read_payloads(PAYLOAD_NOTIFY, hex("00000008 03044009"), &payloads));
    cr_expect_not(ike_read_payloads(PAYLOAD_NONCE, hex("00000008 01020304"), &payloads));
    cr_expect_not(ike_read_payloads(PAYLOAD_DELETE, hex("0000000c 03040002 01020304"), &payloads));
}

Test(payloads, a_public_value_outside_its_group_is_refused)
{
    struct error error;

    cr_assert(cipher_init(&error));
    for (const struct algorithm *group = algorithms; group < algorithms + ALGORITHM_COUNT; group++) {
        if (group->type != TRANSFORM_GROUP)
            continue;
        struct dh *dh = dh_new(group);
        uint8_t *value = scratch(group->size);
        cr_expect_eq(dh_agree(dh, (struct bytes){value, group->size}).length, 0, "zero in %s", group->name);
        value[group->id == GROUP_X25519 ? 0 : group->size - 1] = 1;
        cr_expect_eq(dh_agree(dh, (struct bytes){value, group->size}).length, 0, "one in %s", group->name);
        cr_expect_eq(dh_agree(dh, (struct bytes){dh_public(dh).data, group->size - 1U}).length, 0);
        dh_free(dh);
    }
}
