/* Whole messages that are written out in groups of four octets are scapy's. */
#include "pfcp/codec.h"

#include "pfcp/name.h"
#include "pfcp/tables.h"
#include "tests/pfcp/samples.h"
#include "tests/support/check.h"

#define HEARTBEAT "2001000c 01020300 00600004 e1020304"
#define ESTABLISHMENT                                                                                     \
    "213200f1 00000000 00000000 00000700 003c0005 00cb0071 02003900 0d020000 00000000 1122cb00 71020001 " \
    "00540038 00020001 001d0004 000000c8 00020025 00140001 00001500 01050016 00090869 6e746572 6e657400 " \
    "5d000502 0a2d0002 007c0001 09005f00 0100006c 00040000 000b006d 00040000 0015006d 00040000 00160003 " \
    "0016006c 00040000 000b002c 00010200 04000500 2a000101 0007001b 006d0004 00000015 00190001 04001a00 " \
    "0a000000 03e80000 0007d000 06002000 51000400 00001f00 3e000102 00250002 0202001f 00090100 00000000 " \
    "00138800 03000d00 6c000400 00000c00 2c00010c 00710001 01"

#define NODE_ID " 003c 0005 00 cb007102 "
#define FSEID " 0039 000d 02 0000000000001122 cb007102 "
#define PDR_ID " 0038 0002 0001 "
#define FAR_ID " 006c 0004 0000000b "

static struct pfcp_message message;
static struct pfcp_decoder decoder;
static struct arena arena;

static void set_up(void)
{
    REQUIRE(arena_init(&arena, 1 << 20));
    decoder = (struct pfcp_decoder){.arena = &arena,
                                    .skipped = scratch((PFCP_IE_TYPE_LIMIT + 1) * sizeof(uint64_t))};
}

TestSuite(pfcp_codec, .init = set_up);

static const char *ie(unsigned type, const char *value)
{
    return formatted(" %04x %04zx %s ", type, hex(value).length, value);
}

static struct bytes message_of(unsigned type, const char *ies)
{
    const char *body = formatted("%s 00000100 %s", type >= 50 ? "0000000000000001" : "", ies);

    return hex(formatted("%02x %02x %04zx %s", type >= 50 ? 0x21 : 0x20, type, hex(body).length, body));
}

static enum pfcp_framing framing_of(struct bytes datagram, struct pfcp_frame *frame)
{
    struct reader reader = reader_of(datagram);

    return pfcp_read_frame(&reader, frame);
}

static const struct pfcp_frame *frame_of(struct bytes datagram)
{
    static struct pfcp_frame frame;

    REQUIRE(framing_of(datagram, &frame) == PFCP_FRAME_OK);
    return &frame;
}

static bool decodes(struct bytes datagram)
{
    arena_reset(&arena);
    return pfcp_decode(&decoder, frame_of(datagram), &message);
}

static const char *refusal_text(struct pfcp_refusal refusal)
{
    return formatted("cause %u, IE %u", refusal.cause, refusal.offending_ie);
}

static void expect_refusal(unsigned type, const char *ies, const char *expected)
{
    cr_expect_not(decodes(message_of(type, ies)), "%s", ies);
    cr_expect_str_eq(refusal_text(decoder.refusal), expected);
}

/* It lasts until the next call. */
static struct bytes encoded(const struct pfcp_message *source)
{
    static uint8_t buffer[PFCP_MAX_MESSAGE];
    struct writer writer = writer_of(buffer, sizeof buffer);

    REQUIRE(pfcp_encode(&writer, source));
    return writer_bytes(&writer);
}

Test(pfcp_codec, faults_of_the_header_are_told_apart)
{
    static const struct {
        const char *hex;
        enum pfcp_framing framing;
    } cases[] = {
        {"", PFCP_FRAME_TOO_SHORT},
        {"20 01 0004 000001", PFCP_FRAME_TOO_SHORT},
        {"21 36 000c 0000000000000001 000001", PFCP_FRAME_TOO_SHORT},
        {"40 01 0004 00000100", PFCP_FRAME_BAD_VERSION},
        {"20 00 0004 00000100", PFCP_FRAME_UNKNOWN_TYPE},
        {"20 12 0004 00000100", PFCP_FRAME_UNKNOWN_TYPE},
        {"20 3a 0004 00000100", PFCP_FRAME_UNKNOWN_TYPE},
        {"20 36 0004 00000100", PFCP_FRAME_BAD_SEID_FLAG},
        {"20 01 0005 00000100", PFCP_FRAME_BAD_LENGTH},
        {"20 01 0004 00000100 00", PFCP_FRAME_BAD_LENGTH},
        {"24 01 0003 00000100", PFCP_FRAME_BAD_LENGTH},
        {"38 01 0004 000001ff", PFCP_FRAME_OK},
        {"23 36 000c 0000000000000001 000001f0", PFCP_FRAME_OK},
    };
    struct pfcp_frame frame;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_expect_eq(framing_of(hex(cases[i].hex), &frame), cases[i].framing, "%s", cases[i].hex);
        cr_expect(cases[i].framing == PFCP_FRAME_TOO_SHORT || frame.header.sequence == 1);
    }
}

Test(pfcp_codec, bundled_messages_come_one_by_one)
{
    struct reader datagram = reader_of(hex("25 36 000c 0102030405060708 00000100" HEARTBEAT));
    struct pfcp_frame frame;

    cr_assert_eq(pfcp_read_frame(&datagram, &frame), PFCP_FRAME_OK);
    cr_expect_eq(frame.header.seid, 0x0102030405060708);
    cr_expect_eq(frame.ies.length, 0);
    cr_expect_eq(frame.whole.length, 16);
    cr_assert_eq(pfcp_read_frame(&datagram, &frame), PFCP_FRAME_OK);
    cr_expect_eq(frame.header.sequence, 0x010203);
    EXPECT_BYTES(frame.whole, HEARTBEAT);
    cr_expect_eq(datagram.left, 0);
}

Test(pfcp_codec, requests_are_those_that_their_labels_call_so)
{
    for (unsigned type = 0; type <= UINT8_MAX; type++) {
        const char *label = pfcp_message_label(type);
        REQUIRE((label != NULL) == ((type >= 1 && type <= 17) || (type >= 50 && type <= 57)), "%u", type);
        REQUIRE(!label || pfcp_is_request(type) == (strstr(label, "_request") != NULL), "%u", type);
    }
}

Test(pfcp_codec, an_establishment_request_is_decoded_whole)
{
    cr_assert(decodes(hex(ESTABLISHMENT)));
    cr_expect_str_eq(pfcp_node_id_text(&message.node_id.value).text, "203.0.113.2");
    cr_expect_eq(message.fseid.value.seid, 0x1122);
    cr_assert(message.create.pdrs.count == 1 && message.create.fars.count == 2);

    const struct pfcp_pdr *pdr = message.create.pdrs.items;
    cr_expect(pdr->id.value == 1 && pdr->precedence.value == 200 && pdr->far_id.value == 11);
    cr_expect(pdr->qer_ids.count == 2 && pdr->qer_ids.items[1] == 22 && !pdr->urr_ids.present);
    cr_expect(pdr->pdi.value.fteid.value.choose && pdr->pdi.value.qfis.items[0] == 9);
    cr_expect_str_eq(pfcp_name_text(pdr->pdi.value.network_instance.value).text, "internet");
    EXPECT_ADDRESS(pdr->pdi.value.ue_addresses.items[0].addresses.v4, "10.45.0.2");

    const struct pfcp_far *fars = message.create.fars.items;
    cr_expect(fars[0].action.value == PFCP_FORW && fars[1].action.value == (PFCP_BUFF | PFCP_NOCP));
    cr_expect_eq(fars[0].forwarding.value.destination_interface.value, PFCP_CORE);

    const struct pfcp_qer *qer = message.create.qers.items;
    const struct pfcp_urr *urr = message.create.urrs.items;
    cr_expect(qer->gates.value == 4 && qer->mbr.value.uplink == 1000 && qer->mbr.value.downlink == 2000);
    cr_expect_eq(urr->triggers.value, PFCP_ON_VOLTH | PFCP_ON_TIMQU);
    cr_expect_eq(urr->volume_threshold.value.values[PFCP_TOTAL_BYTES], 5000);
}

Test(pfcp_codec, an_establishment_response_is_encoded)
{
    struct pfcp_created created = {.id = PFCP_IS(1),
                                   .fteid = PFCP_IS({0xabcd, .addresses.v4 = address("192.0.2.1")})};

    message = (struct pfcp_message){
        .header = {.type = PFCP_ESTABLISHMENT_RESPONSE, .seid = 0x1122, .sequence = 7},
        .node_id = PFCP_IS(pfcp_node_id_of_address(address("203.0.113.1"))),
        .fseid = PFCP_IS({0x3344, {.v4 = address("203.0.113.1")}}),
        .created_pdrs = PFCP_ARE(&created, 1),
    };
    pfcp_set_cause(&message, (struct pfcp_refusal){0});
    EXPECT_BYTES(encoded(&message),
                 "21330042 00000000 00001122 00000700 003c0005 00cb0071 01001300 01010039 000d0200 "
                 "00000000 003344cb 00710100 08001300 38000200 01001500 09010000 abcdc000 0201");
}

Test(pfcp_codec, a_refusal_brings_its_rule_or_its_ie)
{
    message.header = (struct pfcp_header){.type = PFCP_MODIFICATION_RESPONSE, .seid = 0x1122, .sequence = 8};
    pfcp_set_cause(&message,
                   (struct pfcp_refusal){PFCP_RULE_FAILURE, .has_rule = true, .rule = {PFCP_RULE_FAR, 11}});
    EXPECT_BYTES(encoded(&message), "2135001a 00000000 00001122 00000800 00130001 49007200 05010000 000b");
    pfcp_set_cause(&message,
                   (struct pfcp_refusal){PFCP_MANDATORY_IE_MISSING, .offending_ie = PFCP_IE_PDR_ID});
    EXPECT_BYTES(encoded(&message), "21350017 00000000 00001122 00000800 00130001 42002800 020038");
}

Test(pfcp_codec, a_downlink_data_report_is_encoded)
{
    message = (struct pfcp_message){
        .header = {.type = PFCP_REPORT_REQUEST, .seid = 0x1122, .sequence = 9},
        .report_type = PFCP_IS(PFCP_REPORT_DLDR),
        .downlink_report = PFCP_IS({PFCP_ARE(&(uint32_t){2}, 1), PFCP_IS({true, true, 46, 9})}),
    };
    EXPECT_BYTES(encoded(&message),
                 "21380022 00000000 00001122 00000900 00270001 01005300 0d003800 02000200 2d000303 2e09");
}

Test(pfcp_codec, a_node_report_is_encoded)
{
    struct address_pair peer = {.v4 = address("192.0.2.2")};

    message = (struct pfcp_message){
        .header = {PFCP_NODE_REPORT_REQUEST, .sequence = 10},
        .node_id = PFCP_IS(pfcp_node_id_of_name("upf.example")),
        .report_type = PFCP_IS(PFCP_NODE_UPFR),
        .failed_paths = PFCP_IS({PFCP_ARE(&peer, 1)}),
    };
    EXPECT_BYTES(
        encoded(&message),
        "200c0027 00000a00 003c000d 02037570 66076578 616d706c 65006500 01010066 00090067 000502c0 000202");
}

Test(pfcp_codec, an_encoded_message_takes_more_ies_and_a_new_sequence)
{
    struct writer node = scratch_writer(64), session = scratch_writer(64);

    message.header.type = PFCP_HEARTBEAT_REQUEST;
    cr_assert(pfcp_encode(&node, &message));
    message.recovery_time = (pfcp_number)PFCP_IS(0xe1020304);
    cr_assert(pfcp_encode_more(&node, &message));
    pfcp_set_sequence(&node, 0x010203);
    EXPECT_BYTES(writer_bytes(&node), HEARTBEAT);
    cr_assert(pfcp_encode(
        &session,
        &(struct pfcp_message){.header = {.type = PFCP_DELETION_REQUEST, .seid = 1, .sequence = 0}}));
    pfcp_set_sequence(&session, PFCP_MAX_SEQUENCE);
    EXPECT_BYTES(writer_bytes(&session), "21 36 000c 0000000000000001 ffffff00");
}

Test(pfcp_codec, a_message_that_does_not_fit_fails)
{
    cr_assert(decodes(hex(ESTABLISHMENT)));
    size_t length = encoded(&message).length;

    for (size_t capacity = 0; capacity <= length; capacity++) {
        struct writer writer = scratch_writer(capacity);
        REQUIRE(pfcp_encode(&writer, &message) == (capacity == length));
    }
}

Test(pfcp_codec, a_missing_ie_is_named)
{
    expect_refusal(5, NODE_ID, "cause 66, IE 96");
    expect_refusal(50, NODE_ID FSEID, "cause 66, IE 1");
    expect_refusal(52, ie(1, PDR_ID), "cause 66, IE 2");
    expect_refusal(52, ie(3, FAR_ID), "cause 66, IE 44");
    expect_refusal(52, ie(3, FAR_ID "002c 0001 02  0004 0000"), "cause 66, IE 42");
    expect_refusal(52, ie(9, PDR_ID "0002 0000"), "cause 66, IE 20");
    expect_refusal(52, ie(15, ""), "cause 66, IE 56");
}

Test(pfcp_codec, an_update_needs_only_its_id)
{
    cr_assert(decodes(message_of(52, formatted("%s%s", ie(9, PDR_ID), ie(10, FAR_ID "000b 0000")))));
    cr_expect(message.update.pdrs.count == 1 && !message.update.pdrs.items->pdi.present);
    cr_expect(message.update.fars.items->forwarding.present && !message.create.fars.present);
}

Test(pfcp_codec, a_bad_length_or_value_is_named)
{
    expect_refusal(9, "003c 0006 00 cb007102", "cause 68, IE 60");
    expect_refusal(9, "003c 0000", "cause 68, IE 60");
    expect_refusal(9, NODE_ID "00", "cause 68, IE 0");
    expect_refusal(9, "003c 0005 07 cb007102", "cause 69, IE 60");
    expect_refusal(52, ie(15, "0038 0001 01"), "cause 68, IE 56");
    expect_refusal(52, formatted("%s" FSEID, ie(15, "0038 0003 0001")), "cause 68, IE 56");
}

Test(pfcp_codec, what_would_misdirect_traffic_if_skipped_is_refused)
{
    expect_refusal(52, ie(9, formatted(PDR_ID "%s", ie(2, "0014 0001 00  0084 0000"))), "cause 76, IE 132");
    expect_refusal(52, ie(9, formatted(PDR_ID "%s", ie(2, "0014 0001 01  00bc 0000"))), "cause 76, IE 188");
    expect_refusal(52, ie(9, PDR_ID "00b3 0001 01"), "cause 76, IE 179");
}

static const char *blamed(const char *ies)
{
    REQUIRE(!decodes(message_of(52, ies)));
    return decoder.refusal.has_rule ? formatted("%u %u", decoder.refusal.rule.type, decoder.refusal.rule.id)
                                    : "none";
}

/* The types are those of table 8.2.80-1. */
Test(pfcp_codec, a_fault_within_a_rule_names_that_rule_if_its_id_can_be_read)
{
    cr_expect_str_eq(blamed(ie(9, "0002 0000" PDR_ID)), "0 1");
    cr_expect_str_eq(blamed(formatted("%s%s", ie(15, PDR_ID), ie(3, FAR_ID))), "1 11");
    cr_expect_str_eq(blamed(ie(7, "006d 0004 00000015")), "2 21");
    cr_expect_str_eq(blamed(ie(6, "0051 0004 0000001f")), "3 31");
    cr_expect_str_eq(blamed(ie(15, "0038 0001 01")), "none");
    cr_expect_str_eq(blamed(formatted("0039 0001 02 %s", ie(86, "0058 0001 01"))), "none");
}

Test(pfcp_codec, extended_buffering_outside_a_report_response_and_a_second_endpoint_id_are_counted)
{
    cr_assert(decodes(message_of(52, ie(86, "0058 0001 01  002f 0001 21"))));
    cr_assert(decodes(
        message_of(52, ie(9, formatted(PDR_ID "%s", ie(2, "0014 0001 00  0083 0001 01  0083 0001 02"))))));
    cr_expect(decoder.skipped[47] == 1 && decoder.skipped[131] == 1);
}

Test(pfcp_codec, the_first_fault_counts_and_the_fseid_is_still_read)
{
    expect_refusal(50, "003c 0001 07  0001 0000" FSEID, "cause 69, IE 60");
    cr_expect_eq(message.fseid.value.seid, 0x1122);
}

Test(pfcp_codec, unknown_ies_are_skipped_and_counted)
{
    cr_assert(decodes(message_of(9, "0074 0001 00  0000 0000  8001 0002 48f9  0142 0000" NODE_ID FAR_ID)));
    cr_expect(decoder.skipped[116] == 1 && decoder.skipped[108] == 1 && decoder.skipped[60] == 0);
    cr_expect_eq(decoder.skipped[PFCP_IE_TYPE_LIMIT], 2);
}

Test(pfcp_codec, of_a_repeated_ie_the_first_counts)
{
    cr_assert(decodes(message_of(1, "0060 0004 00000001  0060 0004 00000002")));
    cr_expect_eq(message.recovery_time.value, 1);
}

Test(pfcp_codec, a_null_length_asks_for_removal_and_is_written_so)
{
    struct bytes request = message_of(52, ie(9, PDR_ID "005f 0000  0051 0000"));

    cr_assert(decodes(request));
    const struct pfcp_pdr *pdr = message.update.pdrs.items;
    cr_expect(pdr->header_removal.present && pdr->header_removal.empty);
    cr_expect(pdr->urr_ids.present && pdr->urr_ids.count == 0 && !pdr->qer_ids.present);
    cr_expect(bytes_equal(encoded(&message), request));
}

Test(pfcp_codec, a_heartbeat_with_an_unreadable_stamp_has_none)
{
    static const char *const stamps[] = {"", "0060 0000", "0060 0002 e102", "0060 0004 e102"};

    for (size_t i = 0; i < COUNT_OF(stamps); i++) {
        decodes(message_of(1, stamps[i]));
        cr_expect_not(message.recovery_time.present, "%s", stamps[i]);
    }
}

Test(pfcp_codec, a_full_arena_is_a_lack_of_resources)
{
    arena.capacity = 2 * sizeof(struct pfcp_pdr);
    const char *removal = ie(15, PDR_ID);

    cr_expect(decodes(message_of(52, formatted("%s%s", removal, removal))));
    expect_refusal(52, formatted("%s%s%s", removal, removal, removal), "cause 75, IE 15");
    cr_expect_eq(message.remove.pdrs.count, 0);
}

Test(pfcp_codec, peeking_finds_the_node_id_and_the_seid)
{
    struct pfcp_node_id id;

    cr_expect_eq(pfcp_peek_node_id(frame_of(hex(ESTABLISHMENT)), &id).cause, 0);
    cr_expect_str_eq(pfcp_node_id_text(&id).text, "203.0.113.2");
    cr_expect_eq(pfcp_peek_seid(frame_of(hex(ESTABLISHMENT))), 0x1122);
    cr_expect_str_eq(refusal_text(pfcp_peek_node_id(frame_of(message_of(50, FSEID)), &id)),
                     "cause 66, IE 60");
    cr_expect_str_eq(refusal_text(pfcp_peek_node_id(frame_of(message_of(50, "0001 00ff" NODE_ID)), &id)),
                     "cause 68, IE 1");
    cr_expect_eq(pfcp_peek_seid(frame_of(message_of(50, NODE_ID))), 0);
}

/* Properties of every table. */

static struct bytes any_sample(uint16_t type)
{
    size_t chosen = SIZE_MAX;
    uint32_t seen = 0;

    for (size_t i = 0; i < sample_count; i++)
        if (samples[i].type == type && draw_below(++seen) == 0)
            chosen = i;
    REQUIRE(seen > 0, "IE %u needs a row in samples.c.", type);
    return hex(samples[chosen].hex);
}

// NOLINTNEXTLINE(misc-no-recursion): bounded by the tables
static void write_any_ies(struct writer *writer, const struct pfcp_field *fields)
{
    for (const struct pfcp_field *field = fields; field->type; field++) {
        if (field->presence == PFCP_REFUSED || (field->presence == PFCP_OPTIONAL && draw_below(2)))
            continue;
        REQUIRE(field->members || field->value_size == pfcp_value_codecs[field->type].size, "IE %u",
                field->type);
        for (unsigned count = 1 + (field->repeats ? draw_below(3) : 0); count > 0; count--) {
            size_t start = writer->length;
            write_u32(writer, (uint32_t)field->type << 16);
            if (field->members)
                write_any_ies(writer, field->members);
            else
                write_bytes(writer, any_sample(field->type));
            write_uint_at(writer, start + 2, writer->length - start - 4, 2);
        }
    }
}

static struct bytes any_message(unsigned type)
{
    static uint8_t buffer[PFCP_MAX_MESSAGE];
    struct writer ies = writer_of(buffer, sizeof buffer);

    write_any_ies(&ies, pfcp_message_fields[type]);
    return message_of(type, hex_of(writer_bytes(&ies)));
}

Test(pfcp_codec, any_valid_message_is_encoded_as_it_was_decoded)
{
    for (unsigned type = 0; type < PFCP_MESSAGE_TYPE_LIMIT; type++) {
        for (int round = 0; round < 60 && pfcp_message_label(type); round++) {
            struct bytes original = any_message(type);
            REQUIRE(decodes(original), "%s: %s", refusal_text(decoder.refusal), hex_of(original));
            REQUIRE(bytes_equal(encoded(&message), original), "%s", hex_of(original));
        }
    }
}

Test(pfcp_codec, a_damaged_message_is_refused_with_a_cause_or_can_be_encoded)
{
    unsigned accepted = 0, refused = 0;
    struct pfcp_frame frame;

    for (unsigned round = 0; round < 8 * PFCP_MESSAGE_TYPE_LIMIT; round++) {
        if (!pfcp_message_label(round / 8))
            continue;
        struct bytes original = any_message(round / 8);
        for (int i = 0; i < 200; i++) {
            struct bytes damaged = mutated(original);
            if (framing_of(damaged, &frame) != PFCP_FRAME_OK)
                continue;
            bool decoded = decodes(damaged);
            REQUIRE(decoded ? encoded(&message).length >= 8 : decoder.refusal.cause >= PFCP_REJECTED);
            ++*(decoded ? &accepted : &refused);
        }
    }
    cr_expect(accepted > 1000 && refused > 1000);
}
