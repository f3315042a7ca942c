#include "net/offload.h"
#include "net/tun.h"

#include <errno.h>
#include <linux/capability.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <sched.h>
#include <sys/mount.h>
#include <unistd.h>

#include "net/netlink.h"
#include "tests/support/host.h"

enum {
    WORKERS = 4
};

static void set_up(void)
{
    host_isolate();
    if (access("/dev/net/tun", R_OK | W_OK) != 0)
        cr_skip_test("cannot use /dev/net/tun: %s", strerror(errno));
    host_run("ip address add 192.0.2.1 dev lo && ip address add 2001:db8::1 dev lo nodad");
    /* The kernel adds its route from a work queue. */
    host_run("until ip -6 route show table local | grep -q 2001:db8::1; do :; done");
}

TestSuite(tun, .init = set_up);

static struct config_network *network_on(const char *device)
{
    struct config_network *network = scratch(sizeof *network);
    struct prefix subnets[] = {prefix("10.45.0.0/16"), prefix("2001:db8:45::/48")};

    *network = (struct config_network){.name = "internet", .mtu = 1400};
    snprintf(network->tun, sizeof network->tun, "%s", device);
    network->subnets.items = memcpy(scratch(sizeof subnets), subnets, sizeof subnets);
    network->subnets.count = COUNT_OF(subnets);
    return network;
}

static struct tun *opened(const struct config_network *network, unsigned rank, unsigned workers)
{
    struct error error;
    struct tun *tun = tun_open(network, rank, workers, &error);

    REQUIRE(tun, "%s", error.text);
    return tun;
}

static void expect_refusal(const char *device, const char *words)
{
    struct error error;

    cr_assert_null(tun_open(network_on(device), 0, WORKERS, &error));
    EXPECT_CONTAINS(error.text, words);
    cr_expect_null(strchr(error.text, '\n'));
}

static const char *routes(void)
{
    return host_run("ip -4 route show table all proto 152; ip -6 route show table all proto 152");
}

static void set_route(struct tun *tun, const char *destination, bool present)
{
    struct error error;

    REQUIRE(tun_set_route(tun, prefix(destination), present, &error), "%s", error.text);
}

static void send_to(const char *ue)
{
    int fd = host_udp(strchr(ue, ':') ? "2001:db8::1" : "192.0.2.1", 0);

    host_send(fd, host_endpoint(ue, 9), hex("01"));
    close(fd);
}

/* Sends a packet to `ue`. It must be the next that the device has. */
static unsigned reader_for(const struct tun *tun, const char *ue)
{
    int fds[WORKERS];
    struct ip_packet packet;

    for (unsigned i = 0; i < WORKERS; i++)
        fds[i] = tun_fd(tun, i);
    send_to(ue);
    unsigned worker = host_wait_for_any(fds, WORKERS);
    struct bytes frame = host_receive(fds[worker]);
    REQUIRE(offload_open(&frame) == OFFLOAD_ONE_PACKET && ip_read(frame, &packet));
    EXPECT_ADDRESS(packet.destination, ue);
    return worker;
}

static void expect_one_queue(struct tun *tun)
{
    for (unsigned i = 0; i < WORKERS; i++) {
        cr_expect_eq(tun_is_read_by(tun, i), i == 0);
        cr_expect_eq(tun_fd(tun, i), tun_fd(tun, 0));
    }
    tun_steer(tun, prefix("10.45.0.2"), 3);
    cr_expect_eq(reader_for(tun, "10.45.0.2"), 0);
    cr_expect_eq(reader_for(tun, "2001:db8:45::2"), 0);
    tun_unsteer(tun, prefix("10.45.0.2"));
}

Test(tun, is_made_set_up_and_removed)
{
    struct tun *tun = opened(network_on("ue0"), 0, 1);
    const char *link = host_run("ip link show ue0");

    EXPECT_CONTAINS(link, "mtu 1400 qdisc noqueue");
    EXPECT_CONTAINS(link, "qlen 32767");
    cr_expect_eq(tun_ifindex(tun), if_nametoindex("ue0"));
    expect_one_queue(tun);
    tun_close(tun);
    cr_expect_eq(if_nametoindex("ue0"), 0);
}

Test(tun, on_a_router_has_no_address_or_group_to_announce)
{
    host_run("echo 1 > /proc/sys/net/ipv6/conf/all/forwarding");
    struct tun *tun = opened(network_on("ue0"), 0, 1);

    cr_expect_str_eq(host_run("ip -6 address show dev ue0"), "");
    cr_expect_null(strstr(host_run("ip maddress show dev ue0"), "ff02::2"));
    expect_one_queue(tun);
    tun_close(tun);
}

Test(tun, steers_by_ipv4_address_and_ipv6_prefix)
{
    host_need_bpf();
    struct tun *tun = opened(network_on("ue0"), 0, WORKERS);

    for (unsigned ue = 1; ue < 40; ue++) {
        unsigned worker = draw_below(WORKERS);
        tun_steer(tun, prefix(formatted("10.45.1.%u", ue)), worker);
        tun_steer(tun, prefix(formatted("2001:db8:45:%x::/64", ue)), worker);
        cr_expect(tun_is_read_by(tun, worker));
        cr_expect_eq(reader_for(tun, formatted("10.45.1.%u", ue)), worker);
        cr_expect_eq(reader_for(tun, formatted("2001:db8:45:%x::%x", ue, 1 + draw_below(999))), worker);
    }
    tun_close(tun);
}

Test(tun, an_unsteered_address_keeps_to_one_queue)
{
    host_need_bpf();
    struct tun *tun = opened(network_on("ue0"), 0, WORKERS);
    unsigned usual = reader_for(tun, "10.45.0.2");

    tun_steer(tun, prefix("10.45.0.2"), (usual + 1) % WORKERS);
    cr_expect_neq(reader_for(tun, "10.45.0.2"), usual);
    tun_unsteer(tun, prefix("10.45.0.2"));
    for (int flow = 0; flow < 20; flow++)
        cr_expect_eq(reader_for(tun, "10.45.0.2"), usual);
    tun_close(tun);
}

static void own_the_mounts(void)
{
    REQUIRE(unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0);
}

Test(tun, works_in_a_plain_container_with_one_queue)
{
    own_the_mounts();
    host_run("mount --bind -o ro /proc/sys /proc/sys");
    host_refuse_bpf();
    for (unsigned capability = 0; capability <= CAP_LAST_CAP; capability++)
        if (capability != CAP_NET_ADMIN && capability != CAP_DAC_OVERRIDE)
            host_drop_capability(capability);
    struct tun *tun = opened(network_on("ue0"), 0, WORKERS);

    expect_one_queue(tun);
    tun_close(tun);
}

Test(tun, a_missing_device_node_says_how_to_get_it)
{
    own_the_mounts();
    REQUIRE(mount("none", "/dev/net", "tmpfs", 0, NULL) == 0);
    expect_refusal("ue0", "--device /dev/net/tun");
}

Test(tun, a_missing_capability_is_named)
{
    host_drop_capability(CAP_NET_ADMIN);
    expect_refusal("ue0", "CAP_NET_ADMIN");
}

Test(tun, a_name_that_another_kind_of_device_has_is_refused)
{
    host_run("ip tuntap add tap0 mode tap");
    expect_refusal("lo", "lo exists and is not a TUN device");
    expect_refusal("tap0", "tap0 exists and is not a TUN device");
}

Test(tun, a_device_in_use_is_refused_and_left_alone)
{
    for (unsigned workers = 1; workers <= WORKERS; workers += WORKERS - 1) {
        struct tun *tun = opened(network_on("ue0"), 0, workers);
        expect_refusal("ue0", "ue0 is in use");
        reader_for(tun, "10.45.0.2");
        tun_close(tun);
    }
}

Test(tun, an_ipv6_subnet_on_a_host_without_ipv6_names_the_sysctl)
{
    host_run("echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6");
    expect_refusal("ue0", "disable_ipv6");
    cr_expect_eq(if_nametoindex("ue0"), 0);
}

/* With no link-local address, so that the kernel sends nothing of its own. */
static void make_persistent(const char *options)
{
    host_run(formatted("ip tuntap add ue0 mode tun %s && ip link set ue0 addrgenmode none", options));
}

Test(tun, a_persistent_device_stays_with_only_its_own_routes)
{
    make_persistent("pi vnet_hdr");
    host_run("ip link set ue0 up && ip route add 10.1.0.0/16 dev ue0 && ip route add 10.2.0.0/16 dev ue0 "
             "proto 152");
    struct tun *tun = opened(network_on("ue0"), 0, WORKERS);

    cr_expect_null(strstr(routes(), "10.2.0.0"), "a crashed process's route is still there");
    expect_one_queue(tun);
    for (unsigned i = 0; i < 1000; i++)
        set_route(tun, formatted(i % 2 ? "10.3.%u.%u" : "2001:db8:3:%u:%u::/80", i / 256, i % 256), true);
    tun_close(tun);
    cr_expect_str_eq(routes(), "");
    EXPECT_CONTAINS(host_run("ip route"), "10.1.0.0/16 dev ue0");
}

Test(tun, a_persistent_multi_queue_device_serves_any_number_of_workers)
{
    host_need_bpf();
    make_persistent("multi_queue");
    struct tun *tun = opened(network_on("ue0"), 0, WORKERS);

    tun_steer(tun, prefix("10.45.0.2"), 3);
    cr_expect_eq(reader_for(tun, "10.45.0.2"), 3);
    tun_close(tun);
    tun = opened(network_on("ue0"), 0, 1);
    expect_one_queue(tun);
    tun_close(tun);
}

Test(tun, a_device_that_the_user_has_set_up_needs_no_capability)
{
    make_persistent("user 0");
    host_run("ip link set ue0 up && ip route add 10.45.0.0/16 dev ue0");
    host_drop_capability(CAP_NET_ADMIN);
    log_set_level(LOG_ERROR);
    struct tun *tun = opened(network_on("ue0"), 0, 1);

    /* The kernel starts the qdisc of a link that was already up a moment after it gets a carrier. */
    host_run("until ip link show ue0 | grep -qE 'state (UP|UNKNOWN)'; do sleep 0.01; done");
    cr_expect_eq(reader_for(tun, "10.45.0.2"), 0);
    tun_close(tun);
}

Test(tun, overlapping_subnets_are_kept_apart_by_metric_or_table)
{
    struct config_network *third = network_on("ue2");

    third->table = 1000;
    log_set_level(LOG_ERROR);
    struct tun *tuns[] = {opened(network_on("ue0"), 0, 1), opened(network_on("ue1"), 1, 1),
                          opened(third, 2, 1)};
    EXPECT_CONTAINS(routes(), "10.45.0.0/16 dev ue1");
    EXPECT_CONTAINS(routes(), "2001:db8:45::/48 dev ue2 table 1000");
    expect_one_queue(tuns[0]);
    host_run("ip rule add lookup 1000 && ip -6 rule add lookup 1000");
    expect_one_queue(tuns[2]);
    for (size_t i = 0; i < COUNT_OF(tuns); i++)
        tun_close(tuns[i]);
}

Test(tun, a_route_of_the_host_that_hides_a_subnet_is_logged)
{
    host_run(
        "ip tuntap add ogstun mode tun && ip link set ogstun up && ip address add 10.45.0.1/16 dev ogstun");
    capture_log();
    tun_close(opened(network_on("ue0"), 0, 1));
    EXPECT_CONTAINS(captured_log(), "the host routes 10.45.0.0/16 to ogstun, not to ue0");
    cr_expect_null(strstr(captured_log(), "2001:db8:45::"));
}

Test(tun, routes_come_and_go_and_repeating_does_no_harm)
{
    struct tun *tun = opened(network_on("ue0"), 0, 1);
    const char *configured = routes();

    for (int i = 0; i < 2; i++) {
        set_route(tun, "172.16.0.0/24", true);
        set_route(tun, "2001:db8:99::/56", true);
    }
    reader_for(tun, "172.16.0.9");
    reader_for(tun, "2001:db8:99::9");
    for (int i = 0; i < 2; i++) {
        set_route(tun, "172.16.0.0/24", false);
        set_route(tun, "2001:db8:99::/56", false);
        set_route(tun, "10.45.0.0/16", false);
    }
    cr_expect_str_eq(routes(), configured);
    tun_close(tun);
}

Test(tun, its_routes_come_back_also_if_the_news_of_its_flap_were_lost)
{
    struct tun *tun = opened(network_on("ue0"), 0, 1);
    const char *configured = routes();
    int watch = tun_watch();

    udp_set_option(watch, SOL_SOCKET, SO_RCVBUF, 0);
    host_run("for mtu in $(seq 2000 2020); do echo link set lo mtu $mtu; done | ip -batch - && "
             "ip link set ue0 down && ip link set ue0 up");
    cr_assert_str_eq(routes(), "");
    tun_read_watch(watch, &tun, 1);
    cr_expect_not(tun_restore_routes(tun));
    cr_expect_str_eq(routes(), configured);
    tun_close(tun);
}

Test(tun, a_netlink_dump_that_ends_in_an_error_has_failed)
{
    union netlink_request request;

    netlink_begin(&request, RTM_GETLINK, NLM_F_DUMP, sizeof(struct ifinfomsg));
    cr_expect(netlink_ask(&request, NULL, NULL));
    mnl_attr_put_u32(&request.header, IFLA_TARGET_NETNSID, 77);
    cr_expect(!netlink_ask(&request, NULL, NULL) && errno == EINVAL);
}

Test(tun, what_a_full_queue_drops_is_counted)
{
    struct tun *tun = opened(network_on("ue0"), 0, 1);

    host_run("ip link set ue0 txqueuelen 10");
    for (int i = 0; i < 25; i++)
        send_to("10.45.0.2");
    cr_expect_eq(tun_overruns(tun), 15);
    tun_close(tun);
}

#define PLAIN_FRAME "00 00 0000 0000 0000 0000 "

Test(tun, a_shielded_socket_hears_nothing_from_the_device)
{
    /* From scapy: UDP with the payload 01, from a UE's port 9 to port 8805 of the host. */
    static const char *const hosts[][2] = {
        {"192.0.2.1", PLAIN_FRAME "4500001d 00010000 4011ae9f 0a2d0002 c0000201 00092265 0009103e 01"},
        {"2001:db8::1",
         PLAIN_FRAME "60000000 00091140 20010db8 00450000 00000000 00000002 20010db8 00000000 00000000 "
                     "00000001 00092265 000980b4 01"},
    };
    struct tun *tun = opened(network_on("ue0"), 0, 1);
    struct error error;

    for (size_t i = 0; i < COUNT_OF(hosts); i++) {
        int fd = host_udp(hosts[i][0], 8805);
        struct bytes packet = hex(hosts[i][1]);
        REQUIRE(write(tun_fd(tun, 0), packet.data, packet.length) > 0);
        EXPECT_BYTES(host_receive(fd), "01");
        cr_assert(udp_refuse_devices(fd, (unsigned[]){999, tun_ifindex(tun)}, 2, &error));
        REQUIRE(write(tun_fd(tun, 0), packet.data, packet.length) > 0);
        host_send(fd, host_endpoint(hosts[i][0], 8805), hex("02"));
        EXPECT_BYTES(host_receive(fd), "02");
    }
    tun_close(tun);
}
