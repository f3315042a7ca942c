#include "ipsec/dh.h"

#include <openssl/core_names.h>
#include <openssl/dh.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <sodium.h>

#include "core/secret.h"

enum {
    UNCOMPRESSED_POINT = 4 /* libcrypto wants this octet before x and y; RFC 5903 7 has none */
};

struct dh {
    const struct algorithm *group;
    EVP_PKEY *pair;
    uint8_t scalar[crypto_scalarmult_SCALARBYTES];
    uint8_t public[DH_MAX_SIZE], shared[DH_MAX_SIZE];
};

static bool is_ecp(const struct algorithm *group)
{
    return group->id >= GROUP_FIRST_ECP && group->id != GROUP_X25519;
}

static bool generate_x25519(struct dh *dh)
{
    randombytes_buf(dh->scalar, sizeof dh->scalar);
    return crypto_scalarmult_base(dh->public, dh->scalar) == 0;
}

static bool generate(struct dh *dh)
{
    size_t prefix = is_ecp(dh->group);
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_name(NULL, prefix ? "EC" : "DH", NULL);
    uint8_t *encoded = NULL;
    bool works = context && EVP_PKEY_keygen_init(context) > 0 &&
                 EVP_PKEY_CTX_set_group_name(context, dh->group->libcrypto_name) > 0 &&
                 EVP_PKEY_generate(context, &dh->pair) > 0 &&
                 EVP_PKEY_get1_encoded_public_key(dh->pair, &encoded) == prefix + dh->group->size;

    if (works)
        memcpy(dh->public, encoded + prefix, dh->group->size);
    OPENSSL_free(encoded);
    EVP_PKEY_CTX_free(context);
    return works;
}

struct dh *dh_new(const struct algorithm *group)
{
    struct dh *dh = secret_new(sizeof *dh);

    dh->group = group;
    if (group->id == GROUP_X25519 ? generate_x25519(dh) : generate(dh))
        return dh;
    dh_free(dh);
    return NULL;
}

void dh_free(struct dh *dh)
{
    if (dh)
        EVP_PKEY_free(dh->pair);
    secret_free(dh);
}

const struct algorithm *dh_group(const struct dh *dh)
{
    return dh->group;
}

struct bytes dh_public(const struct dh *dh)
{
    return (struct bytes){dh->public, dh->group->size};
}

/* RFC 6989 2.1 and 2.3: with a safe prime the range is all there is to check, and a point is on its curve. */
static bool import(const struct dh *dh, struct bytes theirs, EVP_PKEY *key)
{
    uint8_t buffer[DH_MAX_SIZE + 1];
    struct writer encoded = writer_of(buffer, sizeof buffer);

    if (is_ecp(dh->group))
        write_u8(&encoded, UNCOMPRESSED_POINT);
    write_bytes(&encoded, theirs);
    if (EVP_PKEY_copy_parameters(key, dh->pair) <= 0 ||
        EVP_PKEY_set1_encoded_public_key(key, encoded.data, encoded.length) <= 0)
        return false;
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, key, NULL);
    bool is_fit = context && EVP_PKEY_public_check_quick(context) > 0;
    EVP_PKEY_CTX_free(context);
    return is_fit;
}

/* RFC 7296 2.14: a MODP secret keeps its leading zeros. */
static size_t derive(struct dh *dh, struct bytes theirs)
{
    EVP_PKEY *key = EVP_PKEY_new();
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, dh->pair, NULL);
    size_t length = sizeof dh->shared;
    bool works = key && context && import(dh, theirs, key) && EVP_PKEY_derive_init(context) > 0 &&
                 (is_ecp(dh->group) || EVP_PKEY_CTX_set_dh_pad(context, 1) > 0) &&
                 EVP_PKEY_derive_set_peer_ex(context, key, 0) > 0 &&
                 EVP_PKEY_derive(context, dh->shared, &length) > 0;

    EVP_PKEY_CTX_free(context);
    EVP_PKEY_free(key);
    ERR_clear_error();
    return works ? length : 0;
}

struct bytes dh_agree(struct dh *dh, struct bytes theirs)
{
    struct bytes shared = {dh->shared, 0};

    if (theirs.length != dh->group->size)
        return shared;
    if (dh->group->id != GROUP_X25519)
        shared.length = derive(dh, theirs);
    else if (crypto_scalarmult(dh->shared, dh->scalar, theirs.data) == 0)
        shared.length = crypto_scalarmult_BYTES;
    return shared;
}
