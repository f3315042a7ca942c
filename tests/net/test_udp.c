#include "net/udp.h"

#include <linux/capability.h>
#include <netinet/udp.h>
#include <unistd.h>

#include "tests/support/host.h"

enum {
    PORT = 2152,
    WORKERS = 3,
    PACKET_SIZE = 12,
};

static const char *const loopbacks[] = {"127.0.0.1", "::1"};

struct group {
    struct endpoint local;
    int fds[WORKERS];
};

static struct group open_group(const char *address_text, unsigned count)
{
    struct group group = {.local = host_endpoint(address_text, PORT)};
    struct error error;

    REQUIRE(udp_open_gtpu(group.local, false, count, group.fds, "gtpu.address", &error), "%s", error.text);
    return group;
}

static int option(int fd, int level, int name)
{
    int value;

    REQUIRE(getsockopt(fd, level, name, &value, &(socklen_t){sizeof value}) == 0);
    return value;
}

/* One G-PDU for each of `count` TEIDs in a row: several go as one GSO datagram. */
static void send_tunnels(int fd, const struct group *group, uint32_t first_teid, unsigned count)
{
    struct writer packets = scratch_writer(count * PACKET_SIZE);

    for (unsigned i = 0; i < count; i++) {
        write_bytes(&packets, hex("30 ff 0004"));
        write_u32(&packets, first_teid + i);
        write_u32(&packets, 0);
    }
    REQUIRE(setsockopt(fd, IPPROTO_UDP, UDP_SEGMENT, &(int){PACKET_SIZE}, sizeof(int)) == 0);
    host_send(fd, group->local, writer_bytes(&packets));
}

/* The one socket at which they all arrive. */
static unsigned landing_of(int fd, const struct group *group, uint32_t first_teid, unsigned count)
{
    send_tunnels(fd, group, first_teid, count);
    unsigned landing = host_wait_for_any(group->fds, WORKERS);
    for (size_t length = 0; length < count * PACKET_SIZE;)
        length += host_receive(group->fds[landing]).length;
    return landing;
}

static void expect_one_landing(int sender, const struct group *group)
{
    unsigned landing = landing_of(sender, group, 1, 5);

    for (uint32_t teid = 1; teid <= 2 * WORKERS; teid++) {
        cr_expect_eq(landing_of(sender, group, teid, 1), landing);
        cr_expect_eq(landing_of(sender, group, teid, 4), landing);
    }
}

Test(socket_address, converts_both_families_both_ways)
{
    union socket_address out;

    cr_expect_eq(socket_address_from(host_endpoint("192.0.2.1", 8805), &out), sizeof out.v4);
    EXPECT_BYTES(((struct bytes){(uint8_t *)&out.v4.sin_port, 6}), "2265 c0000201");
    cr_expect_str_eq(endpoint_text(socket_address_endpoint(&out)).text, "192.0.2.1:8805");
    cr_expect_eq(socket_address_from(host_endpoint("2001:db8::1", 2152), &out), sizeof out.v6);
    cr_expect_eq(out.any.sa_family, AF_INET6);
    cr_expect_str_eq(endpoint_text(socket_address_endpoint(&out)).text, "[2001:db8::1]:2152");
}

TestSuite(udp, .init = host_isolate);

Test(udp, an_address_in_use_names_the_key)
{
    struct error error;

    host_udp("127.0.0.1", 8805);
    cr_expect_eq(udp_open(host_endpoint("127.0.0.1", 8805), "pfcp.address", &error), -1);
    EXPECT_CONTAINS(error.text, "127.0.0.1:8805 is already in use");
    EXPECT_CONTAINS(error.text, "pfcp.address");
}

Test(udp, an_address_of_another_host_names_the_key)
{
    struct error error;

    cr_expect_eq(udp_open(host_endpoint("2001:db8::1", 8805), "pfcp.address", &error), -1);
    EXPECT_CONTAINS(error.text, "2001:db8::1 is not an address of this host");
    EXPECT_CONTAINS(error.text, "pfcp.address");
}

Test(udp, a_second_group_cannot_join_the_first)
{
    for (size_t i = 0; i < COUNT_OF(loopbacks); i++) {
        struct group group = open_group(loopbacks[i], WORKERS);
        struct error error;
        cr_assert_not(udp_open_gtpu(group.local, false, WORKERS, group.fds, "gtpu.address", &error));
        EXPECT_CONTAINS(error.text, "already in use");
    }
}

Test(udp, a_packet_goes_to_the_socket_of_its_teid)
{
    host_need_bpf();
    for (size_t i = 0; i < COUNT_OF(loopbacks); i++) {
        struct group group = open_group(loopbacks[i], WORKERS);
        int sender = host_udp(loopbacks[i], 0);
        for (int round = 0; round < 200; round++) {
            uint32_t teid = (uint32_t)draw();
            REQUIRE(landing_of(sender, &group, teid, 1) == teid % WORKERS, "TEID %u", teid);
        }
        cr_expect_not(option(group.fds[0], IPPROTO_UDP, UDP_GRO));
    }
}

Test(udp, a_datagram_too_short_for_a_teid_still_arrives)
{
    struct group group = open_group("127.0.0.1", WORKERS);

    host_send(host_udp("127.0.0.1", 0), group.local, hex("30ff"));
    EXPECT_BYTES(host_receive(group.fds[host_wait_for_any(group.fds, WORKERS)]), "30ff");
}

Test(udp, a_source_of_aggregates_keeps_to_one_socket_and_others_stay_steered)
{
    static const char *const neighbours[] = {"127.0.0.2", "2001:db8::1"};

    host_need_bpf();
    host_run("ip address add 2001:db8::1 dev lo nodad");
    for (size_t i = 0; i < COUNT_OF(loopbacks); i++) {
        struct group group = open_group(loopbacks[i], WORKERS);
        expect_one_landing(host_udp(loopbacks[i], 0), &group);
        int neighbour = host_udp(neighbours[i], 0);
        for (uint32_t teid = 0; teid < WORKERS; teid++)
            cr_expect_eq(landing_of(neighbour, &group, teid, 1), teid);
    }
}

Test(udp, without_bpf_a_source_keeps_to_one_socket_and_gro_is_on)
{
    host_refuse_bpf();
    struct group group = open_group("127.0.0.1", WORKERS);

    expect_one_landing(host_udp("127.0.0.1", 0), &group);
    for (unsigned i = 0; i < WORKERS; i++)
        cr_expect(option(group.fds[i], IPPROTO_UDP, UDP_GRO));
}

Test(udp, a_lone_worker_gets_an_aggregate_whole)
{
    struct group group = open_group("127.0.0.1", 1);

    send_tunnels(host_udp("127.0.0.1", 0), &group, 1, 5);
    cr_expect_eq(host_receive(group.fds[0]).length, 5 * PACKET_SIZE);
}

Test(udp, gtpu_over_ipv6_needs_no_checksum)
{
    struct group group = open_group("::1", 1);
    int sender = host_udp("::1", 0);

    REQUIRE(setsockopt(sender, IPPROTO_UDP, UDP_NO_CHECK6_TX, &(int){true}, sizeof(int)) == 0);
    host_send(sender, group.local, hex("01"));
    EXPECT_BYTES(host_receive(group.fds[0]), "01");
}

Test(udp, a_burst_of_thirty_thousand_full_packets_fits)
{
    int receiver = host_udp("127.0.0.1", PORT), sender = host_udp("127.0.0.1", 0);
    struct bytes packet = {scratch(1400), 1400};

    if (udp_receive_buffer(receiver) < UDP_BUFFER_SIZE)
        cr_skip_test("net.core.rmem_max limits the buffer, for lack of CAP_NET_ADMIN on the host");
    for (int i = 0; i < 30000; i++)
        host_send(sender, host_endpoint("127.0.0.1", PORT), packet);
    cr_assert_eq(udp_overruns(receiver), 0);
    for (int i = 0; i < 30000; i++)
        REQUIRE(host_receive(receiver).length == packet.length);
}

Test(udp, without_the_capability_the_buffer_is_as_large_as_allowed)
{
    size_t allowed = strtoul(host_run("cat /proc/sys/net/core/rmem_max"), NULL, 10);

    host_drop_capability(CAP_NET_ADMIN);
    cr_expect_eq(udp_receive_buffer(host_udp("127.0.0.1", 0)), MIN(allowed, UDP_BUFFER_SIZE));
}

Test(udp, what_a_full_buffer_drops_is_counted)
{
    int receiver = host_udp("127.0.0.1", PORT), sender = host_udp("127.0.0.1", 0);
    unsigned received = 0;

    REQUIRE(setsockopt(receiver, SOL_SOCKET, SO_RCVBUF, &(int){0}, sizeof(int)) == 0);
    for (int i = 0; i < 100; i++)
        host_send(sender, host_endpoint("127.0.0.1", PORT), hex("01"));
    for (char octet; read(receiver, &octet, 1) == 1;)
        received++;
    cr_expect_lt(received, 100);
    cr_expect_eq(udp_overruns(receiver), 100 - received);
}

Test(udp, a_datagram_larger_than_the_link_is_fragmented)
{
    host_run("ip link set lo mtu 1500");
    for (size_t i = 0; i < COUNT_OF(loopbacks); i++) {
        int receiver = host_udp(loopbacks[i], PORT);
        host_send(host_udp(loopbacks[i], 0), host_endpoint(loopbacks[i], PORT),
                  (struct bytes){scratch(1516), 1516});
        cr_expect_eq(host_receive(receiver).length, 1516);
    }
}
