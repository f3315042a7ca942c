/* Written in network byte order. */
#include "admin/pcapng.h"

#include <netinet/in.h>

#include "admin/sighting.h"
#include "core/memory.h"
#include "pfcp/describe.h"

enum {
    SECTION_BLOCK = 0x0a0d0d0a,
    INTERFACE_BLOCK = 1,
    PACKET_BLOCK = 6,
    BYTE_ORDER_MARK = 0x1a2b3c4d,
    LINKTYPE_RAW = 101,
    OPTION_COMMENT = 1,
    OPTION_FLAGS = 2,
    INBOUND = 1,
    OUTBOUND = 2,
};

static void write_padded(struct writer *writer, struct bytes bytes)
{
    write_bytes(writer, bytes);
    write_uint(writer, 0, -bytes.length % 4);
}

static struct writer begin_block(uint32_t type, size_t room)
{
    struct writer block = writer_of(allocate(room), room);

    write_u32(&block, type);
    write_u32(&block, 0);
    return block;
}

static void end_block(struct writer *block, FILE *out)
{
    write_u32(block, (uint32_t)block->length + 4);
    write_uint_at(block, 4, block->length, 4);
    fwrite(block->data, 1, block->length, out);
    free(block->data);
}

void pcapng_begin(FILE *out)
{
    struct writer block = begin_block(SECTION_BLOCK, 32);

    write_u32(&block, BYTE_ORDER_MARK);
    write_u32(&block, 1 << 16);    /* version 1.0 */
    write_u64(&block, UINT64_MAX); /* of no known length */
    end_block(&block, out);
    block = begin_block(INTERFACE_BLOCK, 32);
    write_u32(&block, LINKTYPE_RAW << 16);
    write_u32(&block, 0); /* no snapshot length */
    end_block(&block, out);
}

/* The UDP that carried it. The peer of a packet that was buffered is no longer known, and stands as zeros. */
static struct tuple carrier_of(const struct config *config, const struct trace_event *event)
{
    bool is_pfcp = event->header.type == TRACE_PFCP;
    const struct address_pair *own =
        is_pfcp ? &config->pfcp.address : &config->gtpu.items[event->via].address;
    struct endpoint remote = event->remote, local = {.port = is_pfcp ? PFCP_PORT : GTPU_PORT};

    if (!address_is_set(remote.address))
        remote = (struct endpoint){{.words[2] = address_is_set(own->v4) ? ADDRESS_V4_MARK : 0}, GTPU_PORT};
    local.address = address_pair_like(own, remote.address);
    return (struct tuple){event->is_sent ? local : remote, event->is_sent ? remote : local, IPPROTO_UDP, 0};
}

/* Returns how many octets were cut off. */
static size_t write_frame(const struct config *config, const struct trace_event *event, struct writer *frame)
{
    struct writer payload = writer_of(allocate(event->length + 1), event->length);
    size_t missing = event->whole_length - event->length;
    struct bytes wire = {event->wire, event->length};

    if (event->header.type == TRACE_PFCP) {
        pfcp_conceal(wire, &payload);
        wire = writer_bytes(&payload);
    }
    if (event->header.type == TRACE_PLAIN) {
        write_bytes(frame, wire);
    } else {
        struct tuple carrier = carrier_of(config, event);
        tuple_write_headers(frame, &carrier, wire.length + missing);
        write_bytes(frame, wire);
        if (!missing)
            tuple_seal_udp(frame, &carrier);
    }
    free(payload.data);
    return missing;
}

static void write_comment(const struct config *config, const struct trace_fate *fate, struct writer *block)
{
    char rules[64] = "";
    struct error comment;

    if (fate->has_pdr)
        snprintf(rules, sizeof rules, "PDR %u, FAR %u: ", (uint16_t)fate->pdr_id, fate->far_id);
    error_set(&comment, "%s%s%.400s", fate->was_held ? "from the buffer, " : "", rules,
              sighting_fate_text(config, fate).text);
    write_u16(block, OPTION_COMMENT);
    write_u16(block, (uint16_t)strlen(comment.text));
    write_padded(block, bytes_of_text(comment.text));
}

void pcapng_add(const struct config *config, const struct trace_event *event, FILE *out)
{
    size_t room = event->length + 1024;
    struct writer frame = writer_of(allocate(room), room), block = begin_block(PACKET_BLOCK, room);
    size_t missing = write_frame(config, event, &frame);

    write_u32(&block, 0); /* the interface */
    write_u64(&block, event->wall / MICROSECOND);
    write_u32(&block, (uint32_t)frame.length);
    write_u32(&block, (uint32_t)(frame.length + missing));
    write_padded(&block, writer_bytes(&frame));
    write_u32(&block, OPTION_FLAGS << 16 | 4);
    write_u32(&block, event->is_sent ? OUTBOUND : INBOUND);
    if (event->header.type & (TRACE_TUNNELLED | TRACE_PLAIN) || event->fate.dropped)
        write_comment(config, &event->fate, &block);
    write_u32(&block, 0); /* no more options */
    end_block(&block, out);
    free(frame.data);
}
