#include "pfcp/tables.h"

#include "tests/pfcp/samples.h"
#include "tests/support/check.h"

static const char *written(uint16_t type, const void *value)
{
    struct writer writer = scratch_writer(512);

    pfcp_value_codecs[type].write(&writer, value, pfcp_value_codecs[type].width);
    REQUIRE(!writer.failed);
    return hex_of(writer_bytes(&writer));
}

/* The value as it is written again, which the first test ties to the C value. Or what is wrong with it. */
static const char *reread(uint16_t type, struct bytes octets)
{
    const struct pfcp_value_codec *codec = &pfcp_value_codecs[type];
    struct reader reader = reader_of(octets);
    void *value = scratch(codec->size);
    bool sensible = codec->read(&reader, value, codec->width);

    if (reader.failed)
        return "short";
    return sensible ? written(type, value) : "senseless";
}

#define EXPECT_READ_AS(ie, octets, expected) \
    cr_expect_str_eq(reread(PFCP_IE_##ie, hex(octets)), hex_of(hex(expected)))
#define EXPECT_FAULT(ie, octets, fault) cr_expect_str_eq(reread(PFCP_IE_##ie, hex(octets)), fault)
#define V6_HEX " 20010db8 00000000 00000000 00000001 "

Test(pfcp_values, are_written_and_read_as_the_figures_show)
{
    for (const struct sample *sample = samples; sample < samples + sample_count; sample++) {
        const char *expected = hex_of(hex(sample->hex));
        const char *from_value = written(sample->type, sample->value);
        const char *from_octets = reread(sample->type, hex(sample->hex));
        REQUIRE(strcmp(from_value, expected) == 0, "IE %u: %s, not %s", sample->type, from_value, expected);
        REQUIRE(strcmp(from_octets, expected) == 0, "IE %u: %s, not %s", sample->type, from_octets, expected);
    }
}

static bool takes_all_its_octets(const struct sample *sample)
{
    bool is_octet_string = pfcp_value_codecs[sample->type].read == pfcp_value_codecs[PFCP_IE_APN_DNN].read;

    return is_octet_string || (sample->type == PFCP_IE_NODE_ID && hex(sample->hex).data[0] == PFCP_NODE_FQDN);
}

Test(pfcp_values, octets_of_a_later_release_are_skipped)
{
    for (const struct sample *sample = samples; sample < samples + sample_count; sample++) {
        const char *found = reread(sample->type, hex(formatted("%s fefefefefe", sample->hex)));
        REQUIRE(takes_all_its_octets(sample) || strcmp(found, hex_of(hex(sample->hex))) == 0, "IE %u: %s",
                sample->type, found);
    }
}

Test(pfcp_values, what_an_older_release_lacks_is_zero)
{
    EXPECT_READ_AS(APPLY_ACTION, "02", "0200");
    EXPECT_READ_AS(REPORTING_TRIGGERS, "0201", "020100");
    EXPECT_READ_AS(USAGE_REPORT_TRIGGER, "8008", "800800");
    EXPECT_READ_AS(UP_FUNCTION_FEATURES, "1001", "10010000");
    EXPECT_READ_AS(DL_BUFFERING_PACKET_COUNT, "07", "0007");
    EXPECT_READ_AS(OUTER_HEADER_REMOVAL, "0000", "00");
    EXPECT_READ_AS(FQ_CSID, "01 c0000201 0001", "01 c0000201 0001");
}

Test(pfcp_values, octets_after_the_known_flags_stay_out_of_the_value)
{
    const struct pfcp_value_codec *codec = &pfcp_value_codecs[PFCP_IE_APPLY_ACTION];
    struct reader reader = reader_of(hex("0200 ffff"));
    uint32_t action = 0;

    codec->read(&reader, &action, codec->width);
    cr_expect_eq(action, PFCP_FORW);
}

Test(pfcp_values, spare_bits_are_ignored)
{
    EXPECT_READ_AS(SOURCE_INTERFACE, "f1", "01");
    EXPECT_READ_AS(DESTINATION_INTERFACE, "f1", "01");
    EXPECT_READ_AS(GATE_STATUS, "f4", "04");
    EXPECT_READ_AS(QFI, "c9", "09");
    EXPECT_READ_AS(RQI, "fe", "00");
    EXPECT_READ_AS(PDN_TYPE, "f9", "01");
    EXPECT_READ_AS(PAGING_POLICY_INDICATOR, "fd", "05");
    EXPECT_READ_AS(INTERFACE_TYPE, "cb", "0b");
    EXPECT_READ_AS(F_TEID, "f5", "05");
    EXPECT_READ_AS(NODE_ID, "f0 c0000201", "00 c0000201");
    EXPECT_READ_AS(SDF_FILTER, "e8 ff f12345", "08 00 012345");
    EXPECT_READ_AS(VOLUME_QUOTA, "f9 0000000000000001", "01 0000000000000001");
    EXPECT_READ_AS(PACKET_RATE, "01 ff 0001", "01 00 0001");
    EXPECT_READ_AS(DL_DATA_SERVICE_INFORMATION, "ff ee c9", "03 2e 09");
}

Test(pfcp_values, a_choose_id_counts_only_with_choose)
{
    EXPECT_READ_AS(F_TEID, "09 00000001 c0000201", "01 00000001 c0000201");
}

/* 8.2.63 and 5.4.15.2 */
Test(pfcp_values, additional_packets_add_to_the_rate_of_their_direction)
{
    EXPECT_READ_AS(PACKET_RATE, "07 00 000a 02 0014 00 0001 02 0002", "03 00 000b 02 0016");
    EXPECT_READ_AS(PACKET_RATE, "06 02 0014 02 0002", "02 02 0016");
    EXPECT_FAULT(PACKET_RATE, "05 00 000a", "short");
}

Test(pfcp_values, a_node_name_is_read_in_lower_case)
{
    EXPECT_READ_AS(NODE_ID, "02 03534d46", "02 03736d66");
}

Test(pfcp_values, a_prefix_length_of_zero_or_without_ipv6_is_the_usual_one)
{
    EXPECT_READ_AS(UE_IP_ADDRESS, "60 00", "20");
    EXPECT_READ_AS(UE_IP_ADDRESS, "28 00", "20");
    EXPECT_READ_AS(UE_IP_ADDRESS, "41" V6_HEX "40", "01" V6_HEX);
    EXPECT_READ_AS(UE_IP_ADDRESS, "41" V6_HEX "38", "09" V6_HEX "08");
    EXPECT_READ_AS(UE_IP_ADDRESS, "0a c0000201", "02 c0000201");
    EXPECT_READ_AS(UE_IP_ADDRESS, "09 00000000 00000000 00000000 00000000 20", "00");
}

Test(pfcp_values, the_earlier_choose_flag_of_a_ue_address_is_understood)
{
    EXPECT_READ_AS(UE_IP_ADDRESS, "12", "10");
    EXPECT_READ_AS(UE_IP_ADDRESS, "11", "20");
    EXPECT_READ_AS(UE_IP_ADDRESS, "17", "34");
    EXPECT_READ_AS(UE_IP_ADDRESS, "33", "30");
}

Test(pfcp_values, a_mapped_address_does_not_pass_for_ipv4)
{
    EXPECT_READ_AS(F_SEID, "01 0000000000000001 00000000 00000000 0000ffff c0000201", "00 0000000000000001");
}

Test(pfcp_values, a_value_that_its_flags_outrun_is_short)
{
    EXPECT_FAULT(F_TEID, "03 00000001 c0000201", "short");
    EXPECT_FAULT(F_TEID, "0d", "short");
    EXPECT_FAULT(F_SEID, "02 0000000000000001 c00002", "short");
    EXPECT_FAULT(NODE_ID, "01 c0000201", "short");
    EXPECT_FAULT(SDF_FILTER, "01 00 0003 6162", "short");
    EXPECT_FAULT(UE_IP_ADDRESS, "09" V6_HEX, "short");
    EXPECT_FAULT(OUTER_HEADER_CREATION, "0100 00000001", "short");
    EXPECT_FAULT(VOLUME_THRESHOLD, "03 0000000000000001", "short");
    EXPECT_FAULT(FQ_CSID, "02 c0000201 0001", "short");
    EXPECT_FAULT(MBR, "00000001 00000001", "short");
    EXPECT_FAULT(FAR_ID, "0001", "short");
}

Test(pfcp_values, a_value_that_can_mean_nothing_is_senseless)
{
    EXPECT_FAULT(F_TEID, "00 00000001", "senseless");
    EXPECT_FAULT(NODE_ID, "03 c0000201", "senseless");
    EXPECT_FAULT(NODE_ID, "02", "senseless");
    EXPECT_FAULT(NODE_ID, formatted("02%0512d", 0), "senseless");
    EXPECT_FAULT(UE_IP_ADDRESS, "09" V6_HEX "40", "senseless");
    EXPECT_FAULT(UE_IP_ADDRESS, "41" V6_HEX "81", "senseless");
    EXPECT_FAULT(FQ_CSID, "31 c0000201 0001", "senseless");
    EXPECT_FAULT(REMOTE_GTPU_PEER, "00", "senseless");
}

Test(pfcp_time, stamps_count_from_1900_and_compare_across_2036)
{
    /* RFC 5905, figure 4. */
    cr_expect_eq(pfcp_time_stamp(0), 2208988800);
    cr_expect_eq(pfcp_time_stamp(63072000 * SECOND + 999 * MILLISECOND), 2272060800);
    cr_expect_eq(pfcp_time_stamp(2086041600 * SECOND), 63104);
    cr_expect(pfcp_time_is_later(63104, 0xffffff00));
    cr_expect_not(pfcp_time_is_later(0xffffff00, 63104));
    cr_expect_not(pfcp_time_is_later(7, 7));
}

Test(pfcp_time, a_timer_has_the_units_of_its_table)
{
    static const nanos three_units[] = {6 * SECOND, 3 * MINUTE, 30 * MINUTE, 3 * HOUR,
                                        30 * HOUR,  3 * MINUTE, 3 * MINUTE,  NEVER};

    for (unsigned unit = 0; unit < COUNT_OF(three_units); unit++)
        cr_expect_eq(pfcp_timer_duration((uint8_t)(unit << 5 | 3)), three_units[unit]);
    cr_expect_eq(pfcp_timer_octet(0), 0);
    cr_expect_eq(pfcp_timer_octet(NEVER), 0xe0);
}

Test(pfcp_time, a_duration_becomes_the_shortest_timer_that_is_not_shorter)
{
    for (int round = 0; round < 2000; round++) {
        nanos duration = draw() >> (13 + draw_below(24)), best = NEVER;
        for (unsigned octet = 0; octet <= UINT8_MAX; octet++)
            if (pfcp_timer_duration((uint8_t)octet) >= duration)
                best = MIN(best, pfcp_timer_duration((uint8_t)octet));
        REQUIRE(pfcp_timer_duration(pfcp_timer_octet(duration)) == best);
    }
}
