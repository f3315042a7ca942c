#include "bfd/packet.h"

#include "tests/support/check.h"

/* Laid out by RFC 5880 4.1: diagnostic 3, Up with Poll, multiplier 20, 150 ms and 50 ms. */
#define SAMPLE "23 e0 14 18 11223344 55667788 000249f0 0000c350 00000000"

Test(bfd_packet, every_field_is_read_and_written_where_the_rfc_puts_it)
{
    struct writer writer = scratch_writer(BFD_HEADER_SIZE);
    struct bfd_packet packet;

    cr_assert_eq(bfd_decode(hex(SAMPLE), &packet), BFD_ACCEPTED);
    cr_expect(packet.state == BFD_UP && packet.diagnostic == BFD_NEIGHBOR_SIGNALED_DOWN);
    cr_expect(packet.poll && !packet.final && !packet.demand && packet.multiplier == 20);
    cr_expect(packet.my_discriminator == 0x11223344 && packet.your_discriminator == 0x55667788);
    cr_expect(packet.desired_min_tx == 150 * MILLISECOND && packet.required_min_rx == 50 * MILLISECOND);
    bfd_encode(&packet, &writer);
    EXPECT_BYTES(writer_bytes(&writer), SAMPLE);
}

Test(bfd_packet, each_rule_that_needs_no_session_has_its_own_verdict)
{
    static const struct {
        const char *start;
        enum bfd_verdict verdict;
    } cases[] = {
        {"00 40 03 18 00000001 00000000", BFD_DISCARD_BAD_VERSION},
        {"40 40 03 18 00000001 00000000", BFD_DISCARD_BAD_VERSION},
        {"20 40 03 17 00000001 00000000", BFD_DISCARD_TOO_SHORT},
        {"20 44 03 19 00000001 00000000", BFD_DISCARD_TOO_SHORT},
        {"20 40 03 1b 00000001 00000000", BFD_DISCARD_TRUNCATED},
        {"20 40 00 18 00000001 00000000", BFD_DISCARD_ZERO_MULTIPLIER},
        {"20 41 03 18 00000001 00000000", BFD_DISCARD_MULTIPOINT},
        {"20 40 03 18 00000000 00000001", BFD_DISCARD_ZERO_MY_DISCRIMINATOR},
        {"20 80 03 18 00000001 00000000", BFD_DISCARD_ZERO_YOUR_DISCRIMINATOR},
        {"20 c0 03 18 00000001 00000000", BFD_DISCARD_ZERO_YOUR_DISCRIMINATOR},
        {"20 00 03 18 00000001 00000000", BFD_ACCEPTED},
        {"3f 48 03 1a 00000001 00000000", BFD_ACCEPTED},
        {"20 44 03 1a 00000001 00000000", BFD_ACCEPTED},
    };
    struct bfd_packet packet;

    for (size_t i = 0; i < COUNT_OF(cases); i++)
        cr_expect_eq(
            bfd_decode(hex(formatted("%s 000f4240 000f4240 00000000 0000", cases[i].start)), &packet),
            cases[i].verdict, "%s", cases[i].start);
}

Test(bfd_packet, a_packet_cut_anywhere_is_truncated)
{
    struct bytes wire = hex(SAMPLE);
    struct bfd_packet packet;

    while (wire.length-- > 0)
        cr_expect_eq(bfd_decode(wire, &packet), BFD_DISCARD_TRUNCATED);
}

Test(bfd_packet, a_reserved_diagnostic_has_a_name_too)
{
    cr_expect_str_eq(bfd_diagnostic_name(8), "reverse-concatenated-path-down");
    cr_expect_str_eq(bfd_diagnostic_name(9), "reserved");
    cr_expect_str_eq(bfd_diagnostic_name(31), "reserved");
}
