#include "core/config.h"
#include "tests/support/check.h"

static struct config config;
static struct error error;

static bool load(const char *sessions)
{
    config_free(&config);
    return config_load(&config, file_with(bytes_of_text(formatted("bfd: [%s]", sessions))), &error);
}

Test(config_bfd, a_peer_is_enough)
{
    cr_assert(load("{peer: 127.0.0.2}"), "%s", error.text);
    const struct config_bfd *session = config.bfd.items;
    EXPECT_ADDRESS(session->local, "127.0.0.1");
    cr_expect(!session->multihop && !session->passive && session->auth.type == CONFIG_BFD_NO_AUTH);
    cr_expect(session->interval == 300 * MILLISECOND && session->min_rx == session->interval);
}

Test(config_bfd, a_key_is_text_or_digits_and_meticulous_unless_told)
{
    cr_assert(load("{peer: 127.0.0.2, auth: {keys: [{key: ab}, {id: 0, key: '00:ff', hex: true}]}}"), "%s",
              error.text);
    const struct config_bfd_auth *auth = &config.bfd.items->auth;
    cr_expect_eq(auth->type, CONFIG_BFD_METICULOUS_KEYED_SHA1);
    EXPECT_BYTES(((struct bytes){auth->keys.items[0].secret, 3}), "61 62 00");
    EXPECT_BYTES(((struct bytes){auth->keys.items[1].secret, 3}), "00 ff 00");
}

Test(config_bfd, each_mistake_is_named_and_no_key_is_shown)
{
    static const char *const cases[][2] = {
        {"{local: 127.0.0.1}", "bfd[0].peer: this key is required"},
        {"{peer: 127.0.0.1}", "bfd[0].local: 127.0.0.1 is the peer's address too"},
        {"{peer: '::2'}", "pfcp.address has no address of the family"},
        {"{peer: '::2', local: 127.0.0.1}", "different families"},
        {"{peer: 224.0.0.5}", "multicast"},
        {"{peer: 'fe80::2', local: 'fe80::1'}", "needs a single-hop session with an \"interface\""},
        {"{peer: 127.0.0.2, multiplier: 0}", "bfd[0].multiplier"},
        {"{peer: 127.0.0.2, multiplier: 256}", "bfd[0].multiplier"},
        {"{peer: 127.0.0.2, interval: 0ms}", "bfd[0].interval"},
        {"{peer: 127.0.0.2, min_ttl: 9}", "always demands 255"},
        {"{peer: 127.0.0.2}, {peer: 127.0.0.2}", "bfd[1].peer: the session from 127.0.0.1 to 127.0.0.2 is"},
        {"{peer: 127.0.0.2, name: a}, {peer: 127.0.0.3, name: A}", "names two sessions"},
        {"{peer: 127.0.0.2, interface: lo}, {peer: 127.0.0.3}", "or to none"},
        {"{peer: 127.0.0.2, auth: }", "authentication needs a key"},
        {"{peer: 127.0.0.2, auth: {type: none, keys: {key: hush}}}", "would not be used"},
        {"{peer: 127.0.0.2, auth: {keys: {id: 1}}}", "give either"},
        {"{peer: 127.0.0.2, auth: {keys: {key: ''}}}", "the key is empty"},
        {"{peer: 127.0.0.2, auth: {keys: {key: hush-hush-hush-hush-hush}}}", "the key has 24 bytes"},
        {"{peer: 127.0.0.2, auth: {keys: {key: hush, hex: true}}}", "hexadecimal"},
        {"{peer: 127.0.0.2, auth: {keys: [{key: hush}, {key: hush}]}}", "1 is the ID of two keys"},
        {"{peer: 127.0.0.2, auth: {keys: {file: /nonexistent}}}", "/nonexistent: cannot open"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        REQUIRE(!load(cases[i][0]), "%s", cases[i][0]);
        EXPECT_CONTAINS(error.text, cases[i][1]);
        cr_expect_null(strstr(error.text, "hush"));
    }
}
