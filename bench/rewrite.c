#include "bench/rewrite.h"

#include <ctype.h>

enum {
    FLAG_FOLLOW_ON = 1 << 2,
    LENGTH_OFFSET = 2,
    SEID_OFFSET = 4,
    IE_HEADER = 4,
    MAX_DEPTH = 4,
    IE_ALTERNATIVE_SMF_ADDRESS = 178,
    IE_SOURCE_ADDRESS = 192,
    FTEID_CH = 1 << 2,
    OUTER_WITH_TEID = 0x03,
};

/* The grouped IEs that may hold a node's address. */
static const uint16_t groups[] = {
    PFCP_IE_CREATE_PDR,
    PFCP_IE_UPDATE_PDR,
    PFCP_IE_PDI,
    PFCP_IE_CREATE_FAR,
    PFCP_IE_UPDATE_FAR,
    PFCP_IE_FORWARDING_PARAMETERS,
    PFCP_IE_UPDATE_FORWARDING_PARAMETERS,
    PFCP_IE_DUPLICATING_PARAMETERS,
    PFCP_IE_UPDATE_DUPLICATING_PARAMETERS,
    PFCP_IE_CREATE_TRAFFIC_ENDPOINT,
    PFCP_IE_UPDATE_TRAFFIC_ENDPOINT,
    PFCP_IE_SESSION_RETENTION,
};

/*
 * An IE with addresses is an octet of flags, some fixed octets, an IPv4 address, an IPv6 address, and more.
 */
struct layout {
    uint8_t v4_flags, v6_flags; /* neighbouring bits */
    size_t fixed;
    struct address_pair replacement;
};

static bool find_layout(uint16_t type, uint8_t flags, const struct peers *peers, struct layout *layout)
{
    switch (type) {
    case PFCP_IE_F_SEID:
    case PFCP_IE_CP_ENTITY_ADDRESS:
    case IE_ALTERNATIVE_SMF_ADDRESS:
    case IE_SOURCE_ADDRESS:
        *layout = (struct layout){0x02, 0x01, type == PFCP_IE_F_SEID ? 8 : 0, address_pair_of(peers->smf)};
        return true;
    case PFCP_IE_F_TEID:
        *layout = (struct layout){0x01, 0x02, 4, peers->n3};
        return !(flags & FTEID_CH);
    case PFCP_IE_OUTER_HEADER_CREATION:
        *layout = (struct layout){0x15, 0x2a, flags & OUTER_WITH_TEID ? 5 : 1, peers->gnb};
        return true;
    default:
        return false;
    }
}

static uint8_t flags_for(const struct layout *layout, uint8_t flags, bool v4, bool v6)
{
    unsigned both = layout->v4_flags | layout->v6_flags, low = MIN(layout->v4_flags, layout->v6_flags);
    unsigned kinds = ((flags & both) | (flags & both) >> 1) & low;

    return (uint8_t)((flags & ~both) |
                     ((kinds | kinds << 1) & ((v4 ? layout->v4_flags : 0) | (v6 ? layout->v6_flags : 0))));
}

/* Keeps the recorded IP versions as far as we have them. 0.0.0.0 is no node's address, and stays. */
static bool write_addresses(struct writer *out, uint16_t type, struct bytes value, const struct peers *peers)
{
    struct reader reader = reader_of(value);
    uint8_t flags = read_u8(&reader);
    struct address_pair old = {0};
    struct layout layout;

    if (!find_layout(type, flags, peers, &layout))
        return false;
    struct bytes fixed = read_bytes(&reader, layout.fixed);
    if (flags & layout.v4_flags)
        old.v4 = read_address_v4(&reader);
    if (flags & layout.v6_flags)
        old.v6 = read_address_v6(&reader);
    if (reader.failed || (!address_is_set(old.v4) && !address_is_set(old.v6)))
        return false;
    bool has_v4 = address_is_set(layout.replacement.v4), has_v6 = address_is_set(layout.replacement.v6);
    bool v4 = has_v4 && (flags & layout.v4_flags || !has_v6),
         v6 = has_v6 && (flags & layout.v6_flags || !has_v4);
    write_u8(out, v4 == !!(flags & layout.v4_flags) && v6 == !!(flags & layout.v6_flags)
                      ? flags
                      : flags_for(&layout, flags, v4, v6));
    write_bytes(out, fixed);
    if (v4)
        write_address(out, layout.replacement.v4);
    if (v6)
        write_address(out, layout.replacement.v6);
    write_bytes(out, read_rest(&reader));
    return true;
}

/* A name is no address, and keeps its letter case. Another node's is one that took over the session. */
static bool write_node_id(struct writer *out, struct bytes value, const struct pfcp_node_id *ours)
{
    bool is_our_name = ours->type == PFCP_NODE_FQDN && value.length == 1U + ours->length;

    for (size_t i = 0; is_our_name && i < ours->length; i++)
        is_our_name = tolower(value.data[1 + i]) == ours->value[i];
    if (is_our_name || value.length == 0)
        return false;
    write_u8(out, ours->type);
    write_from(out, ours->value, ours->length);
    return true;
}

static bool is_group(uint16_t type)
{
    for (size_t i = 0; i < COUNT_OF(groups); i++)
        if (groups[i] == type)
            return true;
    return false;
}

/* What does not parse as IEs is copied. */
// NOLINTNEXTLINE(misc-no-recursion): bounded by MAX_DEPTH
static void write_ies(struct writer *out, struct bytes ies, const struct rewrite *rewrite, unsigned depth)
{
    struct reader rest = reader_of(ies);

    for (struct reader ahead = rest; rest.left > 0; rest = ahead) {
        uint16_t type = read_u16(&ahead);
        struct bytes value = read_bytes(&ahead, read_u16(&ahead));
        size_t start = out->length;
        if (ahead.failed)
            break;
        write_u32(out, (uint32_t)type << 16);
        if (is_group(type) && depth < MAX_DEPTH)
            write_ies(out, value, rewrite, depth + 1);
        else if (!(type == PFCP_IE_NODE_ID ? write_node_id(out, value, rewrite->node_id)
                                           : write_addresses(out, type, value, rewrite->peers)))
            write_bytes(out, value);
        write_uint_at(out, start + LENGTH_OFFSET, out->length - start - IE_HEADER, 2);
    }
    write_bytes(out, read_rest(&rest));
}

bool rewrite_request(struct writer *out, const struct pfcp_frame *request, const struct rewrite *rewrite)
{
    struct reader header =
        reader_of((struct bytes){request->whole.data, request->whole.length - request->ies.length});

    /* Each message of a bundle goes alone. */
    write_u8(out, read_u8(&header) & ~FLAG_FOLLOW_ON);
    write_u8(out, read_u8(&header));
    size_t length = read_u16(&header);
    write_u16(out, 0);
    write_bytes(out, read_rest(&header));
    write_ies(out, request->ies, rewrite, 0);
    write_uint_at(out, LENGTH_OFFSET, (uint16_t)(length + out->length - request->whole.length), 2);
    if (request->header.type > PFCP_ESTABLISHMENT_REQUEST)
        write_uint_at(out, SEID_OFFSET, rewrite->seid, 8);
    return !out->failed;
}
