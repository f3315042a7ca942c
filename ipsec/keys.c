#include "ipsec/keys.h"

#include <sodium.h>

enum {
    MAX_NONCES = 2 * 256,
    SEED_PARTS = 3,
};

/* prf+ (2.13), as a stream: Tn = prf(K, Tn-1 | S | n). */
struct key_stream {
    const struct algorithm *prf;
    struct bytes key, seed[SEED_PARTS];
    uint8_t block[HMAC_MAX_SIZE], number;
    size_t left;
};

static void refill(struct key_stream *stream)
{
    struct bytes previous = {stream->block, stream->number > 0 ? stream->prf->size : 0};
    struct bytes parts[] = {
        previous, stream->seed[0], stream->seed[1], stream->seed[2], {&stream->number, 1}};

    stream->number++;
    hmac(stream->prf, stream->key, parts, COUNT_OF(parts), stream->block);
    stream->left = stream->prf->size;
}

static void take(struct key_stream *stream, uint8_t *out, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        if (stream->left == 0)
            refill(stream);
        out[i] = stream->block[stream->prf->size - stream->left--];
    }
}

/* 2.14 */
static struct bytes first_skeyseed(const struct algorithm *prf, const struct key_seed *seed, uint8_t *out)
{
    uint8_t buffer[MAX_NONCES];
    struct writer nonces = writer_of(buffer, sizeof buffer);

    write_bytes(&nonces, seed->nonces[IKE_INITIATOR]);
    write_bytes(&nonces, seed->nonces[IKE_RESPONDER]);
    hmac(prf, writer_bytes(&nonces), &seed->shared, 1, out);
    return (struct bytes){out, prf->size};
}

/* 2.18: the exchange belongs to the old SA, so this step uses the old PRF. */
static struct bytes next_skeyseed(const struct algorithm *prf, const struct ike_keys *old,
                                  const struct key_seed *seed, uint8_t *out)
{
    struct bytes parts[] = {seed->shared, seed->nonces[IKE_INITIATOR], seed->nonces[IKE_RESPONDER]};

    hmac(prf, (struct bytes){old->derive, prf->size}, parts, COUNT_OF(parts), out);
    return (struct bytes){out, prf->size};
}

void keys_derive_ike(const struct suite *suite, const struct key_seed *seed, const uint64_t spis[2],
                     const struct algorithm *old_prf, const struct ike_keys *old, struct ike_keys *keys)
{
    uint8_t skeyseed[HMAC_MAX_SIZE], buffer[2 * sizeof *spis];
    struct writer both_spis = writer_of(buffer, sizeof buffer);

    write_u64(&both_spis, spis[IKE_INITIATOR]);
    write_u64(&both_spis, spis[IKE_RESPONDER]);
    struct key_stream stream = {
        .prf = suite->prf,
        .key = old ? next_skeyseed(old_prf, old, seed, skeyseed) : first_skeyseed(suite->prf, seed, skeyseed),
        .seed = {seed->nonces[IKE_INITIATOR], seed->nonces[IKE_RESPONDER], writer_bytes(&both_spis)},
    };
    take(&stream, keys->derive, suite->prf->size);
    for (int role = 0; role < 2; role++)
        take(&stream, keys->sending[role].integrity, cipher_integrity_key_size(suite));
    for (int role = 0; role < 2; role++)
        take(&stream, keys->sending[role].cipher, cipher_key_size(suite));
    for (int role = 0; role < 2; role++)
        take(&stream, keys->identifying[role], suite->prf->size);
    sodium_memzero(skeyseed, sizeof skeyseed);
    sodium_memzero(&stream, sizeof stream);
}

/* 2.17 */
void keys_derive_child(const struct algorithm *prf, const struct ike_keys *keys, const struct suite *suite,
                       const struct key_seed *seed, struct cipher_key *const sending[2])
{
    struct key_stream stream = {
        .prf = prf,
        .key = {keys->derive, prf->size},
        .seed = {seed->shared, seed->nonces[IKE_INITIATOR], seed->nonces[IKE_RESPONDER]},
    };

    for (int role = 0; role < 2; role++) {
        take(&stream, sending[role]->cipher, cipher_key_size(suite));
        take(&stream, sending[role]->integrity, cipher_integrity_key_size(suite));
    }
    sodium_memzero(&stream, sizeof stream);
}

/* 2.15 */
void keys_authenticate(const struct algorithm *prf, const struct ike_keys *keys, struct bytes psk,
                       const struct auth_input *input, uint8_t *out)
{
    uint8_t key[HMAC_MAX_SIZE], identity[HMAC_MAX_SIZE];
    struct bytes pad = bytes_of_text("Key Pad for IKEv2");
    struct bytes parts[] = {input->init_message, input->other_nonce, {identity, prf->size}};

    hmac(prf, (struct bytes){keys->identifying[input->role], prf->size}, &input->identity, 1, identity);
    hmac(prf, psk, &pad, 1, key);
    hmac(prf, (struct bytes){key, prf->size}, parts, COUNT_OF(parts), out);
    sodium_memzero(key, sizeof key);
}
