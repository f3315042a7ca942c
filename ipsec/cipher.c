#include "ipsec/cipher.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>

enum {
    AES_BLOCK = 16,
    /* RFC 4106 4 and RFC 7634 2: the nonce is a salt from the key material, then the IV. */
    AEAD_SALT = 4,
    AEAD_IV = 8,
    AEAD_TAG = 16,
    SECURE_HEAP = 256 * 1024,
};

/* One message, taken apart. `in` and `out` may be the same. */
struct job {
    const struct algorithm *cipher;
    struct cipher_key *key;
    bool seals;
    struct bytes header, in;
    uint8_t *out;
    uint8_t iv[AES_BLOCK];
    uint8_t icv[HMAC_MAX_SIZE];
};

/* Fetched once, since that costs more than a packet. */
static EVP_CIPHER *fetched_ciphers[ALGORITHM_COUNT];
static EVP_MAC *fetched_hmac;

bool cipher_init(struct error *error)
{
    if (fetched_hmac)
        return true;
    if (sodium_init() < 0)
        return error_set(error, "libsodium cannot start");
    /* libcrypto's own guarded memory, for its private Diffie-Hellman values. */
    CRYPTO_secure_malloc_init(SECURE_HEAP, 16);
    for (size_t i = 0; i < ALGORITHM_COUNT; i++) {
        const char *name = algorithms[i].libcrypto_name;
        if (algorithms[i].type != TRANSFORM_CIPHER || !name)
            continue;
        fetched_ciphers[i] = EVP_CIPHER_fetch(NULL, name, NULL);
        if (!fetched_ciphers[i])
            return error_set(error, "libcrypto has no %s: check the providers in openssl.cnf", name);
    }
    fetched_hmac = EVP_MAC_fetch(NULL, "HMAC", NULL);
    return fetched_hmac || error_set(error, "libcrypto has no HMAC: check the providers in openssl.cnf");
}

struct suite_text suite_text(const struct suite *suite)
{
    const struct algorithm *parts[] = {suite->cipher, suite->integrity, suite->prf, suite->group};
    struct suite_text out = {""};

    for (size_t i = 0, used = 0; i < COUNT_OF(parts); i++)
        if (parts[i])
            used += (size_t)snprintf(out.text + used, sizeof out.text - used, "%s%s", used ? "-" : "",
                                     parts[i]->name);
    return out;
}

static void hmac_sha256(struct bytes key, const struct bytes *parts, size_t count, uint8_t *out)
{
    crypto_auth_hmacsha256_state state;

    crypto_auth_hmacsha256_init(&state, key.data, key.length);
    for (size_t i = 0; i < count; i++)
        crypto_auth_hmacsha256_update(&state, parts[i].data, parts[i].length);
    crypto_auth_hmacsha256_final(&state, out);
    sodium_memzero(&state, sizeof state);
}

static void hmac_sha512(struct bytes key, const struct bytes *parts, size_t count, uint8_t *out)
{
    crypto_auth_hmacsha512_state state;

    crypto_auth_hmacsha512_init(&state, key.data, key.length);
    for (size_t i = 0; i < count; i++)
        crypto_auth_hmacsha512_update(&state, parts[i].data, parts[i].length);
    crypto_auth_hmacsha512_final(&state, out);
    sodium_memzero(&state, sizeof state);
}

static void hmac_libcrypto(const struct algorithm *hash, struct bytes key, const struct bytes *parts,
                           size_t count, uint8_t *out)
{
    OSSL_PARAM digest[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, (char *)hash->libcrypto_name, 0),
        OSSL_PARAM_END};
    EVP_MAC_CTX *context = EVP_MAC_CTX_new(fetched_hmac);
    bool works = context && EVP_MAC_init(context, key.data, key.length, digest);

    for (size_t i = 0; i < count; i++)
        works = works && EVP_MAC_update(context, parts[i].data, parts[i].length);
    /* Out of memory. A value that matches nothing fails closed. */
    if (!works || !EVP_MAC_final(context, out, NULL, hash->size))
        randombytes_buf(out, hash->size);
    EVP_MAC_CTX_free(context);
}

void hmac(const struct algorithm *hash, struct bytes key, const struct bytes *parts, size_t count,
          uint8_t *out)
{
    if (hash->libcrypto_name)
        hmac_libcrypto(hash, key, parts, count, out);
    else if (hash->size == crypto_auth_hmacsha256_BYTES)
        hmac_sha256(key, parts, count, out);
    else
        hmac_sha512(key, parts, count, out);
}

size_t cipher_key_size(const struct suite *suite)
{
    return suite->cipher->size + (suite->integrity ? 0 : AEAD_SALT);
}

size_t cipher_integrity_key_size(const struct suite *suite)
{
    return suite->integrity ? suite->integrity->size : 0;
}

size_t cipher_block_size(const struct suite *suite)
{
    return suite->integrity ? AES_BLOCK : 1;
}

size_t cipher_iv_size(const struct suite *suite)
{
    return suite->integrity ? AES_BLOCK : AEAD_IV;
}

/* RFC 4868 2.3: half of the HMAC. */
size_t cipher_icv_size(const struct suite *suite)
{
    return suite->integrity ? suite->integrity->size / 2 : AEAD_TAG;
}

/* An AEAD's must be unique, and that of CBC unpredictable (RFC 3602 3). */
void cipher_write_iv(const struct suite *suite, struct cipher_key *key, uint64_t counter,
                     struct writer *message)
{
    if (!suite->integrity) {
        write_u64(message, counter);
        return;
    }
    if (key->random_left == 0) {
        randombytes_buf(key->random, sizeof key->random);
        key->random_left = sizeof key->random;
    }
    key->random_left -= AES_BLOCK;
    write_from(message, key->random + key->random_left, AES_BLOCK);
}

void cipher_rest(struct cipher_key *key)
{
    EVP_CIPHER_CTX_free(key->schedule);
    key->schedule = NULL;
}

static bool begin_libcrypto(const struct job *job)
{
    struct cipher_key *key = job->key;

    if (key->schedule)
        return EVP_CipherInit_ex2(key->schedule, NULL, NULL, job->iv, job->seals, NULL);
    key->schedule = EVP_CIPHER_CTX_new();
    if (key->schedule && EVP_CipherInit_ex2(key->schedule, fetched_ciphers[job->cipher - algorithms],
                                            key->cipher, job->iv, job->seals, NULL))
        return true;
    cipher_rest(key);
    return false;
}

/* The text of CBC is whole blocks, which EVP_Cipher() takes as they are, with no padding of its own. */
static bool run_libcrypto(struct job *job)
{
    if (!begin_libcrypto(job))
        return false;
    EVP_CIPHER_CTX *context = job->key->schedule;
    if (!algorithm_is_aead(job->cipher))
        return EVP_Cipher(context, job->out, job->in.data, (unsigned)job->in.length) > 0;
    int length;
    bool works = EVP_CipherUpdate(context, NULL, &length, job->header.data, (int)job->header.length);
    works = works && EVP_CipherUpdate(context, job->out, &length, job->in.data, (int)job->in.length);
    if (!job->seals)
        works = works && EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, AEAD_TAG, job->icv) > 0;
    works = works && EVP_CipherFinal_ex(context, job->out + job->in.length, &length) > 0;
    if (job->seals)
        works = works && EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, AEAD_TAG, job->icv) > 0;
    return works;
}

static bool run(struct job *job)
{
    bool is_chacha = job->cipher->id == CIPHER_CHACHA20_POLY1305;
    bool is_gcm = job->cipher->id == CIPHER_AES_GCM_16 && job->cipher->size == crypto_aead_aes256gcm_KEYBYTES;

    if (!is_chacha && !(is_gcm && crypto_aead_aes256gcm_is_available()))
        return run_libcrypto(job);
    if (job->seals)
        return (is_chacha ? crypto_aead_chacha20poly1305_ietf_encrypt_detached
                          : crypto_aead_aes256gcm_encrypt_detached)(
                   job->out, job->icv, NULL, job->in.data, job->in.length, job->header.data,
                   job->header.length, NULL, job->iv, job->key->cipher) == 0;
    return (is_chacha ? crypto_aead_chacha20poly1305_ietf_decrypt_detached
                      : crypto_aead_aes256gcm_decrypt_detached)(
               job->out, NULL, job->in.data, job->in.length, job->icv, job->header.data, job->header.length,
               job->iv, job->key->cipher) == 0;
}

/* `message` ends before its ICV. */
static struct job job_of(const struct suite *suite, struct cipher_key *key, size_t header,
                         struct bytes message)
{
    struct reader reader = reader_of(message);
    struct job job = {.cipher = suite->cipher, .key = key, .header = read_bytes(&reader, header)};
    size_t salt = cipher_key_size(suite) - suite->cipher->size;

    memcpy(job.iv, key->cipher + suite->cipher->size, salt);
    read_into(&reader, job.iv + salt, cipher_iv_size(suite));
    job.in = read_rest(&reader);
    return job;
}

static void sign(const struct suite *suite, struct cipher_key *key, struct bytes message, uint8_t *icv)
{
    size_t size = suite->integrity->size;

    if (size != crypto_auth_hmacsha256_BYTES) {
        hmac(suite->integrity, (struct bytes){key->integrity, size}, &message, 1, icv);
        return;
    }
    if (!key->has_keyed_hmac)
        crypto_auth_hmacsha256_init(&key->keyed_hmac, key->integrity, size);
    key->has_keyed_hmac = true;
    /* The last step wipes the copy. */
    crypto_auth_hmacsha256_state state = key->keyed_hmac;
    crypto_auth_hmacsha256_update(&state, message.data, message.length);
    crypto_auth_hmacsha256_final(&state, icv);
}

void cipher_seal(const struct suite *suite, struct cipher_key *key, size_t header, struct writer *message)
{
    if (message->failed)
        return;
    struct job job = job_of(suite, key, header, writer_bytes(message));
    job.seals = true;
    job.out = message->data + message->length - job.in.length;
    message->failed = !run(&job);
    if (suite->integrity)
        sign(suite, key, writer_bytes(message), job.icv);
    write_from(message, job.icv, cipher_icv_size(suite));
}

size_t cipher_text_length(const struct suite *suite, size_t header, size_t length)
{
    size_t overhead = header + cipher_iv_size(suite) + cipher_icv_size(suite);

    return length > overhead && (length - overhead) % cipher_block_size(suite) == 0 ? length - overhead : 0;
}

bool cipher_open(const struct suite *suite, struct cipher_key *key, size_t header, struct bytes message,
                 uint8_t *text)
{
    size_t icv_size = cipher_icv_size(suite);

    if (cipher_text_length(suite, header, message.length) == 0)
        return false;
    struct bytes signed_part = {message.data, message.length - icv_size};
    const uint8_t *icv = message.data + signed_part.length;
    struct job job = job_of(suite, key, header, signed_part);
    job.out = text;
    if (!suite->integrity) {
        memcpy(job.icv, icv, icv_size);
        return run(&job);
    }
    sign(suite, key, signed_part, job.icv);
    return sodium_memcmp(job.icv, icv, icv_size) == 0 && run(&job);
}
