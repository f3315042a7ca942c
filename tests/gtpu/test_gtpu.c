/* Messages that are written out in groups of four octets are scapy's. The others follow TS 29.281 5 and 8. */
#include "gtpu/gtpu.h"

#include "tests/support/check.h"

#define ERROR_INDICATION "361a0014 00000000 00000040 019c4000 10010203 04850004 c0000201"
#define ERROR_INDICATION_V6 \
    "36 1a 0020 00000000 0000 00 40 01 9c40 00  10 01020304  85 0010 20010db8000000000000000000000001"
/*
 * Sequence and N-PDU numbers, then a PDCP PDU Number, a UDP Port, an uplink container and an unknown header.
 */
#define CHAIN "37 ff 0015 00000005 1234 56  c0 01 0007  40 01 0868  85 01 1009  1f 01 abcd  00 aa"

static const struct {
    const char *hex;
    struct gtpu_container container;
} containers[] = {
    {"34ff0009 00000005 00000085 01100900 aa", {true, .uplink = true, .qfi = 9}},
    {"34ff0009 00000005 00000085 01004900 aa", {true, .qfi = 9, .reflective = true}},
    {"34ff000d 00000005 00000085 0200bfa0 00000000 aa",
     {true, .qfi = 63, .has_paging_policy = true, .paging_policy = 5}},
};

static struct gtpu_message parsed(const char *digits)
{
    struct gtpu_message message;

    REQUIRE(gtpu_read(hex(digits), &message), "%s", digits);
    return message;
}

/* It lasts until the next call. */
static struct bytes packet_of(struct gtpu_header header, struct bytes payload)
{
    static uint8_t buffer[2 * GTPU_MAX_HEADER];
    struct writer writer = writer_of(buffer, sizeof buffer);

    gtpu_write_header(&writer, &header, payload.length);
    REQUIRE(!writer.failed && writer.length <= GTPU_MAX_HEADER);
    write_bytes(&writer, payload);
    return writer_bytes(&writer);
}

static struct bytes relayed(const struct gtpu_message *message, bool keeps, struct gtpu_container container)
{
    return packet_of((struct gtpu_header){message->type, 6, container, message, keeps, 0}, message->payload);
}

static const struct gtpu_container none;

Test(gtpu, a_plain_packet_has_eight_octets_of_header)
{
    struct gtpu_message message = parsed("30ff0002 01020304 aabb");

    cr_expect(message.type == GTPU_GPDU && message.teid == 0x01020304 && !message.container.present);
    EXPECT_BYTES(message.payload, "aabb");
    EXPECT_BYTES(packet_of((struct gtpu_header){GTPU_GPDU, .teid = 0x01020304}, hex("aabb")),
                 "30ff0002 01020304 aabb");
    EXPECT_BYTES(packet_of((struct gtpu_header){GTPU_END_MARKER, .teid = 5}, hex("")), "30 fe 0000 00000005");
}

Test(gtpu, containers_are_read_and_written)
{
    for (size_t i = 0; i < COUNT_OF(containers); i++) {
        struct gtpu_message message = parsed(containers[i].hex);
        struct gtpu_header header = {GTPU_GPDU, 5, .container = containers[i].container};
        cr_expect_arr_eq(&message.container, &header.container, sizeof header.container);
        EXPECT_BYTES(message.payload, "aa");
        EXPECT_BYTES(packet_of(header, hex("aa")), containers[i].hex);
    }
}

Test(gtpu, the_high_bits_of_an_uplink_container_are_not_the_downlink_flags)
{
    struct gtpu_message message = parsed("34 ff 000d 00000005 0000 00  85 02 10c9a0000000  00 aa");

    cr_expect_arr_eq(&message.container, &containers[0].container, sizeof message.container);
}

Test(gtpu, without_its_flag_the_extension_type_means_nothing)
{
    struct gtpu_message message = parsed("32 ff 0005 00000005 1234 00 85 aa");

    cr_expect(message.sequence == 0x1234 && !message.container.present);
    EXPECT_BYTES(message.payload, "aa");
    EXPECT_BYTES(parsed("31 ff 0005 00000005 0000 07 00 aa").payload, "aa");
}

Test(gtpu, padding_and_the_spare_bit_are_ignored)
{
    EXPECT_BYTES(parsed("38 ff 0001 00000005 aa 0000").payload, "aa");
}

Test(gtpu, malformed_packets_are_refused)
{
    static const char *const cases[] = {
        "",
        "30 ff 0000 000000",
        "30 ff 0002 00000005 aa",
        "48 ff 0000 00000005",                       /* version 2 */
        "20 ff 0000 00000005",                       /* GTP' */
        "32 ff 0003 00000005 0000 00 00",            /* the optional fields are beyond the length */
        "34 ff 0008 00000005 0000 00 85 00 0009 00", /* an extension of length 0 */
        "34 ff 0008 00000005 0000 00 85 02 0009 00", /* one that is cut short */
        "34 ff 0008 00000005 0000 00 85 01 0009 c0", /* a chain with no end */
    };
    struct gtpu_message message;

    for (size_t i = 0; i < COUNT_OF(cases); i++)
        cr_expect_not(gtpu_read(hex(cases[i]), &message), "%s", cases[i]);
}

Test(gtpu, the_high_bits_of_an_unknown_extension_say_who_must_know_it)
{
    for (unsigned high = 0; high < 4; high++) {
        struct gtpu_message message =
            parsed(formatted("34 ff 0008 00000005 0000 00 %02x 01 0000 00", high << 6 | 0x1f));
        cr_expect_eq(message.unknown_to_endpoint, high >= 2);
        cr_expect_eq(message.unknown_to_relay, high == 3);
    }
    cr_expect_not(parsed(CHAIN).unknown_to_endpoint);
}

Test(gtpu, a_relay_passes_numbers_and_extensions_on_but_not_the_udp_port)
{
    struct gtpu_message message = parsed(CHAIN);

    EXPECT_BYTES(relayed(&message, true, none),
                 "37 ff 0011 00000006 1234 56  c0 01 0007  85 01 1009  1f 01 abcd  00 aa");
    EXPECT_BYTES(relayed(&message, false, none),
                 "37 ff 000d 00000006 1234 56  c0 01 0007  1f 01 abcd  00 aa");
    EXPECT_BYTES(relayed(&message, true, (struct gtpu_container){true, .qfi = 1}),
                 "37 ff 0011 00000006 1234 56  85 01 0001  c0 01 0007  1f 01 abcd  00 aa");
}

Test(gtpu, a_relay_that_removes_the_only_extension_sends_a_plain_header)
{
    struct gtpu_message message = parsed(containers[0].hex);

    EXPECT_BYTES(relayed(&message, false, none), "30 ff 0001 00000006 aa");
}

Test(gtpu, the_longest_chain_fits_the_longest_header)
{
    struct gtpu_message message = parsed(formatted("34 ff 0400 00000005 0000 00 81 ff %02036d 00", 0));

    cr_expect_eq(relayed(&message, true, containers[2].container).length, 12 + 1020 + 8);
    cr_expect_not(
        gtpu_read(hex(formatted("34 ff 0404 00000005 0000 00 81 ff %02036d c0 01 0000 00", 0)), &message));
}

Test(gtpu, a_payload_beyond_the_length_field_fails_the_writer)
{
    struct gtpu_header header = {GTPU_GPDU, .container.present = true};
    struct writer fits = scratch_writer(16), overflows = scratch_writer(16);

    gtpu_write_header(&fits, &header, UINT16_MAX - 8);
    gtpu_write_header(&overflows, &header, UINT16_MAX - 7);
    cr_expect(!fits.failed && overflows.failed);
}

Test(gtpu, signalling_messages_are_written)
{
    struct writer writer = scratch_writer(256);

    gtpu_write_echo_request(&writer, 0x1234);
    gtpu_write_echo_response(&writer, 0x1234);
    gtpu_write_error_indication(&writer, 0x01020304, address("192.0.2.1"), 40000);
    gtpu_write_error_indication(&writer, 0x01020304, address("2001:db8::1"), 40000);
    gtpu_write_supported_extensions(&writer);
    EXPECT_BYTES(writer_bytes(&writer), "32010004 00000000 12340000"
                                        "32020006 00000000 12340000 0e00" ERROR_INDICATION ERROR_INDICATION_V6
                                        "32 1f 000f 00000000 0000 00 00  8d 09 03 20 40 81 82 83 84 85 c0");
}

static const char *tunnel_in(struct gtpu_message message)
{
    struct address peer;
    uint32_t teid;

    return gtpu_read_error_indication(&message, &teid, &peer)
               ? formatted("%x %s", teid, address_text(peer).text)
               : "none";
}

#define EXPECT_TUNNEL(ies, expected) \
    cr_expect_str_eq(tunnel_in((struct gtpu_message){.payload = hex(ies)}), expected)

Test(gtpu, an_error_indication_names_its_tunnel)
{
    cr_expect_str_eq(tunnel_in(parsed(ERROR_INDICATION)), "1020304 192.0.2.1");
    cr_expect_str_eq(tunnel_in(parsed(ERROR_INDICATION_V6)), "1020304 2001:db8::1");
    EXPECT_TUNNEL("0e 00  10 00000005  85 0004 c0000201  ff 0003 000102", "5 192.0.2.1");
    EXPECT_TUNNEL("10 00000005", "none");
    EXPECT_TUNNEL("85 0004 c0000201", "none");
    EXPECT_TUNNEL("10 00000005  85 0005 c000020100", "none");
    EXPECT_TUNNEL("10 00000005  85 0004 c00002", "none");
    EXPECT_TUNNEL("01 00  10 00000005  85 0004 c0000201", "none");
}

Test(gtpu, whatever_is_read_from_a_damaged_packet_survives_a_relay)
{
    struct bytes originals[] = {hex(CHAIN), hex(containers[2].hex), hex(ERROR_INDICATION_V6)};
    struct gtpu_message message, again;
    unsigned accepted = 0;

    for (unsigned round = 0; round < 100000; round++) {
        if (!gtpu_read(mutated(originals[round % COUNT_OF(originals)]), &message))
            continue;
        accepted++;
        REQUIRE(gtpu_read(relayed(&message, true, none), &again));
        REQUIRE(again.type == message.type && bytes_equal(again.payload, message.payload));
        REQUIRE(memcmp(&again.container, &message.container, sizeof again.container) == 0);
        REQUIRE(!gtpu_read_error_indication(&message, &(uint32_t){0}, &(struct address){0}) ||
                message.payload.length >= 12);
    }
    cr_expect_gt(accepted, 10000);
}
