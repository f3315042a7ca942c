#include <sys/stat.h>

#include "core/config.h"
#include "core/secret.h"
#include "tests/support/check.h"

#define ANY_KEY "psk_file: " SOURCE_ROOT "/ipsec/meson.build"

static struct config config;
static struct error error;

static void tear_down(void)
{
    config_free(&config);
}

TestSuite(config_ipsec, .init = capture_log, .fini = tear_down);

static bool load(const char *tunnels)
{
    config_free(&config);
    const char *yaml =
        formatted("pfcp: {address: 172.20.0.1}\ngtpu: {address: 192.0.2.1}\nipsec: %s", tunnels);
    return config_load(&config, file_with(bytes_of_text(yaml)), &error);
}

static void expect_error(const char *keys, const char *part)
{
    REQUIRE(!load(formatted("{peer: 203.0.113.2, " ANY_KEY ", %s}", keys)), "%s", keys);
    EXPECT_CONTAINS(error.text, ":3: ipsec.");
    EXPECT_CONTAINS(error.text, part);
}

Test(config_ipsec, a_peer_alone_protects_pfcp_between_the_two_hosts)
{
    cr_assert(load("{peer: 203.0.113.2, " ANY_KEY "}"), "%s", error.text);
    const struct config_tunnel *tunnel = config.ipsec.items;
    EXPECT_ADDRESS(tunnel->local, "172.20.0.1");
    EXPECT_BYTES(((struct bytes){tunnel->peer_id.data, tunnel->peer_id.length}), "cb007102");
    cr_expect(tunnel->initiate && tunnel->peer_id.type == IDENTITY_IPV4);
    cr_expect_eq(config_tunnel_between(&config, address("172.20.0.1"), address("203.0.113.2")), tunnel);
    cr_expect_null(config_tunnel_between(&config, address("172.20.0.1"), address("203.0.113.3")));
    cr_expect_null(config_tunnel_between(&config, address("192.0.2.1"), address("203.0.113.2")));
    cr_expect_not(strstr(captured_log(), "does not protect"));
}

Test(config_ipsec, a_tunnel_that_leaves_pfcp_in_the_clear_draws_a_warning)
{
    cr_assert(load("{peer: 203.0.113.2, local_subnet: 10.0.0.0/8, " ANY_KEY "}"));
    EXPECT_CONTAINS(captured_log(), "does not protect PFCP on 172.20.0.1");
}

Test(config_ipsec, proposals_are_spelled_as_in_strongswan)
{
    cr_assert(load("{peer: 203.0.113.2, " ANY_KEY
                   ", ike: 'AES256-sha2_256-modp2048, aes128gcm128-sha384-curve25519!',"
                   "esp: [aes256gcm16-prfsha256-noesn, aes128-sha256]}"),
              "%s", error.text);
    const struct config_tunnel *tunnel = config.ipsec.items;
    cr_expect(tunnel->ike.count == 2 && tunnel->esp.count == 2 && tunnel->esp.items[0].count == 1);
    cr_expect_str_eq(proposal_first(&tunnel->ike.items[0], TRANSFORM_PRF)->name, "prfsha256");
    cr_expect_str_eq(proposal_first(&tunnel->ike.items[1], TRANSFORM_PRF)->name, "prfsha384");
    cr_expect_null(proposal_first(&tunnel->ike.items[1], TRANSFORM_INTEGRITY));
}

Test(config_ipsec, each_fault_is_named)
{
    expect_error("ike: aes256-sha1-modp2048", "has \"sha1\", which Ringway lacks: choose from aes128");
    expect_error("ike: aes256-sha256", "no group");
    expect_error("ike: aes256gcm16-x25519", "no PRF");
    expect_error("esp: aes256", "no integrity");
    expect_error("esp: sha256", "no cipher");
    expect_error("esp: aes256-aes256gcm16-sha256", "in one proposal");
    expect_error("esp: aes256gcm16 x25519", "blank");
    expect_error("local: '2001:db8::1'", "same family");
    expect_error("local: 203.0.113.2", "is the local address");
    expect_error("local_subnet: 'fd00::/64'", "no subnet of the family");
    expect_error("peer_id: 'CN=smf'", "must be one address");
    expect_error("peer_id: '%any'", "must be one address");
    cr_assert_not(load("{peer: 203.0.113.2, psk_file: /nonexistent}"));
    EXPECT_CONTAINS(error.text, "ipsec.psk_file: cannot open /nonexistent");
    cr_assert_not(
        load("[{peer: 203.0.113.2, " ANY_KEY "}, {peer: 203.0.113.3, peer_subnet: 203.0.113.0/24}]"));
    EXPECT_CONTAINS(error.text, "covers some of the same traffic");
}

static const char *key_in(const char *content, mode_t mode)
{
    const char *path = file_with(hex(content));

    chmod(path, mode);
    struct secret_key *key = secret_key_read(path, &error);
    const char *text = key ? hex_of((struct bytes){key->data, key->length}) : "refused";
    secret_free(key);
    return text;
}

Test(config_ipsec, a_key_is_the_same_however_its_file_was_saved)
{
    static const char *const files[] = {"6b6579", "6b65790a", "6b65790d0a", "6b65790d", "efbbbf6b65790d0a"};

    for (size_t i = 0; i < COUNT_OF(files); i++) {
        cr_expect_str_eq(key_in(files[i], 0600), hex_of(bytes_of_text("key")));
        cr_expect_str_empty(error.text);
    }
    cr_expect_str_eq(key_in("00ff0a80", 0600), hex_of(hex("00ff0a80")));
}

Test(config_ipsec, a_doubtful_key_file_is_refused_or_draws_a_warning)
{
    cr_expect_str_eq(key_in("fffe6b0065007900", 0600), "refused");
    EXPECT_CONTAINS(error.text, "UTF-16");
    cr_expect_str_eq(key_in("0a", 0600), "refused");
    EXPECT_CONTAINS(error.text, "is empty");
    cr_expect_str_eq(key_in("6b65790a0a", 0600), hex_of(bytes_of_text("key\n")));
    EXPECT_CONTAINS(error.text, "empty line");
    cr_expect_str_eq(key_in("6b6579", 0640), hex_of(bytes_of_text("key")));
    EXPECT_CONTAINS(error.text, "can be read by others");
}
