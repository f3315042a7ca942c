#include "bench/pcapng.h"

#include <stdlib.h>

enum {
    SECTION = 0x0a0d0d0a,
    INTERFACE = 1,
    OBSOLETE_PACKET = 2,
    SIMPLE_PACKET = 3,
    ENHANCED_PACKET = 6,
    BIG_ENDIAN_MARK = 0x1a2b3c4d,
    /*
     * A block is its type, its length, a body, and its length again. A section's body starts with the mark.
     */
    SMALLEST_BLOCK = 12,
};

static uint32_t read_number(const struct pcapng *pcapng, struct reader *reader, size_t octets)
{
    uint32_t number = (uint32_t)read_uint(reader, octets);

    return pcapng->is_little_endian ? __builtin_bswap32(number) >> (32 - 8 * octets) : number;
}

static bool begin_section(struct pcapng *pcapng, uint32_t mark)
{
    pcapng->is_little_endian = mark != BIG_ENDIAN_MARK;
    pcapng->interface_count = 0;
    pcapng->in_section = mark == BIG_ENDIAN_MARK || mark == __builtin_bswap32(BIG_ENDIAN_MARK);
    return pcapng->in_section;
}

static bool fill(struct pcapng *pcapng, size_t offset, size_t length, struct error *error)
{
    return fread(pcapng->block + offset, 1, length, pcapng->file) == length ||
           error_set(error, "the file ends in the middle of a block");
}

static bool read_block(struct pcapng *pcapng, uint32_t *type, struct reader *body, struct error *error)
{
    if (!fill(pcapng, 0, SMALLEST_BLOCK, error))
        return false;
    struct reader start = reader_of((struct bytes){pcapng->block, SMALLEST_BLOCK});
    *type = read_number(pcapng, &start, 4);
    struct reader length_field = reader_of(read_bytes(&start, 4));
    if (!(*type == SECTION ? begin_section(pcapng, read_u32(&start)) : pcapng->in_section))
        return error_set(error, "unknown file format");
    size_t length = read_number(pcapng, &length_field, 4);
    if (length < SMALLEST_BLOCK || length > PCAPNG_MAX_BLOCK || length % 4 != 0)
        return error_set(error, "a block has the impossible length %zu", length);
    *body = reader_of((struct bytes){pcapng->block + 8, length - SMALLEST_BLOCK});
    return fill(pcapng, SMALLEST_BLOCK, length - SMALLEST_BLOCK, error);
}

static bool read_packet(const struct pcapng *pcapng, uint32_t type, struct reader body, struct bytes *frame,
                        int *link_type)
{
    uint32_t interface = 0;

    if (type != SIMPLE_PACKET) {
        struct reader field = reader_of(read_bytes(&body, 4));
        interface = read_number(pcapng, &field, type == ENHANCED_PACKET ? 4 : 2);
        read_skip(&body, 8); /* the time */
    }
    size_t length = read_number(pcapng, &body, 4);
    read_skip(&body, type == SIMPLE_PACKET ? 0 : 4); /* the length on the wire */
    *frame = read_bytes(&body, type == SIMPLE_PACKET ? MIN(length, body.left) : length);
    if (body.failed || interface >= pcapng->interface_count)
        return false;
    *link_type = pcapng->link_types[interface];
    return true;
}

static bool is_at_end(FILE *file)
{
    return ungetc(getc(file), file) == EOF;
}

int pcapng_next(struct pcapng *pcapng, struct bytes *frame, int *link_type, struct error *error)
{
    struct reader body = {0};
    uint32_t type = 0;

    if (!pcapng->block && !(pcapng->block = malloc(PCAPNG_MAX_BLOCK))) {
        error_set(error, "out of memory");
        return -1;
    }
    while (!is_at_end(pcapng->file)) {
        if (!read_block(pcapng, &type, &body, error))
            return -1;
        if (type == INTERFACE && pcapng->interface_count < PCAPNG_MAX_INTERFACES)
            pcapng->link_types[pcapng->interface_count++] = (uint16_t)read_number(pcapng, &body, 2);
        if (type != ENHANCED_PACKET && type != SIMPLE_PACKET && type != OBSOLETE_PACKET)
            continue;
        if (read_packet(pcapng, type, body, frame, link_type))
            return 1;
        error_set(error, "a packet block is damaged");
        return -1;
    }
    return 0;
}

void pcapng_free(struct pcapng *pcapng)
{
    free(pcapng->block);
}
