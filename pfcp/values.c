/* The forms that many IEs share (TS 29.244 8.2), and the table that gives each IE its codec. */
#include "pfcp/values.h"

/* The low `width` bits of as many octets as hold them. The rest are spare. */
READER(number)
{
    *(uint32_t *)out = (uint32_t)(read_uint(reader, (width + 7) / 8) & ((UINT64_C(1) << width) - 1));
    return true;
}

WRITER(number)
{
    write_uint(writer, *(const uint32_t *)in, (width + 7) / 8);
}

READER(flags)
{
    for (unsigned octet = 0; octet < width && reader->left > 0; octet++)
        *(uint32_t *)out |= (uint32_t)read_u8(reader) << 8 * octet;
    return true;
}

WRITER(flags)
{
    for (unsigned octet = 0; octet < width; octet++)
        write_u8(writer, (uint8_t)(*(const uint32_t *)in >> 8 * octet));
}

READER(octets)
{
    *(struct bytes *)out = read_rest(reader);
    return true;
}

WRITER(octets)
{
    write_bytes(writer, *(const struct bytes *)in);
}

/* 8.2.30: one octet or two. */
READER(short_count)
{
    *(uint32_t *)out = (uint32_t)read_uint(reader, MIN(reader->left, 2));
    return true;
}

WRITER(short_count)
{
    write_uint(writer, *(const uint32_t *)in, 2);
}

/* Flags, then eight octets for each of the first `width` that is set. */
READER(counts)
{
    struct pfcp_volume *volume = out;

    volume->fields = read_u8(reader) & ((1U << width) - 1);
    for (unsigned i = 0; i < width; i++)
        if (volume->fields & 1U << i)
            volume->values[i] = read_u64(reader);
    return true;
}

WRITER(counts)
{
    const struct pfcp_volume *volume = in;

    write_u8(writer, volume->fields);
    for (unsigned i = 0; i < width; i++)
        if (volume->fields & 1U << i)
            write_u64(writer, volume->values[i]);
}

// clang-format off
#define CODEC(name, type, parameter) {pfcp_read_##name, pfcp_write_##name, sizeof(type), parameter}
#define GROUP {0}
#define NUMBER(bits) CODEC(number, uint32_t, bits)
#define FLAGS(octets) CODEC(flags, uint32_t, octets)
#define OCTETS CODEC(octets, struct bytes, 0)
#define VALUE(name) CODEC(name, struct pfcp_##name, 0)
#define COUNTS(most) CODEC(counts, struct pfcp_volume, most)
#define SHORT_COUNT CODEC(short_count, uint32_t, 0)
#define ADDRESSES CODEC(addresses, struct address_pair, 0)

const struct pfcp_value_codec pfcp_value_codecs[PFCP_IE_TYPE_LIMIT] = {
#define X(name, type, codec) [type] = codec, // NOLINT(bugprone-macro-parentheses): an initializer
    PFCP_IES(X)
#undef X
};
// clang-format on
