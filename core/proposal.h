/*
 * The algorithms of IKEv2 and ESP, and proposals of them as strongSwan spells them. The configuration names
 * them, so the table is here and not in ipsec/. Any thread may call.
 */
#pragma once

#include "core/bytes.h"
#include "core/error.h"

/* RFC 7296 3.3.2 */
enum transform_type {
    TRANSFORM_CIPHER = 1,
    TRANSFORM_PRF = 2,
    TRANSFORM_INTEGRITY = 3,
    TRANSFORM_GROUP = 4,
    TRANSFORM_ESN = 5,
};

enum {
    CIPHER_AES_CBC = 12,
    CIPHER_AES_GCM_16 = 20,
    CIPHER_CHACHA20_POLY1305 = 28,
    GROUP_FIRST_ECP = 19,
    GROUP_X25519 = 31,
    ALGORITHM_COUNT = 20,
    MAX_PROPOSALS = 8,
};

struct algorithm {
    const char *name;
    enum transform_type type;
    uint16_t id;
    uint16_t size;              /* in octets: a cipher's key, a digest, or a group's public value */
    const char *libcrypto_name; /* for what libsodium may lack */
    const char *aliases[2];
};

extern const struct algorithm algorithms[ALGORITHM_COUNT];

/* Any one algorithm of each type that it lists. The first is preferred. */
struct proposal {
    const struct algorithm *items[ALGORITHM_COUNT];
    uint32_t count;
};

struct proposals {
    struct proposal items[MAX_PROPOSALS];
    uint32_t count;
};

static inline bool algorithm_is_aead(const struct algorithm *algorithm)
{
    return algorithm->type == TRANSFORM_CIPHER && algorithm->id != CIPHER_AES_CBC;
}

/* NULL if there is none. */
const struct algorithm *algorithm_named(struct bytes name);
const struct algorithm *proposal_first(const struct proposal *proposal, enum transform_type type);
bool proposal_has(const struct proposal *proposal, const struct algorithm *algorithm);

/* Appends those of `text`, which commas part. `why` completes a sentence that starts with the text. */
bool proposals_parse(struct bytes text, bool for_ike, struct proposals *proposals, struct error *why);
