/* A 5-tuple: as an operator types it, as a trace prints it, and as a packet. */
#pragma once

#include "net/ip.h"

struct tuple {
    struct endpoint source, destination; /* of one family */
    uint8_t protocol, tos;
};

/* A name such as "udp", or a number. */
bool tuple_parse_protocol(struct bytes word, uint8_t *protocol);
/* ADDRESS, ADDRESS:PORT or [ADDRESS]:PORT. The address "ue" is left unset. */
bool tuple_parse_end(struct bytes word, struct endpoint *end);

struct tuple tuple_of(const struct ip_packet *packet);

struct tuple_text {
    char text[160];
};

struct tuple_text tuple_text(const struct tuple *tuple);

/* The IP and transport headers for a payload of that length. Only IPv4's own checksum is filled in. */
void tuple_write_headers(struct writer *writer, const struct tuple *tuple, size_t payload_length);
/* Fills in the checksum of a whole UDP packet that starts with those headers. */
void tuple_seal_udp(struct writer *packet, const struct tuple *tuple);
