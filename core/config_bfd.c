#include "core/config_bfd.h"

#include <sodium.h>
#include <stdlib.h>
#include <strings.h>

#include "core/config.h"
#include "core/document.h"
#include "core/text_file.h"

/* Keys. No message may show one, so they are judged in a check and not by a parser. */

static bool parse_later(UNUSED const struct schema_scalar *scalar, UNUSED struct error *why)
{
    return true;
}

static bool take_secret(struct config_bfd_key *key, struct bytes text, struct schema_place place)
{
    if (text.length == 0)
        return schema_fail(place, "the key is empty");
    if (key->hex)
        return sodium_hex2bin(key->secret, sizeof key->secret, (const char *)text.data, text.length, ": ",
                              NULL, NULL) == 0 ||
               schema_fail(place, "the key must be 1 to %d pairs of hexadecimal digits", CONFIG_BFD_KEY_SIZE);
    if (memchr(text.data, '\n', text.length))
        return schema_fail(place, "the key must be one line");
    if (text.length > sizeof key->secret)
        return schema_fail(place,
                           "the key has %zu bytes, and SHA-1 takes at most %d (for digits, set hex: true)",
                           text.length, CONFIG_BFD_KEY_SIZE);
    memcpy(key->secret, text.data, text.length);
    return true;
}

static bool read_secret(struct config_bfd_key *key, struct schema_place place)
{
    struct error why;
    char *content = text_file_read(key->file, &why);

    if (!content)
        return schema_fail(place, "%s", why.text);
    struct bytes text = bytes_of_text(content);
    while (text.length > 0 && text.data[text.length - 1] == '\n')
        text.length--;
    bool taken = take_secret(key, text, place);
    sodium_memzero(content, text.length);
    free(content);
    return taken;
}

static bool check_key(void *value, struct schema_place place)
{
    struct config_bfd_key *key = value;
    struct schema_place text = schema_at(place, "key"), file = schema_at(place, "file");

    if (!text.node == !file.node)
        return schema_fail(place, "give either \"key\" or \"file\"");
    return text.node ? take_secret(key, text.node->text, text) : read_secret(key, file);
}

static bool check_auth(void *value, struct schema_place place)
{
    struct config_bfd_auth *auth = value;
    struct schema_place keys = schema_at(place, "keys");
    bool has_type = schema_at(place, "type").node;

    if (!has_type && place.node)
        auth->type = CONFIG_BFD_METICULOUS_KEYED_SHA1;
    if (auth->type != CONFIG_BFD_NO_AUTH && auth->keys.count == 0)
        return schema_fail(keys, "authentication needs a key, such as {id: 1, file: /etc/ringway/bfd.key}");
    if (auth->type == CONFIG_BFD_NO_AUTH && auth->keys.count > 0)
        return schema_fail(keys,
                           "the type is none, so these would not be used: remove them, or change the type");
    for (uint32_t i = 0; i < auth->keys.count; i++)
        for (uint32_t j = 0; j < i; j++)
            if (auth->keys.items[i].id == auth->keys.items[j].id)
                return schema_fail(schema_at(schema_item(keys, i), "id"), "%u is the ID of two keys",
                                   auth->keys.items[i].id);
    return true;
}

/* Sessions. */

static bool is_link_local(struct address address)
{
    return address.octets[0] == 0xfe && (address.octets[1] & 0xc0) == 0x80;
}

static bool parse_endpoint(const struct schema_scalar *scalar, struct error *why)
{
    return (address_parse(scalar->text, scalar->out) && is_link_local(*(struct address *)scalar->out)) ||
           config_parse_unicast(scalar, why);
}

static bool check_session(void *value, struct schema_place place)
{
    struct config_bfd *session = value;

    if (session->min_rx == 0)
        session->min_rx = session->interval;
    if (!session->multihop && schema_at(place, "min_ttl").node)
        return schema_fail(schema_at(place, "min_ttl"),
                           "a single-hop session always demands 255: remove the key, or set multihop: true");
    if ((is_link_local(session->peer) || is_link_local(session->local)) &&
        (session->multihop || !session->interface[0]))
        return schema_fail(schema_at(place, is_link_local(session->peer) ? "peer" : "local"),
                           "a link-local address needs a single-hop session with an \"interface\"");
    return true;
}

static bool settle_local(const struct config *config, struct config_bfd *session, struct schema_place place)
{
    struct address_text peer = address_text(session->peer);

    if (!address_is_set(session->local))
        session->local = address_pair_like(&config->pfcp.address, session->peer);
    if (!address_is_set(session->local))
        return schema_fail(place, "pfcp.address has no address of the family of %s: give one here",
                           peer.text);
    if (address_is_v4(session->local) != address_is_v4(session->peer))
        return schema_fail(place, "%s and the peer %s are of different families",
                           address_text(session->local).text, peer.text);
    return !address_equal(session->local, session->peer) ||
           schema_fail(place, "%s is the peer's address too: give this host's", peer.text);
}

static bool check_against(const struct config_bfd *session, const struct config_bfd *other,
                          const struct schema_place *place)
{
    if (session->name[0] && strcasecmp(session->name, other->name) == 0)
        return schema_fail(schema_at(*place, "name"), "\"%s\" names two sessions", session->name);
    if (session->multihop != other->multihop || !address_equal(session->local, other->local))
        return true;
    /* The kernel lets no socket for one device share a port with a socket for all. */
    if (!session->interface[0] != !other->interface[0])
        return schema_fail(schema_at(*place, "interface"), "give one to all sessions from %s, or to none",
                           address_text(session->local).text);
    if (address_equal(session->peer, other->peer) && strcmp(session->interface, other->interface) == 0)
        return schema_fail(schema_at(*place, "peer"), "the session from %s to %s is listed twice",
                           address_text(session->local).text, address_text(session->peer).text);
    return true;
}

bool config_bfd_settle(struct config *config, struct schema_place place)
{
    FOR_EACH (session, config->bfd) {
        struct schema_place item = schema_item(place, session - config->bfd.items);
        if (!settle_local(config, session, schema_at(item, "local")))
            return false;
        for (const struct config_bfd *other = config->bfd.items; other < session; other++)
            if (!check_against(session, other, &item))
                return false;
    }
    return true;
}

#define INTERVAL SCHEMA_DURATION(10 * MILLISECOND, MINUTE)

static const struct schema_key key_keys[] = {
    {SCHEMA_KEY(struct config_bfd_key, id), SCHEMA_NUMBER(0, UINT8_MAX), .fallback = "1"},
    {SCHEMA_NAMED_KEY("key", struct config_bfd_key, secret), SCHEMA_SCALAR(parse_later)},
    {SCHEMA_KEY(struct config_bfd_key, file), SCHEMA_STRING},
    {SCHEMA_KEY(struct config_bfd_key, hex), SCHEMA_BOOL, .fallback = "false"},
    {0},
};

static const struct schema key_schema = {.keys = key_keys, .check = check_key};

static const struct schema_key auth_keys[] = {
    {SCHEMA_KEY(struct config_bfd_auth, type), SCHEMA_ENUM(CONFIG_BFD_AUTH_NAMES)},
    {SCHEMA_KEY(struct config_bfd_auth, keys),
     SCHEMA_LIST(struct config_bfd_key, &key_schema, CONFIG_MAX_BFD_KEYS)},
    {0},
};

static const struct schema_key session_keys[] = {
    {SCHEMA_KEY(struct config_bfd, name), SCHEMA_SCALAR(config_parse_name)},
    {SCHEMA_KEY(struct config_bfd, local), SCHEMA_SCALAR(parse_endpoint)},
    {SCHEMA_KEY(struct config_bfd, peer), SCHEMA_SCALAR(parse_endpoint), .required = true},
    {SCHEMA_KEY(struct config_bfd, interface), SCHEMA_SCALAR(config_parse_name)},
    {SCHEMA_KEY(struct config_bfd, multihop), SCHEMA_BOOL, .fallback = "false"},
    {SCHEMA_KEY(struct config_bfd, passive), SCHEMA_BOOL, .fallback = "false"},
    {SCHEMA_KEY(struct config_bfd, interval), INTERVAL, .fallback = "300ms"},
    {SCHEMA_KEY(struct config_bfd, min_rx), INTERVAL},
    {SCHEMA_KEY(struct config_bfd, multiplier), SCHEMA_NUMBER(1, UINT8_MAX), .fallback = "3"},
    {SCHEMA_KEY(struct config_bfd, min_ttl), SCHEMA_NUMBER(1, UINT8_MAX), .fallback = "1"},
    {SCHEMA_KEY(struct config_bfd, auth), SCHEMA_MAP(auth_keys, .check = check_auth)},
    {0},
};

const struct schema config_bfd_schema = {.keys = session_keys, .check = check_session};
