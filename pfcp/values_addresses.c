/* The IEs that name a node, a tunnel or a UE (TS 29.244 8.2). */
#include <ctype.h>

#include "pfcp/values.h"

static struct address_pair read_pair(struct reader *reader, bool v4, bool v6)
{
    struct address_pair pair = {0};

    if (v4)
        pair.v4 = read_address_v4(reader);
    if (v6)
        pair.v6 = read_address_v6(reader);
    /* An IPv4-mapped address would pass for IPv4 from here on. */
    if (address_is_v4(pair.v6))
        pair.v6 = (struct address){0};
    return pair;
}

static unsigned pair_flags(const struct address_pair *pair, unsigned v4_bit, unsigned v6_bit)
{
    return bit_if(address_is_v4(pair->v4), v4_bit) | bit_if(address_is_set(pair->v6), v6_bit);
}

static void write_pair(struct writer *writer, const struct address_pair *pair)
{
    if (address_is_v4(pair->v4))
        write_address(writer, pair->v4);
    if (address_is_set(pair->v6))
        write_address(writer, pair->v6);
}

/* Every IE with addresses has these two flags, but for F-TEID, which has them the other way round. */
enum {
    HAS_V6 = 1 << 0,
    HAS_V4 = 1 << 1
};

READER(addresses)
{
    uint8_t flags = read_u8(reader);

    *(struct address_pair *)out = read_pair(reader, flags & HAS_V4, flags & HAS_V6);
    return flags & (HAS_V4 | HAS_V6);
}

WRITER(addresses)
{
    write_u8(writer, (uint8_t)pair_flags(in, HAS_V4, HAS_V6));
    write_pair(writer, in);
}

READER(node_id)
{
    struct pfcp_node_id *id = out;

    id->type = read_u8(reader) & 0x0f;
    size_t length = id->type == PFCP_NODE_IPV4 ? 4 : id->type == PFCP_NODE_IPV6 ? 16 : reader->left;
    if (id->type > PFCP_NODE_FQDN || length == 0 || length > sizeof id->value)
        return false;
    id->length = (uint8_t)length;
    read_into(reader, id->value, length);
    for (size_t i = 0; id->type == PFCP_NODE_FQDN && i < length; i++)
        id->value[i] = (uint8_t)tolower(id->value[i]);
    return true;
}

WRITER(node_id)
{
    const struct pfcp_node_id *id = in;

    write_u8(writer, id->type);
    write_from(writer, id->value, id->length);
}

READER(fseid)
{
    struct pfcp_fseid *fseid = out;
    uint8_t flags = read_u8(reader);

    fseid->seid = read_u64(reader);
    fseid->addresses = read_pair(reader, flags & HAS_V4, flags & HAS_V6);
    return true;
}

WRITER(fseid)
{
    const struct pfcp_fseid *fseid = in;

    write_u8(writer, (uint8_t)pair_flags(&fseid->addresses, HAS_V4, HAS_V6));
    write_u64(writer, fseid->seid);
    write_pair(writer, &fseid->addresses);
}

enum {
    FTEID_V4 = 1 << 0,
    FTEID_V6 = 1 << 1,
    FTEID_CH = 1 << 2,
    FTEID_CHID = 1 << 3
};

READER(fteid)
{
    struct pfcp_fteid *fteid = out;
    uint8_t flags = read_u8(reader);

    fteid->v4 = flags & FTEID_V4;
    fteid->v6 = flags & FTEID_V6;
    fteid->choose = flags & FTEID_CH;
    fteid->has_choose_id = fteid->choose && flags & FTEID_CHID;
    if (fteid->has_choose_id)
        fteid->choose_id = read_u8(reader);
    if (fteid->choose)
        return true;
    fteid->teid = read_u32(reader);
    fteid->addresses = read_pair(reader, fteid->v4, fteid->v6);
    return fteid->v4 || fteid->v6;
}

WRITER(fteid)
{
    const struct pfcp_fteid *fteid = in;

    if (fteid->choose) {
        write_u8(writer, (uint8_t)(FTEID_CH | bit_if(fteid->v4, FTEID_V4) | bit_if(fteid->v6, FTEID_V6) |
                                   bit_if(fteid->has_choose_id, FTEID_CHID)));
        write_uint(writer, fteid->choose_id, fteid->has_choose_id ? 1 : 0);
        return;
    }
    write_u8(writer, (uint8_t)pair_flags(&fteid->addresses, FTEID_V4, FTEID_V6));
    write_u32(writer, fteid->teid);
    write_pair(writer, &fteid->addresses);
}

enum {
    UE_SD = 1 << 2,
    UE_IPV6D = 1 << 3,
    UE_CHV4 = 1 << 4,
    UE_CHV6 = 1 << 5,
    UE_IP6PL = 1 << 6,
};

/* It counts only beside an IPv6 address, and in either form 0 leaves the length to us. */
static int read_prefix_length(struct reader *reader, uint8_t flags)
{
    if (!(flags & (HAS_V6 | UE_CHV6)) || !(flags & (UE_IPV6D | UE_IP6PL)))
        return PFCP_UE_PREFIX_BITS;
    uint8_t octet = read_u8(reader);
    return flags & UE_IPV6D || octet == 0 ? PFCP_UE_PREFIX_BITS - octet : octet;
}

READER(ue_address)
{
    struct pfcp_ue_address *ue = out;
    uint8_t flags = read_u8(reader);

    ue->is_destination = flags & UE_SD;
    ue->choose_v4 = flags & UE_CHV4;
    ue->choose_v6 = flags & UE_CHV6;
    /* Earlier versions had one CH flag, in CHV4's place, beside V4 and V6 with no address. */
    if (ue->choose_v4 && flags & (HAS_V4 | HAS_V6) && reader->left < 4) {
        ue->choose_v4 = flags & HAS_V4;
        ue->choose_v6 = flags & (HAS_V6 | UE_CHV6);
    }
    ue->addresses = read_pair(reader, flags & HAS_V4 && !ue->choose_v4, flags & HAS_V6 && !ue->choose_v6);
    int length = read_prefix_length(reader, flags);
    bool has_v6 = ue->choose_v6 || address_is_set(ue->addresses.v6);
    ue->prefix_length = has_v6 && length != PFCP_UE_PREFIX_BITS ? (uint8_t)length : 0;
    return length > 0 && length <= ADDRESS_BITS;
}

WRITER(ue_address)
{
    const struct pfcp_ue_address *ue = in;
    unsigned length_flag = ue->prefix_length == 0                    ? 0
                           : ue->prefix_length < PFCP_UE_PREFIX_BITS ? UE_IPV6D
                                                                     : UE_IP6PL;

    write_u8(writer,
             (uint8_t)(pair_flags(&ue->addresses, HAS_V4, HAS_V6) | bit_if(ue->is_destination, UE_SD) |
                       bit_if(ue->choose_v4, UE_CHV4) | bit_if(ue->choose_v6, UE_CHV6) | length_flag));
    write_pair(writer, &ue->addresses);
    if (length_flag)
        write_u8(writer,
                 length_flag == UE_IPV6D ? PFCP_UE_PREFIX_BITS - ue->prefix_length : ue->prefix_length);
}

enum {
    OUTER_WITH_TEID = PFCP_OUTER_GTPU_V4 | PFCP_OUTER_GTPU_V6,
    OUTER_WITH_PORT = PFCP_OUTER_UDP_V4 | PFCP_OUTER_UDP_V6,
    OUTER_WITH_V4 = PFCP_OUTER_GTPU_V4 | PFCP_OUTER_UDP_V4 | PFCP_OUTER_IPV4,
    OUTER_WITH_V6 = PFCP_OUTER_GTPU_V6 | PFCP_OUTER_UDP_V6 | PFCP_OUTER_IPV6,
};

READER(outer_header)
{
    struct pfcp_outer_header *header = out;

    header->description = read_u16(reader);
    if (header->description & OUTER_WITH_TEID)
        header->teid = read_u32(reader);
    header->addresses =
        read_pair(reader, header->description & OUTER_WITH_V4, header->description & OUTER_WITH_V6);
    if (header->description & OUTER_WITH_PORT)
        header->port = read_u16(reader);
    return true;
}

WRITER(outer_header)
{
    const struct pfcp_outer_header *header = in;

    write_u16(writer, header->description);
    if (header->description & OUTER_WITH_TEID)
        write_u32(writer, header->teid);
    /* The description says which addresses follow, whichever are set. */
    write_from(writer, &header->addresses.v4.words[3], header->description & OUTER_WITH_V4 ? 4 : 0);
    write_from(writer, &header->addresses.v6, header->description & OUTER_WITH_V6 ? 16 : 0);
    if (header->description & OUTER_WITH_PORT)
        write_u16(writer, header->port);
}

enum {
    CSID_NODE_IPV4,
    CSID_NODE_IPV6,
    CSID_NODE_NUMBER
};

READER(fq_csid)
{
    struct pfcp_fq_csid *set = out;
    uint8_t first = read_u8(reader);
    unsigned kind = first >> 4;

    if (kind == CSID_NODE_NUMBER)
        read_into(reader, &set->node.words[3], 4);
    else
        set->node = kind == CSID_NODE_IPV6 ? read_address_v6(reader) : read_address_v4(reader);
    set->count = first & 0x0f;
    for (unsigned i = 0; i < set->count; i++)
        set->csids[i] = read_u16(reader);
    set->node_type = reader->left > 0 ? read_u8(reader) & 0x0f : PFCP_CSID_UNTYPED;
    return kind <= CSID_NODE_NUMBER;
}

WRITER(fq_csid)
{
    const struct pfcp_fq_csid *set = in;

    write_u8(writer,
             (uint8_t)((address_is_v4(set->node) ? CSID_NODE_IPV4 : CSID_NODE_IPV6) << 4 | set->count));
    write_address(writer, set->node);
    for (unsigned i = 0; i < set->count; i++)
        write_u16(writer, set->csids[i]);
    if (set->node_type != PFCP_CSID_UNTYPED)
        write_u8(writer, set->node_type);
}
