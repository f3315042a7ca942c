/*
 * IP addresses and prefixes of both families as plain values.
 *
 * IPv4 is kept in its IPv4-mapped form, so one comparison and one hash serve both. All zeros is "none".
 */
#pragma once

#include "core/bytes.h"

typedef uint64_t address_half __attribute__((aligned(4)));

struct address {
    union {
        uint8_t octets[16];
        uint32_t words[4];
        address_half halves[2]; /* as it is passed in registers, so what is often done works on these */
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
    return address.halves[0] == 0 && be64toh(address.halves[1]) >> 32 == be32toh(ADDRESS_V4_MARK);
}

static inline bool address_equal(struct address a, struct address b)
{
    return ((a.halves[0] ^ b.halves[0]) | (a.halves[1] ^ b.halves[1])) == 0;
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
    return (struct address){
        .halves = {0, htobe64((uint64_t)be32toh(ADDRESS_V4_MARK) << 32 | read_u32(reader))}};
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
    if (bits < 64)
        address = (struct address){.halves = {address.halves[0] & htobe64(~(UINT64_MAX >> bits)), 0}};
    else if (bits < ADDRESS_BITS)
        address.halves[1] &= htobe64(~(UINT64_MAX >> (bits - 64)));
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
