#include "bench/craft.h"

#include <netinet/in.h>

#include "tests/support/check.h"

static struct bytes written(const char *source, const char *destination, uint8_t protocol)
{
    struct craft craft = {
        {address(source), 1}, {address(destination), 2}, protocol, .tos = 4, .flow_label = 5};
    struct writer writer = scratch_writer(craft_header_size(&craft) + 3);

    craft_write(&writer, &craft, bytes_of_text("abc"));
    REQUIRE(!writer.failed);
    return writer_bytes(&writer);
}

/* The expected bytes are scapy's. */
Test(bench_craft, ipv4_packets_have_their_lengths_and_checksums)
{
    EXPECT_BYTES(written("10.0.0.1", "10.0.0.2", IPPROTO_UDP),
                 "4504001f00004000401126c80a0000010a00000200010002000b2770616263");
    EXPECT_BYTES(written("10.0.0.1", "10.0.0.2", IPPROTO_TCP),
                 "4504002b00004000400626c70a0000010a00000200010002000000000000000050040000d7750000"
                 "616263");
    EXPECT_BYTES(written("10.0.0.1", "10.0.0.2", IPPROTO_ICMP),
                 "4504001f00004000400126d80a0000010a00000200003b9d00000000616263");
}

Test(bench_craft, ipv6_packets_have_their_lengths_and_checksums)
{
    EXPECT_BYTES(written("::1", "::2", IPPROTO_UDP),
                 "60400005000b11400000000000000000000000000000000100000000000000000000000000000002"
                 "00010002000b3b70616263");
    EXPECT_BYTES(written("::1", "::2", IPPROTO_ICMPV6),
                 "60400005000b3a400000000000000000000000000000000100000000000000000000000000000002"
                 "8100ba5400000000616263");
}
