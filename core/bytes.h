/*
 * The one reader of outside bytes and the one writer of them, in network order.
 *
 * Neither can leave its buffer. The first overrun sets `failed` for good, after which reads give zero and
 * writes are dropped, so a codec does its work in a straight line and checks once at the end.
 */
#pragma once

#include <endian.h>
#include <string.h>

#include "core/base.h"

/* A view of bytes that someone else owns. */
struct bytes {
    const uint8_t *data;
    size_t length;
};

struct reader {
    const uint8_t *next;
    size_t left;
    bool failed;
};

struct writer {
    uint8_t *data;
    size_t length;
    size_t capacity;
    bool failed;
};

static inline bool bytes_equal(struct bytes a, struct bytes b)
{
    return a.length == b.length && (a.length == 0 || memcmp(a.data, b.data, a.length) == 0);
}

static inline struct bytes bytes_of_text(const char *text)
{
    return (struct bytes){(const uint8_t *)text, strlen(text)};
}

static inline struct reader reader_of(struct bytes bytes)
{
    return (struct reader){.next = bytes.data, .left = bytes.length};
}

static inline struct bytes read_bytes(struct reader *reader, size_t length)
{
    if (length > reader->left) {
        reader->failed = true;
        reader->left = 0;
        return (struct bytes){reader->next, 0};
    }
    struct bytes bytes = {reader->next, length};
    if (length > 0)
        reader->next += length;
    reader->left -= length;
    return bytes;
}

static inline struct bytes read_rest(struct reader *reader)
{
    return read_bytes(reader, reader->left);
}

static inline void read_skip(struct reader *reader, size_t length)
{
    read_bytes(reader, length);
}

static inline void read_into(struct reader *reader, void *out, size_t length)
{
    struct bytes bytes = read_bytes(reader, length);

    if (bytes.length > 0)
        memcpy(out, bytes.data, length);
    else
        memset(out, 0, length);
}

/*
 * An unsigned integer of up to 8 octets. Each usual width is one load: a processor stalls when it reads a
 * wide value that was just written in narrower parts.
 */
static inline uint64_t read_uint(struct reader *reader, size_t octets)
{
    struct bytes bytes = read_bytes(reader, octets);
    union {
        uint16_t of_2;
        uint32_t of_4;
        uint64_t of_8;
    } wire;
    uint64_t value = 0;

    if (bytes.length == 0)
        return 0;
    if (octets == 2 || octets == 4 || octets == 8) {
        memcpy(&wire, bytes.data, octets);
        return octets == 2 ? be16toh(wire.of_2) : octets == 4 ? be32toh(wire.of_4) : be64toh(wire.of_8);
    }
    for (size_t i = 0; i < octets; i++)
        value = value << 8 | bytes.data[i];
    return value;
}

static inline uint8_t read_u8(struct reader *reader)
{
    return (uint8_t)read_uint(reader, 1);
}

static inline uint16_t read_u16(struct reader *reader)
{
    return (uint16_t)read_uint(reader, 2);
}

static inline uint32_t read_u32(struct reader *reader)
{
    return (uint32_t)read_uint(reader, 4);
}

static inline uint64_t read_u64(struct reader *reader)
{
    return read_uint(reader, 8);
}

static inline struct writer writer_of(void *buffer, size_t capacity)
{
    return (struct writer){.data = buffer, .capacity = capacity};
}

static inline struct bytes writer_bytes(const struct writer *writer)
{
    return (struct bytes){writer->data, writer->length};
}

static inline void write_from(struct writer *writer, const void *data, size_t length)
{
    if (writer->failed || length > writer->capacity - writer->length) {
        writer->failed = true;
        return;
    }
    if (length > 0)
        memcpy(writer->data + writer->length, data, length);
    writer->length += length;
}

static inline void write_bytes(struct writer *writer, struct bytes bytes)
{
    write_from(writer, bytes.data, bytes.length);
}

static inline void write_uint(struct writer *writer, uint64_t value, size_t octets)
{
    uint64_t wire = htobe64(value);

    write_from(writer, (uint8_t *)&wire + sizeof wire - octets, octets);
}

static inline void write_u8(struct writer *writer, uint8_t value)
{
    write_uint(writer, value, 1);
}

static inline void write_u16(struct writer *writer, uint16_t value)
{
    write_uint(writer, value, 2);
}

static inline void write_u32(struct writer *writer, uint32_t value)
{
    write_uint(writer, value, 4);
}

static inline void write_u64(struct writer *writer, uint64_t value)
{
    write_uint(writer, value, 8);
}

/* Fills in a field that was written before its value was known. A value too big for it fails the writer. */
static inline void write_uint_at(struct writer *writer, size_t offset, uint64_t value, size_t octets)
{
    if (offset + octets > writer->length || (octets < 8 && value >> (8 * octets) != 0)) {
        writer->failed = true;
        return;
    }
    struct writer field = writer_of(writer->data + offset, octets);
    write_uint(&field, value, octets);
}
