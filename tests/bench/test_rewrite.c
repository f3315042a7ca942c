#include "bench/rewrite.h"

#include "bench/recording.h"
#include "pfcp/name.h"
#include "tests/support/check.h"

#define V6(last) "20010db8 00000000 00000000 000000" last

/* We are 192.0.2.2 for PFCP and 192.0.2.4 for GTP-U, and the UPF is 192.0.2.3 for GTP-U. */
static struct peers peers = {0};
static struct pfcp_node_id node_id;

static void set_up(void)
{
    peers.smf = address("192.0.2.2");
    peers.n3.v4 = address("192.0.2.3");
    peers.gnb.v4 = address("192.0.2.4");
    node_id = pfcp_node_id_of_address(peers.smf);
}

TestSuite(bench_rewrite, .init = set_up);

static struct bytes rewritten(struct bytes message)
{
    static uint8_t room[512];
    struct writer out = writer_of(room, sizeof room);
    struct reader reader = reader_of(message);
    struct pfcp_frame frame;

    if (recording_next_frame(&reader, &frame))
        REQUIRE(rewrite_request(&out, &frame, &(struct rewrite){&peers, &node_id, 0xabcd}));
    return writer_bytes(&out);
}

/* The IEs of a modification, before and after. */
static void expect_ies(const char *before, const char *after)
{
    EXPECT_BYTES(
        rewritten(hex(formatted("2134 %04zx 0000000000000001 00000700 %s", hex(before).length + 12, before))),
        formatted("2134 %04zx 000000000000abcd 00000700 %s", hex(after).length + 12, after));
}

Test(bench_rewrite, node_addresses_change_at_any_depth)
{
    expect_ies("003c0005 00 0a000001", "003c0005 00 c0000202");
    expect_ies("0039000d 02 0000000000000009 0a000001", "0039000d 02 0000000000000009 c0000202");
    expect_ies("00010011 0002000d 00150009 01 00000005 0a000002",
               "00010011 0002000d 00150009 01 00000005 c0000203");
    expect_ies("000a0012 000b000e 0054000a 0100 00000006 0a000003",
               "000a0012 000b000e 0054000a 0100 00000006 c0000204");
}

Test(bench_rewrite, all_else_stays_as_it_was_sent)
{
    static const char *const ies[] = {
        "005d0005 02 0a2d0002",                  /* a UE's address */
        "00150002 0d 05",                        /* an F-TEID to choose */
        "0039000d 02 0000000000000009 00000000", /* 0.0.0.0 */
        "002c0001 02  80010003 0a0b0c",          /* an old length, and a vendor's IE */
        "00150003 01 0000",                      /* too short */
        "00010009 0038",                         /* runs past the end */
    };

    for (size_t i = 0; i < COUNT_OF(ies); i++)
        expect_ies(ies[i], ies[i]);
    expect_ies("0015000a f1 00000005 0a000002 ee", "0015000a f1 00000005 c0000203 ee");
}

Test(bench_rewrite, an_ip_version_that_we_lack_gives_way)
{
    expect_ies("0001001d 00150019 03 00000005 0a000002" V6("07"), "0001000d 00150009 01 00000005 c0000203");
    expect_ies("00540016 0200 00000006" V6("07"), "0054000a 0100 00000006 c0000204");
    expect_ies("00390019 01 0000000000000009" V6("07"), "0039000d 02 0000000000000009 c0000202");
    peers.n3.v6 = address("2001:db8::3");
    expect_ies("00150019 03 00000005 0a000002" V6("07"), "00150019 03 00000005 c0000203" V6("03"));
    expect_ies("00150015 02 00000005" V6("07"), "00150015 02 00000005" V6("03"));
}

Test(bench_rewrite, a_node_id_that_is_a_name_keeps_its_letters)
{
    node_id = pfcp_node_id_of_name("smf");
    expect_ies("003c0005 02 03534d46", "003c0005 02 03534d46");
}

Test(bench_rewrite, an_establishment_keeps_its_header_seid_and_leaves_its_bundle)
{
    EXPECT_BYTES(rewritten(hex("2732 000c 0000000000000001 000007f0  2001 0004 00000800")),
                 "2332 000c 0000000000000001 000007f0");
}

Test(bench_rewrite, rewriting_any_bytes_again_changes_nothing)
{
    struct bytes original = hex("2134 004b 0000000000000001 00000700 003c0005 00 0a000001"
                                "00010011 0002000d 00150009 01 00000005 0a000002"
                                "0003001d 00040019 00540015 0200 00000006" V6(""));
    uint8_t once[512];

    for (unsigned i = 0; i < 20000; i++) {
        struct bytes first = rewritten(mutated(original));
        first.data = memcpy(once, first.data, first.length);
        struct bytes second = rewritten(first);
        REQUIRE(bytes_equal(first, second), "%s became %s", hex_of(first), hex_of(second));
    }
}
