/*
 * The ciphers and HMACs, from libsodium and, for what it lacks, libcrypto. Any thread may call.
 *
 * IKE's Encrypted payload and ESP have one layout: a header that is only authenticated, IV, text, ICV.
 */
#pragma once

#include <sodium.h>

#include "core/proposal.h"

enum {
    HMAC_MAX_SIZE = 64,
    CIPHER_MAX_KEY = 36,                /* with an AEAD's salt */
    CIPHER_MAX_OVERHEAD = 16 + 16 + 32, /* IV, padding and ICV */
};

/* What was agreed for one SA. NULL where a type has no part in it. */
struct suite {
    const struct algorithm *cipher, *integrity, *prf, *group;
};

/* For one direction, so it either seals or opens. It starts zeroed, and belongs in guarded memory. */
struct cipher_key {
    uint8_t cipher[CIPHER_MAX_KEY];
    uint8_t integrity[HMAC_MAX_SIZE];

    /* What need not be done anew for each message. */
    struct evp_cipher_ctx_st *schedule; /* on libcrypto's heap, until cipher_rest() */
    crypto_auth_hmacsha256_state keyed_hmac;
    bool has_keyed_hmac;
    uint8_t random[512];
    size_t random_left;
};

struct suite_text {
    char text[64];
};

/* Before any other use of this folder, and before a second thread is in it. Repeating it does no harm. */
bool cipher_init(struct error *error);

/* As a proposal would name it. */
struct suite_text suite_text(const struct suite *suite);

/* Over the parts, joined. `hash` is a PRF or an integrity algorithm, and `out` gets its `size`. */
void hmac(const struct algorithm *hash, struct bytes key, const struct bytes *parts, size_t count,
          uint8_t *out);

size_t cipher_key_size(const struct suite *suite);
size_t cipher_integrity_key_size(const struct suite *suite);
size_t cipher_block_size(const struct suite *suite);
size_t cipher_iv_size(const struct suite *suite);
size_t cipher_icv_size(const struct suite *suite);

/* `counter` must never repeat under one key. */
void cipher_write_iv(const struct suite *suite, struct cipher_key *key, uint64_t counter,
                     struct writer *message);
/* `message` holds `header` octets, the IV and whole blocks of text. Encrypts those, and appends the ICV. */
void cipher_seal(const struct suite *suite, struct cipher_key *key, size_t header, struct writer *message);
/* The length of the text in a sealed message of `length` octets, or 0 if there can be none such. */
size_t cipher_text_length(const struct suite *suite, size_t header, size_t length);
/* False if it is not authentic. `text` needs room for cipher_text_length(). */
bool cipher_open(const struct suite *suite, struct cipher_key *key, size_t header, struct bytes message,
                 uint8_t *text);
/* Call it after each batch of the two: it wipes the one copy of the key that is not in guarded memory. */
void cipher_rest(struct cipher_key *key);
