#include "core/address.h"

#include "tests/support/check.h"

Test(address, text_comes_back_in_its_usual_form)
{
    EXPECT_ADDRESS(address("192.0.2.1"), "192.0.2.1");
    EXPECT_ADDRESS(address("2001:0DB8:0:0::1"), "2001:db8::1");
    cr_expect_str_eq(prefix_text(prefix("10.45.3.7/16")).text, "10.45.0.0/16");
    cr_expect_str_eq(prefix_text(prefix("10.45.3.7")).text, "10.45.3.7/32");
    cr_expect_str_eq(prefix_text(prefix("2001:db8:45:ff::1/60")).text, "2001:db8:45:f0::/60");
    cr_expect_str_eq(prefix_text(prefix("1.2.3.4/0")).text, "0.0.0.0/0");
}

Test(address, anything_else_is_refused)
{
    static const char *const cases[] = {
        "",          "192.0.2",     "192.0.2.256", "192.0.2.01", "192.0.2.1:80", "[::1]",
        "fe80::1%1", "10.0.0.0/",   "10.0.0.0/33", "::/129",     "10.0.0.0/-1",  "/8",
        "localhost", "10.0.0.0/8/8"};
    struct prefix parsed;

    for (size_t i = 0; i < COUNT_OF(cases); i++)
        cr_expect_not(prefix_parse(bytes_of_text(cases[i]), &parsed), "%s", cases[i]);
    cr_expect_not(address_parse((struct bytes){(const uint8_t *)"::1\0x", 5}, &parsed.address));
    cr_expect_not(address_parse(bytes_of_text(formatted("%0100d", 1)), &parsed.address));
}

Test(address, wildcards_are_not_set)
{
    cr_expect(address_is_set(address("0.0.0.1")) && address_is_set(address("::1")));
    cr_expect_not(address_is_set(address("0.0.0.0")) || address_is_set(address("::")));
}

Test(address, a_pair_has_a_place_for_each_family)
{
    struct address_pair pair = address_pair_of(address("2001:db8::1"));

    EXPECT_ADDRESS(address_pair_like(&pair, address("::1")), "2001:db8::1");
    cr_expect_not(address_is_set(address_pair_like(&pair, address("192.0.2.1"))));
    cr_expect_not(endpoint_equal((struct endpoint){pair.v6, 1}, (struct endpoint){pair.v6, 2}));
}

Test(address, a_default_route_holds_only_its_own_family)
{
    struct prefix v4 = prefix("0.0.0.0/0"), v6 = prefix("::/0");

    cr_expect(prefix_contains(&v4, address("192.0.2.1")) && prefix_contains(&v6, address("2001:db8::1")));
    cr_expect_not(prefix_contains(&v6, address("192.0.2.1")) || prefix_contains(&v4, address("2001:db8::1")));
}

Test(address, a_prefix_holds_an_address_unless_one_of_its_own_bits_differs)
{
    for (unsigned bits = 0; bits <= ADDRESS_BITS; bits++) {
        for (unsigned changed = 0; changed < ADDRESS_BITS; changed++) {
            struct address host = {
                .words = {(uint32_t)draw(), (uint32_t)draw(), (uint32_t)draw(), (uint32_t)draw()}};
            struct prefix around = prefix_of(host, bits);
            host.octets[changed / 8] ^= 0x80 >> changed % 8;
            REQUIRE(prefix_contains(&around, host) == (changed >= bits), "/%u, bit %u", bits, changed);
        }
    }
}
