#include "core/config.h"

#include <ctype.h>

#include "core/cpus.h"
#include "tests/support/check.h"

#define EXAMPLE SOURCE_ROOT "/deploy/ringway.yaml"

static struct config config;
static struct error error;

static void tear_down(void)
{
    config_free(&config);
}

TestSuite(config, .fini = tear_down);

static void load(const char *yaml)
{
    config_free(&config);
    REQUIRE(config_load(&config, file_with(bytes_of_text(yaml)), &error), "%s", error.text);
}

static void expect_error(const char *yaml, const char *part)
{
    REQUIRE(!config_load(&config, file_with(bytes_of_text(yaml)), &error), "%s", yaml);
    EXPECT_CONTAINS(error.text, part);
}

Test(config, with_no_file_it_serves_on_loopback)
{
    cr_assert(config_load(&config, NULL, &error));
    cr_expect_eq(config.workers, MIN(cpus_available(), CONFIG_MAX_WORKERS));
    cr_assert(config.gtpu.count == 1 && config.data_networks.count == 0 && config.pfcp.peers.count == 0);
    EXPECT_ADDRESS(config.pfcp.advertise.v4, "127.0.0.1");
    EXPECT_ADDRESS(config.gtpu.items->advertise.v4, "127.0.0.1");
    cr_expect(config.gtpu.items->echo.interval == 60 * SECOND &&
              config.pfcp.heartbeat.interval == 10 * SECOND);
    cr_expect(config.io == CONFIG_IO_AUTO && config.log.level == LOG_INFO);
}

Test(config, the_example_is_valid)
{
    cr_assert(config_load(&config, EXAMPLE, &error), "%s", error.text);
    EXPECT_ADDRESS(config.pfcp.peers.items[0].address, "203.0.113.2");
    cr_expect_str_eq(prefix_text(config.data_networks.items[0].subnets.items[1]).text, "2001:db8:45::/48");
}

Test(config, words_give_the_values_of_their_enums)
{
    load("{io: uring, log: {level: debug}, pfcp: {path_failure: {sessions: keep}}, converged: false}");
    cr_expect(config.io == CONFIG_IO_URING && config.log.level == LOG_DEBUG);
    cr_expect_eq(config.pfcp.path_failure.sessions, CONFIG_SESSIONS_KEEP);
    load("{io: epoll, log: {level: warning}}");
    cr_expect(config.io == CONFIG_IO_EPOLL && config.log.level == LOG_WARNING);
}

Test(config, each_family_is_advertised_as_itself_unless_told)
{
    load("pfcp: {address: ['2001:db8::1', 192.0.2.1], advertise: 198.51.100.1, node_id: upf.example.}");
    EXPECT_ADDRESS(config.pfcp.advertise.v4, "198.51.100.1");
    EXPECT_ADDRESS(config.pfcp.advertise.v6, "2001:db8::1");
    EXPECT_ADDRESS(config.gtpu.items->address.v6, "2001:db8::1");
    cr_expect_str_eq(config.pfcp.node_id, "upf.example");
}

Test(config, a_service_on_the_pfcp_address_is_behind_the_same_nat)
{
    load("pfcp: {address: 192.0.2.1, advertise: 198.51.100.1}");
    EXPECT_ADDRESS(config.gtpu.items->advertise.v4, "198.51.100.1");
    load("pfcp: {address: 192.0.2.1, advertise: 198.51.100.1}\ngtpu: [address: 192.0.2.1]");
    EXPECT_ADDRESS(config.gtpu.items->advertise.v4, "192.0.2.1");
    load("pfcp: {address: 192.0.2.1, advertise: 198.51.100.1}\ngtpu: [advertise: 198.51.100.2]");
    EXPECT_ADDRESS(config.gtpu.items->advertise.v4, "198.51.100.2");
}

Test(config, unnamed_networks_get_free_device_names)
{
    load("data_networks: [{}, {name: ims, tun: ue0}, {}]");
    cr_expect_str_eq(config.data_networks.items[0].tun, "ue1");
    cr_expect_str_eq(config.data_networks.items[0].name, "ue1");
    cr_expect_str_eq(config.data_networks.items[2].tun, "ue2");
}

Test(config, an_address_must_be_one_host)
{
    expect_error("pfcp:\n  address: 0.0.0.0", ":2: pfcp.address: \"0.0.0.0\" is a wildcard");
    expect_error("pfcp: {address: 224.0.0.1}", "multicast");
    expect_error("pfcp: {address: 'fe80::1'}", "link-local");
    expect_error("pfcp: {address: 192.0.2.1:8805}", "with no port or length");
    expect_error("gtpu:\n- address:\n  - 192.0.2.1\n  - 192.0.2.2",
                 ":4: gtpu[0].address: \"192.0.2.2\" is a second");
}

Test(config, names_are_checked)
{
    expect_error("pfcp: {node_id: 192.0.2.1}", "set pfcp.advertise instead");
    expect_error("pfcp: {node_id: a..b}", "1 to 63 characters between dots");
    expect_error("data_networks: [tun: 'ue%d']", "data_networks[0].tun: \"ue%d\" may hold only");
    expect_error("data_networks: [tun: all]", "a name that Linux allows no device");
    expect_error("data_networks: [tun: sixteen_letters_]", "from 1 to 15 characters");
}

Test(config, keys_that_contradict_each_other_are_refused)
{
    expect_error("pfcp:\n  advertise: 2001:db8::1", ":2: pfcp.advertise: 2001:db8::1 is IPv6");
    expect_error("pfcp:\n  peers:\n  - address: 2001:db8::2",
                 ":3: pfcp.peers[0].address: 2001:db8::2 is IPv6");
    expect_error("pfcp: {peers: [address: 192.0.2.2, address: 192.0.2.2]}",
                 "peers[1].address: 192.0.2.2 is listed twice");
    expect_error("gtpu:\n- name: a\n- name: b", ":3: gtpu[1].address: service \"a\" has the same address");
    expect_error("gtpu: [{name: a}, {name: A, address: 192.0.2.1}]",
                 "gtpu[1].name: \"A\" names two services");
    expect_error("data_networks: [name: ims, name: IMS]", "[1].name: \"IMS\" names two data networks");
    expect_error("data_networks: [{name: a, tun: x}, {name: b, tun: x}]",
                 "[1].tun: \"a\" already has the device x");
    expect_error("data_networks: [default: true, default: true]",
                 "[1].default: \"ue0\" is already the default");
    expect_error("data_networks: [{mtu: 1279, subnets: '2001:db8::/48'}]",
                 "mtu: an IPv6 subnet needs at least 1280");
    expect_error("data_networks: [tcp_mss: 1461]",
                 "tcp_mss: 1461 does not fit the mtu of 1500: use at most 1460");
    expect_error("data_networks: [table: 255]", "table: 255 is the kernel's local table");
}

Test(config, an_empty_list_of_peers_does_not_let_everyone_in)
{
    expect_error("pfcp:\n  peers:\n  # - address: 192.0.2.2", ":2: pfcp.peers: the list is empty");
    expect_error("pfcp: {peers: []}", "pfcp.peers: the list is empty");
}

Test(config, a_damaged_file_loads_or_gets_one_printable_line_with_its_place)
{
    struct bytes example = bytes_of_text(content_of(EXAMPLE));
    unsigned refused = 0;

    for (int round = 0; round < 1000; round++) {
        const char *path = file_with(mutated(example));
        config_free(&config);
        if (config_load(&config, path, &error))
            continue;
        refused++;
        const char *line = error.text + strlen(path) + 1;
        REQUIRE(*line >= '1' && *line <= '9' && line[strspn(line, "0123456789")] == ':', "%s", error.text);
        for (; *line; line++)
            REQUIRE(isprint((uint8_t)*line), "%s", error.text);
    }
    cr_expect(refused > 100 && refused < 1000);
}
