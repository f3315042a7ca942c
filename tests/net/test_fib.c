#include <linux/rtnetlink.h>
#include <stdlib.h>

#include "net/fib.h"
#include "net/netlink.h"
#include "tests/support/host.h"

static struct address address_from(const char *text)
{
    return host_endpoint(text, 0).address;
}

static struct fib read_fib(void)
{
    struct fib fib;

    REQUIRE(fib_read(&fib), "Cannot read the tables.");
    return fib;
}

static void make_links(void)
{
    host_isolate();
    host_run("ip link add name a type veth peer name b && ip link set dev a up && ip link set dev b up");
}

/* Nested prefixes in a small range, so that most addresses are in several. */
Test(fib, the_longest_prefix_is_the_one_that_the_kernel_chooses, .init = make_links)
{
    unsigned seed = 1;
    struct netlink_link links[2];

    REQUIRE(netlink_get_link("a", 0, &links[0]) && netlink_get_link("b", 0, &links[1]), "No links.");
    for (unsigned i = 0; i < 300; i++) {
        struct address address = address_from(i % 2 ? "10.1.0.0" : "2001:db8::");
        address.octets[14] = (uint8_t)(rand_r(&seed) % 8);
        address.octets[15] = (uint8_t)rand_r(&seed);
        struct netlink_route route = {prefix_of(address, 120 + (unsigned)rand_r(&seed) % 9),
                                      links[rand_r(&seed) % 2].ifindex,
                                      .metric = 1 + (unsigned)rand_r(&seed) % 100000};
        REQUIRE(netlink_set_route(&route, true), "Cannot add a route.");
    }
    struct fib fib = read_fib();
    for (unsigned i = 0; i < 2 * 9 * 256; i++) {
        struct address address = address_from(i % 2 ? "10.1.0.0" : "2001:db8::");
        address.octets[14] = (uint8_t)(i / 2 >> 8);
        address.octets[15] = (uint8_t)(i / 2);
        const struct fib_route *route =
            fib_route(&fib, &(struct fib_query){FIB_LOOPBACK, .destination = {address, ADDRESS_BITS}});
        cr_assert_eq(route ? route->ifindex : 0, netlink_link_towards(address), "%s",
                     address_text(address).text);
    }
    fib_destroy(&fib);
}

/* 0 if it is left to the kernel. */
static uint32_t table_for(const char *source, const char *destination)
{
    struct fib fib = read_fib();
    const struct fib_route *route = fib_forwarding_route(
        &fib,
        &(struct fib_query){FIB_LOOPBACK, address_from(source), {address_from(destination), ADDRESS_BITS}});
    uint32_t table = route ? route->table : 0;

    fib_destroy(&fib);
    return table;
}

Test(fib, rules_choose_the_table_and_any_doubt_is_left_to_the_kernel, .init = make_links)
{
    host_run("ip route add default dev a && ip route add default dev b table 7 && ip route add throw "
             "10.2.0.0/16 table 7 &&"
             "ip route add 10.3.0.0/16 dev b table 8 && ip route add 10.4.0.0/16 dev b table 9 && ip route "
             "add default dev b table 9 &&"
             "ip route add 10.5.0.0/16 nexthop dev a nexthop dev b && ip route add prohibit 10.6.0.0/16 &&"
             "ip rule add from 192.0.2.0/24 lookup 7 && ip rule add fwmark 1 lookup 8 && ip rule add iif a "
             "lookup 7 &&"
             "ip rule add lookup 9 suppress_prefixlength 0 && ip rule add to 10.7.0.0/16 unreachable");
    cr_expect_eq(table_for("198.51.100.1", "10.1.0.1"), RT_TABLE_MAIN);
    cr_expect_eq(table_for("192.0.2.1", "10.1.0.1"), 7);
    cr_expect_eq(table_for("192.0.2.1", "10.2.0.1"), RT_TABLE_MAIN);
    cr_expect_eq(table_for("192.0.2.1", "10.4.0.1"), 9);
    for (const char *const *left = (const char *const[]){"10.3.0.1", "10.5.0.1", "10.6.0.1", "10.7.0.1",
                                                         "127.0.0.1", "224.0.0.1", "2001:db8::1", NULL};
         *left; left++)
        cr_expect_eq(table_for("198.51.100.1", *left), 0, "%s", *left);
}

Test(fib, no_own_or_special_address_is_foreign, .init = make_links)
{
    static const char *const own[] = {"192.0.2.1",       "192.0.2.255", "10.8.3.4", "127.1.1.1", "0.1.1.1",
                                      "255.255.255.255", "::1",         "fe80::9",  "ff02::1"};
    static const char *const foreign[] = {"192.0.2.2",          "193.0.2.1", "10.8.4.0",  "223.1.1.1",
                                          "2001:db8::c000:201", "fd00::1",   "64:ff9b::1"};

    host_run("ip address add 192.0.2.1/24 dev a && ip route add local 10.8.0.0/22 dev lo");
    struct fib fib = read_fib();
    for (size_t i = 0; i < COUNT_OF(own); i++)
        cr_expect_not(fib_is_foreign(&fib, (struct address[]){address_from(own[i])}), "%s", own[i]);
    for (size_t i = 0; i < COUNT_OF(foreign); i++)
        cr_expect(fib_is_foreign(&fib, (struct address[]){address_from(foreign[i])}), "%s", foreign[i]);
    fib_destroy(&fib);
}
