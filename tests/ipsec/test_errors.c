/* The errors of RFC 7296 2.21 and 2.25 that no Ringway causes. The test speaks in one end's name. */
#include "ipsec/ike_state.h"
#include "tests/ipsec/pair.h"

TestSuite(ike_errors, .fini = pair_free);

static struct ike_sa *sa_of(const struct side *side)
{
    return LIST_ITEM(side->ike->sas.first, struct ike_sa, link);
}

static struct ike_header last_header(const struct side *side)
{
    struct ike_header header;

    REQUIRE(ike_read_header(side->last_ike, &header));
    return header;
}

/* Within the side's last message. */
static struct ike_payloads last_payloads(const struct side *side)
{
    struct ike_sa *sa = sa_of(side);
    struct bytes wire = side->last_ike;
    struct writer chain = scratch_writer(IKE_MAX_SENT);
    struct ike_payloads outer, inner;

    REQUIRE(ike_read_payloads(PAYLOAD_ENCRYPTED,
                              (struct bytes){wire.data + IKE_HEADER_SIZE, wire.length - IKE_HEADER_SIZE},
                              &outer));
    REQUIRE(!encrypted_open(&sa->suite, &sa->keys.sending[sa->role], wire, outer.encrypted, &chain));
    REQUIRE(ike_read_payloads(outer.first_encrypted, writer_bytes(&chain), &inner));
    return inner;
}

static void inject_from(const struct side *side, struct ike_writer *writer)
{
    struct ike_sa *sa = sa_of(side);

    side_inject(side->other, encrypted_end(writer, &sa->suite, &sa->keys.sending[sa->role]));
    pair_run(0);
}

/* B's answer to A's last request, with one notification. */
static void answer_with(const char *body)
{
    struct ike_writer writer;

    ike_sa_begin_response(sa_of(&pair.b), &(struct ike_message){.header = last_header(&pair.a)}, &writer);
    write_bytes(ike_write_payload(&writer, PAYLOAD_NOTIFY), hex(body));
    sa_of(&pair.b)->next_peer_id++;
    inject_from(&pair.b, &writer);
}

Test(ike_errors, an_answer_of_invalid_syntax_or_a_malformed_one_ends_the_sa_at_once)
{
    static const char *const cases[][2] = {{"00000007", "INVALID_SYNTAX"},
                                           {"0004", "malformed IKE response"}};

    for (unsigned round = 0; round < 6; round++, pair_free()) {
        pair_connect("", "dpd_interval: off");
        pair.is_cut = true;
        if (round >= 2)
            ike_rekey(pair.a.ike, round >= 4 ? PROTOCOL_IKE : PROTOCOL_ESP, pair.now);
        pair_run(round >= 2 ? 0 : pair.a.config.ipsec.items->dpd_interval);
        pair.is_cut = false;
        answer_with(cases[round % 2][0]);
        struct ike_status status = side_status(&pair.a);
        cr_expect(!status.is_up && status.ike_sas == 0, "round %u", round);
        EXPECT_CONTAINS(status.last_error.text, cases[round % 2][1]);
        pair_run(2 * pair.delay);
        cr_expect_eq(side_status(&pair.b).ike_sas, 0, "it is told");
        pair_run(SECOND);
        cr_expect(side_status(&pair.a).is_up);
    }
}

Test(ike_errors, the_initiators_complaint_ends_the_sa_only_right_after_ike_auth)
{
    static const enum ike_notify_type errors[] = {NOTIFY_INVALID_SYNTAX, NOTIFY_UNSUPPORTED_CRITICAL_PAYLOAD};
    struct ike_writer writer;

    for (unsigned round = 0; round < 4; round++, pair_free()) {
        bool is_late = round >= 2;
        pair_connect("", "dpd_interval: off");
        pair_run(is_late ? MINUTE : 0);
        ike_sa_begin_request(sa_of(&pair.a), IKE_INFORMATIONAL, &writer);
        ike_write_notify(&writer, errors[round % 2], (struct bytes){0});
        inject_from(&pair.a, &writer);
        cr_expect_eq(side_status(&pair.b).is_up, is_late, "round %u", round);
    }
}

Test(ike_errors, child_sa_not_found_names_the_sa)
{
    pair_connect("", "");
    struct child_sa unknown = *child_in_use(pair.a.ike);

    unknown.spi_in = 0x11223344;
    child_ask(sa_of(&pair.a), &unknown);
    pair_run(pair.delay);
    struct ike_payloads answer = last_payloads(&pair.b);
    struct ike_notify error = ike_find_error(&answer);
    cr_expect(error.type == NOTIFY_CHILD_SA_NOT_FOUND && error.protocol == PROTOCOL_ESP);
    EXPECT_BYTES(error.spi, "11223344");
}

Test(ike_errors, an_sa_that_only_ever_gets_temporary_failure_is_given_up_after_minutes)
{
    pair_connect("dpd_interval: off", "dpd_interval: off");
    struct ike_sa *sa = sa_of(&pair.a);
    nanos start = pair.now;

    pair.is_cut = true;
    child_retire(pair.a.ike, LIST_ITEM(pair.a.ike->children.first, struct child_sa, link), SA_CLOSED);
    for (; sa->life.state == SA_ESTABLISHED && pair.now - start < HOUR; pair_run(100 * MILLISECOND))
        if (sa->request.task == TASK_CHILD)
            answer_with("0000002b");
    cr_expect(pair.now - start > MINUTE && pair.now - start < 5 * MINUTE, "%lu s",
              (pair.now - start) / SECOND);
    pair.is_cut = false;
    pair_run(MINUTE);
    cr_expect(side_status(&pair.a).is_up);
}

Test(ike_errors, a_critical_payload_before_the_encrypted_one_is_refused_too)
{
    struct ike_writer writer;

    pair_connect("", "");
    struct ike_sa *sa = sa_of(&pair.a);
    struct cipher_key *key = &sa->keys.sending[IKE_INITIATOR];
    ike_write_header(&writer, &(struct ike_header){.spis = {sa->spis[0], sa->spis[1]},
                                                   .exchange = IKE_INFORMATIONAL,
                                                   .flags = IKE_FLAG_INITIATOR,
                                                   .id = 2});
    ike_write_payload(&writer, 200)->data[IKE_HEADER_SIZE + 1] = 0x80;
    ike_end_payload(&writer);
    writer.buffer[IKE_HEADER_SIZE] = PAYLOAD_ENCRYPTED;
    /* Its header, an IV of 8 octets, no padding, and room for an ICV of 16. */
    write_bytes(&writer.out, hex("0000001d 00000000 00000099 00"));
    ike_end_message(&writer, 16);
    cipher_seal(&sa->suite, key, IKE_HEADER_SIZE + 2 * IKE_PAYLOAD_HEADER_SIZE, &writer.out);
    cipher_rest(key);
    side_inject(&pair.b, writer_bytes(&writer.out));
    struct ike_payloads answer = last_payloads(&pair.b);
    cr_expect_eq(ike_find_error(&answer).type, NOTIFY_UNSUPPORTED_CRITICAL_PAYLOAD);
    EXPECT_BYTES(ike_find_error(&answer).data, "c8");
}
