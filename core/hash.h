/* Hashing that a peer cannot predict, and numbers that it cannot guess. Any thread may call. */
#pragma once

#include "core/base.h"

/* SipHash, under a key drawn when the process starts. */
uint64_t hash_bytes(const void *data, size_t length);
uint64_t random_u64(void);
