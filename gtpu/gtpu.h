/* The wire format of GTP-U (TS 29.281), and of its PDU Session Container (TS 38.415). Any thread may call. */
#pragma once

#include "core/address.h"

enum {
    GTPU_PORT = 2152,
    GTPU_MAX_EXTENSIONS = 1024, /* octets of extension headers in one packet */
    GTPU_MAX_HEADER = 12 + GTPU_MAX_EXTENSIONS + 12,
};

/* 6.1 */
enum gtpu_type {
    GTPU_ECHO_REQUEST = 1,
    GTPU_ECHO_RESPONSE = 2,
    GTPU_ERROR_INDICATION = 26,
    GTPU_SUPPORTED_EXTENSIONS = 31,
    GTPU_END_MARKER = 254,
    GTPU_GPDU = 255,
};

/* The PDU Session Container, TS 38.415 5.5.2. */
struct gtpu_container {
    bool present;
    bool uplink;
    uint8_t qfi;
    /* Downlink only. */
    bool reflective;
    bool has_paging_policy;
    uint8_t paging_policy;
};

/* A message that was received. It points into its datagram. */
struct gtpu_message {
    uint8_t type;
    uint8_t optional_fields; /* the S and PN flags */
    uint16_t sequence;
    uint8_t npdu;
    uint8_t hops; /* see struct gtpu_header */
    uint32_t teid;
    struct gtpu_container container;
    struct bytes extensions; /* the chain, from the type of its first header */
    /* 5.2.1: there is a header that we do not know, and that this kind of receiver must. */
    bool unknown_to_endpoint, unknown_to_relay;
    struct bytes payload;
};

/* What a G-PDU or an End Marker is sent with. */
struct gtpu_header {
    uint8_t type;
    uint32_t teid;
    struct gtpu_container container;
    /* On a relay, the message that is passed on: its sequence number and extension headers go along. */
    const struct gtpu_message *relayed;
    bool relay_container; /* its container too, unless `container` replaces it */
    /* Unless 0, it goes in a private extension header, by which Ringway knows a loop through itself. */
    uint8_t hops;
};

bool gtpu_read(struct bytes datagram, struct gtpu_message *message);
/* The same, for what gtpu_write_header() wrote and the payload that would follow it. */
void gtpu_read_apart(struct bytes header, struct bytes payload, struct gtpu_message *message);
/* The tunnel that an Error Indication names (7.3.1). */
bool gtpu_read_error_indication(const struct gtpu_message *message, uint32_t *teid, struct address *peer);

/* The header alone. The caller sends `payload_length` octets after it. */
void gtpu_write_header(struct writer *writer, const struct gtpu_header *header, size_t payload_length);
void gtpu_write_echo_request(struct writer *writer, uint16_t sequence);
void gtpu_write_echo_response(struct writer *writer, uint16_t sequence);
/* For a G-PDU that came from `source_port` to `teid` at `own_address`. */
void gtpu_write_error_indication(struct writer *writer, uint32_t teid, struct address own_address,
                                 uint16_t source_port);
void gtpu_write_supported_extensions(struct writer *writer);
