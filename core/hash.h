/* Hashing that a peer cannot predict, and numbers that it cannot guess. Any thread may call. */
#pragma once

#include <string.h>

#include "core/base.h"

enum {
    HASH_MAX_WORDS = 8
};

extern uint64_t hash_factors[HASH_MAX_WORDS + 1];

/* SipHash, under a key drawn when the process starts. */
uint64_t hash_bytes(const void *data, size_t length);

/*
 * For the packet path, where SipHash would be a tenth of the work. It is multilinear in up to HASH_MAX_WORDS
 * words, with secret factors, so keys that are chosen without them collide no more often than random ones.
 */
static inline uint64_t hash_words(const void *data, size_t count)
{
    uint64_t sum = hash_factors[HASH_MAX_WORDS];

#pragma GCC unroll 8
    for (size_t i = 0; i < count; i++) {
        uint32_t word;
        memcpy(&word, (const uint32_t *)data + i, sizeof word);
        sum += hash_factors[i] * word;
    }
    /* Only the high bits of the sum are good, and tables use the low ones too. */
    sum = (sum ^ sum >> 32) * UINT64_C(0x9e3779b97f4a7c15);
    return sum ^ sum >> 32;
}

/* The same in every process and on every host, for what is stored. It is no defence against a peer. */
uint64_t hash_stable(uint64_t seed, const void *data, size_t length);
uint64_t random_u64(void);
