/* IKE_SA_INIT is not authenticated, so anybody can send either half of it. */
#include "ipsec/ike_state.h"
#include "tests/ipsec/pair.h"

TestSuite(ike_openings, .fini = pair_free);

enum {
    VERSION_OFFSET = 17,
    CRITICAL = 0x80,
    UNASSIGNED_PAYLOAD = 127,
};

/* A's request is on its way. */
static struct ike_header begin_opening(void)
{
    struct ike_header header;

    pair_start("", "");
    pair_run(0);
    ike_read_header(pair.a.last_ike, &header);
    return header;
}

static void answer_with_cookie(struct ike_header header, struct bytes cookie)
{
    struct ike_writer writer;

    header.flags = IKE_FLAG_RESPONSE;
    ike_write_header(&writer, &header);
    ike_write_notify(&writer, NOTIFY_COOKIE, cookie);
    side_inject(&pair.a, ike_end_message(&writer, 0));
}

/* RFC 7296 2.6: a cookie has 1 to 64 octets, and an initiator should limit how many it returns. */
Test(ike_openings, forged_cookies_are_checked_and_only_a_few_are_returned)
{
    struct ike_header header = begin_opening();

    answer_with_cookie(header, (struct bytes){0});
    answer_with_cookie(header, (struct bytes){scratch(65), 65});
    cr_expect_eq(side_status(&pair.a).counters.drops[IPSEC_DROP_MALFORMED], 2);
    answer_with_cookie(header, hex("01"));
    answer_with_cookie(header, hex("01"));
    cr_expect_eq(side_status(&pair.a).counters.drops[IPSEC_DROP_REPLAYED], 1);
    for (uint8_t cookie = 2; cookie < 102; cookie++)
        answer_with_cookie(header, (struct bytes){&cookie, 1});
    cr_expect_geq(side_status(&pair.a).counters.drops[IPSEC_DROP_UNEXPECTED], 90);
    pair_run(2 * MINUTE);
    cr_expect(side_status(&pair.a).is_up);
}

/* 2.5 */
Test(ike_openings, an_unknown_critical_payload_is_named_in_the_refusal)
{
    struct ike_header header = begin_opening();
    struct ike_payloads answer;
    struct ike_writer writer;

    ike_write_header(&writer, &header);
    ike_write_payload(&writer, (enum ike_payload_type)UNASSIGNED_PAYLOAD);
    writer.buffer[IKE_HEADER_SIZE + 1] = CRITICAL;
    side_inject(&pair.b, ike_end_message(&writer, 0));
    struct bytes wire = pair.b.last_ike;
    cr_assert(ike_read_header(wire, &header) &&
              ike_read_payloads(header.first_payload,
                                (struct bytes){wire.data + IKE_HEADER_SIZE, wire.length - IKE_HEADER_SIZE},
                                &answer));
    EXPECT_BYTES(ike_find_notify(&answer, NOTIFY_UNSUPPORTED_CRITICAL_PAYLOAD).data, "7f");
    cr_expect_eq(side_status(&pair.b).half_open, 0);
}

Test(ike_openings, a_peer_that_speaks_ikev1_is_named_as_such)
{
    begin_opening();
    uint8_t *wire = memcpy(scratch(pair.a.last_ike.length), pair.a.last_ike.data, pair.a.last_ike.length);

    wire[VERSION_OFFSET] = 0x10;
    side_inject(&pair.b, (struct bytes){wire, pair.a.last_ike.length});
    EXPECT_CONTAINS(side_status(&pair.b).last_error.text, "IKEv1");
    cr_expect_eq(side_status(&pair.b).half_open, 0);
}
