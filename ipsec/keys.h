/* Key derivation (RFC 7296 2.13 to 2.18). Callers keep the results in guarded memory. */
#pragma once

#include "ipsec/cipher.h"

/* Of an IKE SA or of one exchange. */
enum ike_role {
    IKE_INITIATOR,
    IKE_RESPONDER,
};

struct ike_keys {
    uint8_t derive[HMAC_MAX_SIZE];         /* SK_d */
    struct cipher_key sending[2];          /* SK_e and SK_a, by role */
    uint8_t identifying[2][HMAC_MAX_SIZE]; /* SK_p */
};

/* What one exchange contributes. A child SA without PFS has no `shared` secret. */
struct key_seed {
    struct bytes shared;
    struct bytes nonces[2]; /* of 256 octets at most */
};

/* For a rekeyed IKE SA, `old` and `old_prf` are those of the one before. Otherwise they are NULL. */
void keys_derive_ike(const struct suite *suite, const struct key_seed *seed, const uint64_t spis[2],
                     const struct algorithm *old_prf, const struct ike_keys *old, struct ike_keys *keys);
/* `sending` is by role in the exchange. `prf` and `keys` are those of the IKE SA. */
void keys_derive_child(const struct algorithm *prf, const struct ike_keys *keys, const struct suite *suite,
                       const struct key_seed *seed, struct cipher_key *const sending[2]);

/* What one side signs: its IKE_SA_INIT, the other's nonce, and the body of its ID payload. */
struct auth_input {
    enum ike_role role;
    struct bytes init_message, other_nonce, identity;
};

/* The AUTH value for a pre-shared key. `out` gets the size of `prf`. */
void keys_authenticate(const struct algorithm *prf, const struct ike_keys *keys, struct bytes psk,
                       const struct auth_input *input, uint8_t *out);
