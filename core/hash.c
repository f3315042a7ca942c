#include "core/hash.h"

#include <endian.h>
#include <sodium.h>
#include <stdlib.h>

uint64_t hash_factors[HASH_MAX_WORDS + 1];
static uint8_t key[crypto_shorthash_KEYBYTES];

__attribute__((constructor)) static void draw_key(void)
{
    if (sodium_init() < 0)
        abort();
    crypto_shorthash_keygen(key);
    randombytes_buf(hash_factors, sizeof hash_factors);
}

uint64_t hash_bytes(const void *data, size_t length)
{
    uint64_t hash;

    crypto_shorthash((uint8_t *)&hash, data, length, key);
    return hash;
}

uint64_t hash_stable(uint64_t seed, const void *data, size_t length)
{
    uint64_t hash, seeded_key[2] = {htobe64(seed)};

    crypto_shorthash((uint8_t *)&hash, data, length, (const uint8_t *)seeded_key);
    return be64toh(hash);
}

uint64_t random_u64(void)
{
    /* Drawn in bulk: each draw is a system call. */
    static _Thread_local uint64_t pool[32];
    static _Thread_local size_t left;

    if (left == 0) {
        randombytes_buf(pool, sizeof pool);
        left = COUNT_OF(pool);
    }
    return pool[--left];
}
