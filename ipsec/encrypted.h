/* The Encrypted payload (RFC 7296 3.14, and RFC 5282 for an AEAD). */
#pragma once

#include "ipsec/cipher.h"
#include "ipsec/drops.h"
#include "ipsec/payloads.h"

/* Right after the header. The payloads that follow go inside. `counter` must never repeat under one key. */
void encrypted_begin(struct ike_writer *writer, const struct suite *suite, struct cipher_key *key,
                     uint64_t counter);
/* The whole message, or nothing if it did not fit. */
struct bytes encrypted_end(struct ike_writer *writer, const struct suite *suite, struct cipher_key *key);

/* `body` is the payload's, at the end of `wire`. `chain` gets the payloads within, and has room for them. */
enum ipsec_drop encrypted_open(const struct suite *suite, struct cipher_key *key, struct bytes wire,
                               struct bytes body, struct writer *chain);
