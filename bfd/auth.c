#include "bfd/auth.h"

#include <openssl/sha.h>
#include <sodium.h>

enum {
    TYPE_KEYED_SHA1 = 4,
    TYPE_METICULOUS_KEYED_SHA1 = 5,
    SECTION_SIZE = 28,
    SIGNED_SIZE = BFD_HEADER_SIZE + SECTION_SIZE - SHA_DIGEST_LENGTH,
    WINDOW_PER_MULTIPLE = 3,
};

_Static_assert(CONFIG_BFD_KEY_SIZE == SHA_DIGEST_LENGTH, "the key stands in the hash's place");

static uint8_t wire_type(const struct config_bfd_auth *config)
{
    return config->type == CONFIG_BFD_KEYED_SHA1 ? TYPE_KEYED_SHA1 : TYPE_METICULOUS_KEYED_SHA1;
}

/* The hash of the whole packet, with the key where the hash will be. */
static bool hash_with_key(const uint8_t *packet, const struct config_bfd_key *key, uint8_t *hash)
{
    uint8_t keyed[SIGNED_SIZE + sizeof key->secret];

    memcpy(keyed, packet, SIGNED_SIZE);
    memcpy(keyed + SIGNED_SIZE, key->secret, sizeof key->secret);
    bool hashed = SHA1(keyed, sizeof keyed, hash);
    sodium_memzero(keyed, sizeof keyed);
    return hashed;
}

size_t bfd_auth_length(const struct config_bfd_auth *config)
{
    return config->type == CONFIG_BFD_NO_AUTH ? 0 : SECTION_SIZE;
}

/* The plain keyed type may count every packet too, which leaves the least room for a replay. */
void bfd_auth_sign(struct bfd_auth *auth, const struct config_bfd_auth *config, struct writer *writer)
{
    const struct config_bfd_key *key = config->keys.items;
    uint8_t hash[SHA_DIGEST_LENGTH];

    if (config->type == CONFIG_BFD_NO_AUTH)
        return;
    write_u8(writer, wire_type(config));
    write_u8(writer, SECTION_SIZE);
    write_u8(writer, key->id);
    write_u8(writer, 0);
    write_u32(writer, auth->next_sent++);
    if (writer->length == SIGNED_SIZE && hash_with_key(writer->data, key, hash))
        write_from(writer, hash, sizeof hash);
    else
        writer->failed = true;
}

static const struct config_bfd_key *find_key(const struct config_bfd_auth *config, uint8_t id)
{
    FOR_EACH (key, config->keys)
        if (key->id == id)
            return key;
    return NULL;
}

static bool is_in_window(const struct bfd_auth *auth, uint8_t type, uint32_t sequence, unsigned multiplier)
{
    uint32_t ahead = sequence - auth->last_received;

    return !auth->is_known ||
           (ahead <= WINDOW_PER_MULTIPLE * multiplier && (ahead > 0 || type == TYPE_KEYED_SHA1));
}

/* RFC 5880 6.7.4 notes the sequence number before it checks the hash, which would let anyone set it. */
static enum bfd_verdict check_section(struct bfd_auth *auth, const struct config_bfd_auth *config,
                                      const struct bfd_packet *packet)
{
    struct reader reader = reader_of(packet->wire);
    uint8_t hash[SHA_DIGEST_LENGTH];

    read_skip(&reader, BFD_HEADER_SIZE);
    uint8_t type = read_u8(&reader), length = read_u8(&reader);
    const struct config_bfd_key *key = find_key(config, read_u8(&reader));
    read_skip(&reader, 1);
    uint32_t sequence = read_u32(&reader);

    if (type != wire_type(config))
        return BFD_DISCARD_AUTH_TYPE;
    if (length != SECTION_SIZE || packet->auth_length != SECTION_SIZE)
        return BFD_DISCARD_AUTH_LENGTH;
    if (!key)
        return BFD_DISCARD_AUTH_KEY_ID;
    if (!is_in_window(auth, type, sequence, packet->multiplier))
        return BFD_DISCARD_AUTH_SEQUENCE;
    if (!hash_with_key(packet->wire.data, key, hash) ||
        sodium_memcmp(hash, read_rest(&reader).data, sizeof hash) != 0)
        return BFD_DISCARD_AUTH_DIGEST;
    auth->is_known = true;
    auth->last_received = sequence;
    return BFD_ACCEPTED;
}

enum bfd_verdict bfd_auth_check(struct bfd_auth *auth, const struct config_bfd_auth *config,
                                const struct bfd_packet *packet)
{
    if (config->type == CONFIG_BFD_NO_AUTH)
        return packet->auth_length ? BFD_DISCARD_UNEXPECTED_AUTH : BFD_ACCEPTED;
    return packet->auth_length ? check_section(auth, config, packet) : BFD_DISCARD_MISSING_AUTH;
}
