/* The BFD Control packet (RFC 5880 4.1), and the reasons to discard one. Any thread may call. */
#pragma once

#include "core/bytes.h"
#include "core/clock.h"

enum {
    BFD_SINGLE_HOP_PORT = 3784, /* RFC 5881 4 */
    BFD_MULTIHOP_PORT = 4784,   /* RFC 5883 5 */
    BFD_FIRST_SOURCE_PORT = 49152,
    BFD_TTL = 255,
    BFD_HEADER_SIZE = 24,
    BFD_MAX_SIZE = UINT8_MAX,
};

enum bfd_state {
    BFD_ADMIN_DOWN,
    BFD_DOWN,
    BFD_INIT,
    BFD_UP,
};

enum bfd_diagnostic {
    BFD_NO_DIAGNOSTIC,
    BFD_DETECTION_TIME_EXPIRED,
    BFD_ECHO_FAILED,
    BFD_NEIGHBOR_SIGNALED_DOWN,
    BFD_FORWARDING_PLANE_RESET,
    BFD_PATH_DOWN,
    BFD_CONCATENATED_PATH_DOWN,
    BFD_ADMINISTRATIVELY_DOWN,
    BFD_REVERSE_CONCATENATED_PATH_DOWN,
};

/* In the order in which they are checked: RFC 5880 6.8.6 and 6.7.4, and RFC 5881 5 for the TTL. */
#define BFD_DISCARDS(X)                                                                                    \
    X(BAD_VERSION, "bad_version", "The version is not 1")                                                  \
    X(TOO_SHORT, "too_short", "The Length field is below 24, or 26 with authentication")                   \
    X(TRUNCATED, "truncated", "The datagram is shorter than a header, or than its Length field")           \
    X(ZERO_MULTIPLIER, "zero_multiplier", "Detect Mult is 0")                                              \
    X(MULTIPOINT, "multipoint", "The Multipoint bit is set")                                               \
    X(ZERO_MY_DISCRIMINATOR, "zero_my_discriminator", "My Discriminator is 0")                             \
    X(UNKNOWN_DISCRIMINATOR, "unknown_discriminator", "Your Discriminator names no session")               \
    X(ZERO_YOUR_DISCRIMINATOR, "zero_your_discriminator", "Your Discriminator is 0 in state Init or Up")   \
    X(UNKNOWN_PEER, "unknown_peer", "No session has these addresses and this port")                        \
    X(WRONG_PATH, "wrong_path", "Your Discriminator names a session with other addresses or another port") \
    X(UNPROTECTED, "unprotected", "It came in the clear between addresses that IPsec protects")            \
    X(BAD_TTL, "bad_ttl", "The TTL or Hop Limit is below 255, or below min_ttl for multihop")              \
    X(UNEXPECTED_AUTH, "unexpected_auth", "It is authenticated, and the session is not")                   \
    X(MISSING_AUTH, "missing_auth", "The session is authenticated, and it is not")                         \
    X(AUTH_TYPE, "auth_type", "The type of authentication is not the session's")                           \
    X(AUTH_LENGTH, "auth_length", "The authentication section is not 28 octets long")                      \
    X(AUTH_KEY_ID, "auth_key_id", "The session has no key with this ID")                                   \
    X(AUTH_SEQUENCE, "auth_sequence", "The sequence number is old, or too far ahead")                      \
    X(AUTH_DIGEST, "auth_digest", "The hash is wrong: the key differs, or the packet was changed")         \
    X(ADMIN_DOWN, "admin_down", "The session is administratively down")                                    \
    X(HELD_DOWN, "held_down", "The watchdog holds the session down")

enum bfd_verdict {
    BFD_ACCEPTED,
#define X(id, name, meaning) BFD_DISCARD_##id,
    BFD_DISCARDS(X)
#undef X
    BFD_VERDICTS
};

struct bfd_packet {
    enum bfd_state state;
    enum bfd_diagnostic diagnostic; /* up to 31 */
    bool poll, final, demand;
    uint8_t multiplier;
    uint32_t my_discriminator, your_discriminator;
    nanos desired_min_tx, required_min_rx;
    size_t auth_length; /* what follows the header if the A bit is set, else 0 */
    struct bytes wire;  /* once decoded: as much as the Length field says */
};

/* Makes the checks that need no session. */
enum bfd_verdict bfd_decode(struct bytes datagram, struct bfd_packet *packet);
/* Writes the header. The caller adds `auth_length` octets. */
void bfd_encode(const struct bfd_packet *packet, struct writer *writer);

const char *bfd_state_name(enum bfd_state state);
const char *bfd_diagnostic_name(enum bfd_diagnostic diagnostic);
const char *bfd_discard_name(enum bfd_verdict verdict);
const char *bfd_discard_meaning(enum bfd_verdict verdict);
