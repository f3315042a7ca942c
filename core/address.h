/*
 * IP addresses and prefixes of both families as plain values.
 *
 * IPv4 is kept in its IPv4-mapped form, so one comparison and one hash serve both. All zeros is "none".
 */
#pragma once

#include "core/bytes.h"

struct address {
    union {
        uint8_t octets[16];
        uint32_t words[4];
    };
};

/* What a dual-stack node has: at most one address of each family. */
struct address_pair {
    struct address v4, v6;
};

struct prefix {
    struct address address; /* host bits are zero */
    uint32_t bits;          /* of the 128, so an IPv4 /24 has 120 */
};

struct endpoint {
    struct address address;
    uint16_t port;
};

enum {
    ADDRESS_V4_OFFSET_BITS = 96,
    ADDRESS_BITS = 128,
};

/* Returned by value, so that `address_text(a).text` can stand in a format's arguments. */
struct address_text {
    char text[56];
};

#define ADDRESS_V4_MARK (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? 0x0000ffffU : 0xffff0000U)

static inline bool address_is_v4(struct address address)
{
    return (address.words[0] | address.words[1]) == 0 && address.words[2] == ADDRESS_V4_MARK;
}

static inline bool address_equal(struct address a, struct address b)
{
    return memcmp(&a, &b, sizeof a) == 0;
}

/* False for "none", :: and 0.0.0.0. */
static inline bool address_is_set(struct address address)
{
    return address_is_v4(address) ? address.words[3] != 0 : !address_equal(address, (struct address){0});
}

static inline bool endpoint_equal(struct endpoint a, struct endpoint b)
{
    return a.port == b.port && address_equal(a.address, b.address);
}

/* The member of the pair that has the family of `like`. */
static inline struct address address_pair_like(const struct address_pair *pair, struct address like)
{
    return address_is_v4(like) ? pair->v4 : pair->v6;
}

static inline struct address_pair address_pair_of(struct address address)
{
    return address_is_v4(address) ? (struct address_pair){.v4 = address}
                                  : (struct address_pair){.v6 = address};
}

static inline struct address read_address_v4(struct reader *reader)
{
    struct address address = {.words = {0, 0, ADDRESS_V4_MARK}};

    read_into(reader, &address.words[3], 4);
    return address;
}

static inline struct address read_address_v6(struct reader *reader)
{
    struct address address;

    read_into(reader, &address, 16);
    return address;
}

/* Its 4 or 16 octets, as on the wire. */
static inline struct bytes address_bytes(const struct address *address)
{
    return address_is_v4(*address) ? (struct bytes){address->octets + 12, 4}
                                   : (struct bytes){address->octets, 16};
}

static inline void write_address(struct writer *writer, struct address address)
{
    write_bytes(writer, address_bytes(&address));
}

static inline struct prefix prefix_of(struct address address, unsigned bits)
{
    for (unsigned word = bits / 32; word < 4; word++) {
        uint32_t mask = word == bits / 32 ? ~(UINT32_MAX >> bits % 32) : 0;
        address.words[word] &= __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? mask : __builtin_bswap32(mask);
    }
    return (struct prefix){address, bits};
}

/* The length as people write it. */
static inline unsigned prefix_length(struct prefix prefix)
{
    return prefix.bits - (address_is_v4(prefix.address) ? ADDRESS_V4_OFFSET_BITS : 0);
}

static inline bool prefix_contains(const struct prefix *prefix, struct address address)
{
    return address_equal(prefix_of(address, prefix->bits).address, prefix->address) &&
           address_is_v4(address) == address_is_v4(prefix->address);
}

bool address_parse(struct bytes text, struct address *address);
/* "ADDRESS/LENGTH", or a bare address for a host. Host bits are cleared. */
bool prefix_parse(struct bytes text, struct prefix *prefix);

struct address_text address_text(struct address address);
struct address_text prefix_text(struct prefix prefix);
struct address_text endpoint_text(struct endpoint endpoint);
