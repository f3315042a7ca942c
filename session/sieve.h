/*
 * For a session with many filters: a short row for each, in the order of their PDRs, by which a packet passes
 * over those that it cannot match. It reads a fifth of the memory that the PDRs and filters take.
 */
#pragma once

#include "session/rules.h"

enum {
    SIEVE_NO_FILTER = UINT16_MAX
};

/* It lets through all that its filter matches, and little else. */
struct sieve_row {
    uint32_t remote_word, remote_mask;
    uint16_t first_remote_port, remote_port_span, first_ue_port, ue_port_span;
    uint16_t pdr, filter;
    uint8_t direction, protocol, protocol_mask;
};

/* A packet's side of the comparison, for one direction. */
struct sieve_key {
    uint32_t remote_word;
    uint16_t remote_port, ue_port;
    uint8_t protocol;
};

/* Of an address, the 32 bits that tell most. */
static inline uint32_t sieve_word(struct address address)
{
    return address.words[address_is_v4(address) ? 3 : 0];
}

static inline struct sieve_key sieve_key_of(const struct ip_packet *packet, enum direction direction)
{
    const struct ip_transport *transport = &packet->transport;

    if (direction == UPLINK)
        return (struct sieve_key){sieve_word(packet->destination), transport->destination_port,
                                  transport->source_port, transport->protocol};
    return (struct sieve_key){sieve_word(packet->source), transport->source_port, transport->destination_port,
                              transport->protocol};
}

static inline bool sieve_lets_through(const struct sieve_row *row, const struct sieve_key *key)
{
    return (key->remote_word & row->remote_mask) == row->remote_word &&
           (uint16_t)(key->remote_port - row->first_remote_port) <= row->remote_port_span &&
           (uint16_t)(key->ue_port - row->first_ue_port) <= row->ue_port_span &&
           (key->protocol & row->protocol_mask) == row->protocol;
}

/* For compiled rules. It leaves those with few filters without. False if the arena is full. */
bool sieve_build(struct rules *rules, struct arena *arena);
