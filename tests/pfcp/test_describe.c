#include "pfcp/describe.h"
#include "tests/support/check.h"

/* The octets are those of the figures in TS 29.244 8.2. */
Test(describe, a_trace_shows_each_field_of_a_value_and_keeps_text_text)
{
    static const struct {
        const char *ie, *shown;
    } cases[] = {
        {"0017 0014 1f00 0003 611b62 b8fc deadbeef 012345 00000009",
         "'a\\x1bb',tos:0xb8/0xfc,spi:0xdeadbeef,flow-label:0x12345,id:9"},
        {"0019 0001 04", "uplink-closed,downlink-open"},
        {"0019 0001 01", "uplink-open,downlink-closed"},
        {"001a 000a 0000000001 0100000000", "uplink:1kbit/s,downlink:4294967296kbit/s"},
        {"0026 0005 02 0002 610a", "'a\\x0a'"},
        {"0048 0011 03 0000000000000001 0000000000000002", "packets:1,bytes:2"},
        {"0049 0009 04 0000000000000007", "downlink:7"},
        {"0067 0005 02 c0000201", "192.0.2.1"},
        {"0018 0002 6162", "'ab'"},
        {"0018 0002 6100", "0x6100"},
        {"001a 0002 0001", "0x0001"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        json_t *ies = pfcp_describe(hex(cases[i].ie));
        cr_expect_str_eq(json_string_value(json_object_get(json_array_get(ies, 0), "value")), cases[i].shown);
        json_decref(ies);
    }
}
