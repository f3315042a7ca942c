/*
 * IKEv2's wire format (RFC 7296 3): the header and the chain of payloads. It knows no keys and no state, and
 * links alone. proposals.h and selectors.h read the bodies of SA and TS, and encrypted.h opens SK.
 */
#pragma once

#include "core/bytes.h"

enum {
    IKE_PORT = 500,
    IKE_NAT_PORT = 4500,
    IKE_MARKER_SIZE = 4, /* zeros that tell IKE from ESP on port 4500 (RFC 3948 2.2) */
    IKE_KEEPALIVE = 0xff,
    IKE_HEADER_SIZE = 28,
    IKE_PAYLOAD_HEADER_SIZE = 4,
    IKE_MAX_RECEIVED = 8192, /* 2 asks for 3,000 */
    IKE_MAX_SENT = 4096,
    IKE_MIN_NONCE = 16,
    IKE_MAX_NONCE = 256,
    IKE_MAJOR_VERSION = 2,
    IKE_FLAG_INITIATOR = 0x08,
    IKE_FLAG_RESPONSE = 0x20,
};

enum ike_exchange {
    IKE_SA_INIT = 34,
    IKE_AUTH = 35,
    IKE_CREATE_CHILD_SA = 36,
    IKE_INFORMATIONAL = 37,
};

enum ike_payload_type {
    PAYLOAD_NONE = 0,
    PAYLOAD_SA = 33,
    PAYLOAD_KE = 34,
    PAYLOAD_ID_I = 35,
    PAYLOAD_ID_R = 36,
    PAYLOAD_AUTH = 39,
    PAYLOAD_NONCE = 40,
    PAYLOAD_NOTIFY = 41,
    PAYLOAD_DELETE = 42,
    PAYLOAD_TS_I = 44,
    PAYLOAD_TS_R = 45,
    PAYLOAD_ENCRYPTED = 46,
    PAYLOAD_EAP = 48, /* the last that RFC 7296 defines */
};

enum ike_protocol {
    PROTOCOL_IKE = 1,
    PROTOCOL_ESP = 3,
};

#define IKE_NOTIFY_TYPES(X)                \
    X(UNSUPPORTED_CRITICAL_PAYLOAD, 1)     \
    X(INVALID_MAJOR_VERSION, 5)            \
    X(INVALID_SYNTAX, 7)                   \
    X(NO_PROPOSAL_CHOSEN, 14)              \
    X(INVALID_KE_PAYLOAD, 17)              \
    X(AUTHENTICATION_FAILED, 24)           \
    X(SINGLE_PAIR_REQUIRED, 34)            \
    X(NO_ADDITIONAL_SAS, 35)               \
    X(INTERNAL_ADDRESS_FAILURE, 36)        \
    X(FAILED_CP_REQUIRED, 37)              \
    X(TS_UNACCEPTABLE, 38)                 \
    X(TEMPORARY_FAILURE, 43)               \
    X(CHILD_SA_NOT_FOUND, 44)              \
    X(INITIAL_CONTACT, 16384)              \
    X(NAT_DETECTION_SOURCE_IP, 16388)      \
    X(NAT_DETECTION_DESTINATION_IP, 16389) \
    X(COOKIE, 16390)                       \
    X(REKEY_SA, 16393)

enum ike_notify_type {
    NOTIFY_NONE = 0,
#define X(name, number) NOTIFY_##name = number,
    IKE_NOTIFY_TYPES(X)
#undef X
    NOTIFY_FIRST_STATUS = 16384, /* those below are errors */
};

struct ike_header {
    uint64_t spis[2]; /* the initiator's, then the responder's */
    uint8_t first_payload, major_version, exchange, flags;
    uint32_t id;
};

/* Where a walk along a chain stands. */
struct ike_cursor {
    struct reader reader;
    uint8_t type; /* of the next payload */
};

/* A chain that was checked. It points into the bytes that it was read from. What is absent has no `data`. */
struct ike_payloads {
    struct ike_cursor start;
    struct bytes sa, nonce, encrypted;
    struct bytes identities[2], selectors[2]; /* the initiator's, then the responder's */
    struct bytes public_value, auth;
    uint16_t group;
    uint8_t auth_method;
    uint8_t first_encrypted;
    uint8_t unknown_critical; /* the type of a payload that must be understood and is not, or 0 */
};

struct ike_notify {
    uint16_t type;
    uint8_t protocol;
    struct bytes spi, data;
};

struct ike_delete {
    uint8_t protocol;
    struct bytes spis; /* for ESP, of 4 octets each */
};

/* False unless `wire` is exactly as long as its header says. */
bool ike_read_header(struct bytes wire, struct ike_header *header);
bool ike_read_payloads(uint8_t first, struct bytes chain, struct ike_payloads *payloads);

/* These take a copy of `start`, and return false at the end. */
bool ike_next_notify(struct ike_cursor *cursor, struct ike_notify *notify);
bool ike_next_delete(struct ike_cursor *cursor, struct ike_delete *delete);
/* Its `type` is NOTIFY_NONE if there is none. */
struct ike_notify ike_find_notify(const struct ike_payloads *payloads, enum ike_notify_type type);
struct ike_notify ike_find_error(const struct ike_payloads *payloads);
/* NULL for a type that has no row above. */
const char *ike_notify_name(uint16_t type);

/* A message in the making. A payload's body goes to `out`, and ends where the next payload begins. */
struct ike_writer {
    struct writer out;
    size_t link;    /* the Next Payload field that the next payload fills in */
    size_t payload; /* where the open one starts, or 0 */
    uint8_t buffer[IKE_MAX_SENT];
};

void ike_write_header(struct ike_writer *writer, const struct ike_header *header);
struct writer *ike_write_payload(struct ike_writer *writer, enum ike_payload_type type);
void ike_write_notify(struct ike_writer *writer, enum ike_notify_type type, struct bytes data);
void ike_write_esp_notify(struct ike_writer *writer, enum ike_notify_type type, uint32_t spi);
void ike_write_public_value(struct ike_writer *writer, uint16_t group, struct bytes value);
void ike_write_delete(struct ike_writer *writer, enum ike_protocol protocol, const uint32_t *spis,
                      size_t count);
void ike_end_payload(struct ike_writer *writer);
/* Sets the message's length to what it has and `more`. Empty if it did not fit. */
struct bytes ike_end_message(struct ike_writer *writer, size_t more);
