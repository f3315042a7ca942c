/* The packets are scapy's. */
#include "net/ip.h"

#include <netinet/in.h>

#include "tests/support/check.h"

#define V4_HOSTS " 0a2d0002 c6336402 "
#define V6_HOSTS " 20010db8 00450000 00000000 00000002 20010db8 00000000 00000000 00000001 "
#define UDP_WITH_OPTION "46b80021 12340000 40119e77" V4_HOSTS "94040000 03e80035 00091d5a aa"
#define UDP_WITH_EXTENSIONS                                                                                 \
    "6b812345 00300040" V6_HOSTS "2b000104 00000000 3c020001 00000000 20010db8 00000000 00000000 00000001 " \
    "11000104 00000000 03e80035 0008a007"
#define TCP_START "00140050 00000000 00000000 "

/* SYNs that offer 1460, and the same with 1300. In the last two the value is at an odd offset. */
static const char *const syns[][2] = {
    {"4500002c 00010000 40064667" V4_HOSTS TCP_START "60022000 435e0000 020405b4",
     "4500002c 00010000 40064667" V4_HOSTS TCP_START "60022000 43fe0000 02040514"},
    {"45000030 00010000 40064663" V4_HOSTS TCP_START "70022000 820a0000 01020405 b4000000",
     "45000030 00010000 40064663" V4_HOSTS TCP_START "70022000 220b0000 01020405 14000000"},
    {"60000000 00200640" V6_HOSTS TCP_START "80022000 3faa0000 03030704 02020405 b4000000",
     "60000000 00200640" V6_HOSTS TCP_START "80022000 dfaa0000 03030704 02020405 14000000"},
};

static struct ip_packet parsed(const char *digits)
{
    struct ip_packet packet;

    REQUIRE(ip_read(hex(digits), &packet), "%s", digits);
    return packet;
}

static bool has_the_udp_ports(struct ip_packet packet)
{
    return packet.transport.protocol == IPPROTO_UDP && packet.transport.has_ports &&
           packet.transport.source_port == 1000 && packet.transport.destination_port == 53;
}

Test(ip, ipv4_is_read_past_its_options_and_without_padding)
{
    struct ip_packet packet = parsed(UDP_WITH_OPTION "0000");

    EXPECT_ADDRESS(packet.source, "10.45.0.2");
    EXPECT_ADDRESS(packet.destination, "198.51.100.2");
    cr_expect(has_the_udp_ports(packet) && packet.tos == 0xb8 && packet.fragment == IP_WHOLE);
    EXPECT_BYTES(packet.whole, UDP_WITH_OPTION);
    EXPECT_BYTES(packet.payload, "03e80035 00091d5a aa");
}

Test(ip, ipv6_is_read_past_its_extensions_and_without_padding)
{
    struct ip_packet packet = parsed(UDP_WITH_EXTENSIONS "0000");

    EXPECT_ADDRESS(packet.source, "2001:db8:45::2");
    EXPECT_ADDRESS(packet.destination, "2001:db8::1");
    cr_expect(has_the_udp_ports(packet) && packet.tos == 0xb8 && packet.flow_label == 0x12345);
    EXPECT_BYTES(packet.whole, UDP_WITH_EXTENSIONS);
    EXPECT_BYTES(packet.payload, "03e80035 0008a007");
}

static void expect_fragments(struct ip_packet first, struct ip_packet later, uint32_t id)
{
    cr_expect(first.fragment == IP_FIRST_FRAGMENT && first.fragment_id == id && has_the_udp_ports(first));
    cr_expect(later.fragment == IP_LATER_FRAGMENT && later.fragment_id == id && !later.transport.has_ports);
    cr_expect_eq(later.transport.protocol, IPPROTO_UDP);
}

Test(ip, a_first_fragment_that_hides_its_ports_or_its_kind_is_refused)
{
    static const char *const packets[] = {
        "45000016 12342000 40110000" V4_HOSTS "03e8",
        "60000000 00082c40" V6_HOSTS "11000001 00001234",
        "60000000 00102c40" V6_HOSTS "3c000001 00001234 11000104 00000000",
        "60000000 00182c40" V6_HOSTS "2c000001 00001234 11000000 00005678 03e80035 00080000",
    };

    for (size_t i = 0; i < COUNT_OF(packets); i++)
        cr_expect_not(ip_read(hex(packets[i]), &(struct ip_packet){0}), "%s", packets[i]);
}

Test(ip, only_the_first_fragment_has_ports)
{
    expect_fragments(parsed("4500001c 12342000 40111439" V4_HOSTS "03e80035 000c71ff"),
                     parsed("45000018 12340001 4011343c" V4_HOSTS "aaaaaaaa"), 0x1234);
    expect_fragments(parsed("60000000 00102c40" V6_HOSTS "11000001 11223344 03e80035 000ca003"),
                     parsed("60000000 000c2c40" V6_HOSTS "11000008 11223344 aaaaaaaa"), 0x11223344);
}

Test(ip, esp_and_ah_have_an_spi_and_icmp_has_neither_that_nor_ports)
{
    struct ip_transport esp = parsed("4500001c 00010000 4032464b" V4_HOSTS "deadbeef 00000001").transport;
    struct ip_transport ah =
        parsed("45000020 00010000 40334646" V4_HOSTS "3b010000 deadbeef 00000001").transport;
    struct ip_transport icmp = parsed("4500001c 00010000 4001467c" V4_HOSTS "0800f7ff 00000000").transport;

    cr_expect(esp.has_spi && esp.spi == 0xdeadbeef && !esp.has_ports);
    cr_expect(ah.has_spi && ah.spi == 0xdeadbeef);
    cr_expect(icmp.protocol == IPPROTO_ICMP && !icmp.has_spi && !icmp.has_ports);
}

Test(ip, a_transport_header_that_is_cut_short_has_no_ports)
{
    cr_expect_not(parsed("45000017 00010000 40110000" V4_HOSTS "03e800 35").transport.has_ports);
}

Test(ip, malformed_packets_are_refused)
{
    static const char *const cases[] = {
        "55000014 00010000 40110000" V4_HOSTS,
        "44000014 00010000 40110000" V4_HOSTS,
        "46000014 00010000 40110000" V4_HOSTS "00000000",
        ("60000000 00080040" V6_HOSTS "11010104 00000000 00000000 00000000"),
        "60000000 00003b40 00000000 00000000 0000ffff 0a2d0002 20010db8 00000000 00000000 00000001",
        "60000000 00003b40 20010db8 00000000 00000000 00000001 00000000 00000000 0000ffff 0a2d0002",
    };
    struct bytes wholes[] = {hex(UDP_WITH_OPTION), hex(UDP_WITH_EXTENSIONS)};
    struct ip_packet packet;

    for (size_t i = 0; i < COUNT_OF(cases); i++)
        cr_expect_not(ip_read(hex(cases[i]), &packet), "%s", cases[i]);
    for (size_t i = 0; i < COUNT_OF(wholes); i++)
        while (wholes[i].length-- > 0)
            REQUIRE(!ip_read(wholes[i], &packet), "%s", hex_of(wholes[i]));
}

Test(ip, the_checksum_is_that_of_rfc_1071)
{
    cr_expect_eq(ip_checksum_finish(ip_checksum_add(0, hex("0001 f203 f4f5 f6f7"))), 0xffff - 0xddf2);
    cr_expect_eq(ip_checksum_finish(ip_checksum_add(ip_checksum_add(0, hex(V4_HOSTS "0011 0009")),
                                                    hex("03e80035 00090000 aa"))),
                 0x1d5a);
}

Test(ip, a_larger_mss_is_lowered_with_its_checksum)
{
    for (size_t i = 0; i < COUNT_OF(syns); i++) {
        struct ip_packet packet = parsed(syns[i][0]);
        struct writer out = scratch_writer(128);
        write_u8(&out, 0xee);
        cr_expect_not(ip_clamp_mss(&packet, 1460, &out));
        cr_assert(ip_clamp_mss(&packet, 1300, &out));
        EXPECT_BYTES(writer_bytes(&out), formatted("ee %s", syns[i][1]));
    }
}

Test(ip, only_a_whole_syn_with_sound_options_is_clamped)
{
    static const char *const cases[] = {
        "4500002c 00010000 40064667" V4_HOSTS TCP_START "60102000 43500000 020405b4", /* ACK */
        "4500002c 00012000 40060000" V4_HOSTS TCP_START "60022000 435e0000 020405b4", /* a fragment */
        "4500002c 00010000 40110000" V4_HOSTS TCP_START "60022000 435e0000 020405b4", /* UDP */
        "4500002c 00010000 40060000" V4_HOSTS TCP_START
        "50022000 00000000 020405b4", /* data, not an option */
        "45000030 00010000 40060000" V4_HOSTS TCP_START
        "70022000 00000000 08000204 05b40000", /* a length of 0 */
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct ip_packet packet = parsed(cases[i]);
        struct writer out = scratch_writer(128);
        cr_expect_not(ip_clamp_mss(&packet, 1300, &out), "%s", cases[i]);
    }
}

static uint32_t sum_of(struct bytes bytes)
{
    return ip_checksum_add(0, bytes) % 0xffff;
}

Test(ip, a_damaged_packet_is_read_within_its_bytes_and_clamping_keeps_its_sum)
{
    struct bytes originals[] = {hex(UDP_WITH_EXTENSIONS), hex(syns[0][0]), hex(syns[1][0]), hex(syns[2][0])};
    uint8_t buffer[128];
    struct ip_packet packet;
    unsigned clamped = 0;

    for (unsigned round = 0; round < 100000; round++) {
        struct bytes damaged = mutated(originals[round % COUNT_OF(originals)]);
        struct writer out = writer_of(buffer, sizeof buffer);
        if (!ip_read(damaged, &packet))
            continue;
        REQUIRE(packet.whole.length <= damaged.length);
        REQUIRE(packet.payload.data + packet.payload.length == damaged.data + packet.whole.length);
        if (!ip_clamp_mss(&packet, (uint16_t)draw_below(1460), &out))
            continue;
        clamped++;
        REQUIRE(out.length == packet.whole.length && sum_of(writer_bytes(&out)) == sum_of(packet.whole));
    }
    cr_expect_gt(clamped, 10000);
}
