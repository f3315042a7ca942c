/* The wire format of each IE's value (TS 29.244 8.2). A reader leaves alone the octets that later releases
 * add. */
#include <ctype.h>

#include "pfcp/tables.h"

#define READER(name) static bool read_##name(struct reader *reader, void *out, UNUSED unsigned width)
#define WRITER(name) static void write_##name(struct writer *writer, const void *in, UNUSED unsigned width)

static unsigned bit_if(bool condition, unsigned bit)
{
    return condition ? bit : 0;
}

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
    UE_USUAL_LENGTH = 64,
};

/* It counts only beside an IPv6 address, and in either form 0 leaves the length to us. */
static int read_prefix_length(struct reader *reader, uint8_t flags)
{
    if (!(flags & (HAS_V6 | UE_CHV6)) || !(flags & (UE_IPV6D | UE_IP6PL)))
        return UE_USUAL_LENGTH;
    uint8_t octet = read_u8(reader);
    return flags & UE_IPV6D || octet == 0 ? UE_USUAL_LENGTH - octet : octet;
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
    ue->prefix_length = length == UE_USUAL_LENGTH ? 0 : (uint8_t)length;
    return length > 0 && length <= ADDRESS_BITS;
}

WRITER(ue_address)
{
    const struct pfcp_ue_address *ue = in;
    unsigned length_flag = ue->prefix_length == 0                ? 0
                           : ue->prefix_length < UE_USUAL_LENGTH ? UE_IPV6D
                                                                 : UE_IP6PL;

    write_u8(writer,
             (uint8_t)(pair_flags(&ue->addresses, HAS_V4, HAS_V6) | bit_if(ue->is_destination, UE_SD) |
                       bit_if(ue->choose_v4, UE_CHV4) | bit_if(ue->choose_v6, UE_CHV6) | length_flag));
    write_pair(writer, &ue->addresses);
    if (length_flag)
        write_u8(writer, length_flag == UE_IPV6D ? UE_USUAL_LENGTH - ue->prefix_length : ue->prefix_length);
}

READER(sdf_filter)
{
    struct pfcp_sdf_filter *filter = out;

    filter->fields = read_u8(reader) & 0x1f;
    read_skip(reader, 1);
    if (filter->fields & PFCP_SDF_FD)
        filter->description = read_bytes(reader, read_u16(reader));
    if (filter->fields & PFCP_SDF_TTC) {
        filter->tos = read_u8(reader);
        filter->tos_mask = read_u8(reader);
    }
    if (filter->fields & PFCP_SDF_SPI)
        filter->spi = read_u32(reader);
    if (filter->fields & PFCP_SDF_FL)
        filter->flow_label = read_uint(reader, 3) & 0xfffff;
    if (filter->fields & PFCP_SDF_BID)
        filter->id = read_u32(reader);
    return true;
}

WRITER(sdf_filter)
{
    const struct pfcp_sdf_filter *filter = in;

    write_u8(writer, filter->fields);
    write_u8(writer, 0);
    if (filter->fields & PFCP_SDF_FD) {
        write_uint(writer, filter->description.length, 2);
        write_bytes(writer, filter->description);
    }
    if (filter->fields & PFCP_SDF_TTC) {
        write_u8(writer, filter->tos);
        write_u8(writer, filter->tos_mask);
    }
    if (filter->fields & PFCP_SDF_SPI)
        write_u32(writer, filter->spi);
    if (filter->fields & PFCP_SDF_FL)
        write_uint(writer, filter->flow_label, 3);
    if (filter->fields & PFCP_SDF_BID)
        write_u32(writer, filter->id);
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

READER(header_removal)
{
    struct pfcp_header_removal *removal = out;

    removal->description = read_u8(reader);
    removal->delete_container = reader->left > 0 && read_u8(reader) & 1;
    return true;
}

WRITER(header_removal)
{
    const struct pfcp_header_removal *removal = in;

    write_u8(writer, removal->description);
    if (removal->delete_container)
        write_u8(writer, 1);
}

READER(bit_rate)
{
    struct pfcp_bit_rate *rate = out;

    rate->uplink = read_uint(reader, 5);
    rate->downlink = read_uint(reader, 5);
    return true;
}

WRITER(bit_rate)
{
    const struct pfcp_bit_rate *rate = in;

    write_uint(writer, rate->uplink, 5);
    write_uint(writer, rate->downlink, 5);
}

enum {
    RATE_ULPR = 1 << 0,
    RATE_DLPR = 1 << 1
};

static const uint32_t rate_periods[] = {60, 6 * 60, 3600, 24 * 3600, 7 * 24 * 3600};

static struct pfcp_packet_limit read_packet_limit(struct reader *reader)
{
    unsigned unit = read_u8(reader) & 0x07;

    return (struct pfcp_packet_limit){rate_periods[unit < COUNT_OF(rate_periods) ? unit : 0],
                                      read_u16(reader)};
}

static void write_packet_limit(struct writer *writer, struct pfcp_packet_limit limit)
{
    for (unsigned unit = 0; unit < COUNT_OF(rate_periods); unit++) {
        if (rate_periods[unit] == limit.period) {
            write_u8(writer, (uint8_t)unit);
            write_u16(writer, limit.packets);
        }
    }
}

READER(packet_rate)
{
    struct pfcp_packet_rate *rate = out;
    uint8_t flags = read_u8(reader);

    if (flags & RATE_ULPR)
        rate->uplink = read_packet_limit(reader);
    if (flags & RATE_DLPR)
        rate->downlink = read_packet_limit(reader);
    return true;
}

WRITER(packet_rate)
{
    const struct pfcp_packet_rate *rate = in;

    write_u8(writer,
             (uint8_t)(bit_if(rate->uplink.period, RATE_ULPR) | bit_if(rate->downlink.period, RATE_DLPR)));
    write_packet_limit(writer, rate->uplink);
    write_packet_limit(writer, rate->downlink);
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

READER(redirect)
{
    struct pfcp_redirect *redirect = out;

    redirect->type = read_u8(reader) & 0x0f;
    redirect->server = read_bytes(reader, read_u16(reader));
    return true;
}

WRITER(redirect)
{
    const struct pfcp_redirect *redirect = in;

    write_u8(writer, redirect->type);
    write_uint(writer, redirect->server.length, 2);
    write_bytes(writer, redirect->server);
}

READER(flow_information)
{
    struct pfcp_flow_information *flow = out;

    flow->direction = read_u8(reader) & 0x07;
    flow->description = read_bytes(reader, read_u16(reader));
    return true;
}

WRITER(flow_information)
{
    const struct pfcp_flow_information *flow = in;

    write_u8(writer, flow->direction);
    write_uint(writer, flow->description.length, 2);
    write_bytes(writer, flow->description);
}

enum {
    SERVICE_PPI = 1 << 0,
    SERVICE_QFII = 1 << 1
};

READER(dl_service)
{
    struct pfcp_dl_service *service = out;
    uint8_t flags = read_u8(reader);

    service->has_paging_policy = flags & SERVICE_PPI;
    service->has_qfi = flags & SERVICE_QFII;
    service->paging_policy = service->has_paging_policy ? read_u8(reader) & 0x3f : 0;
    service->qfi = service->has_qfi ? read_u8(reader) & 0x3f : 0;
    return true;
}

WRITER(dl_service)
{
    const struct pfcp_dl_service *service = in;

    write_u8(writer, (uint8_t)(bit_if(service->has_paging_policy, SERVICE_PPI) |
                               bit_if(service->has_qfi, SERVICE_QFII)));
    if (service->has_paging_policy)
        write_u8(writer, service->paging_policy);
    if (service->has_qfi)
        write_u8(writer, service->qfi);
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

enum {
    RULE_MAR = 5,
    RULE_SRR = 6
};

static size_t rule_id_octets(uint8_t type)
{
    if (type == PFCP_RULE_PDR || type == RULE_MAR)
        return 2;
    return type == PFCP_RULE_BAR || type == RULE_SRR ? 1 : 4;
}

READER(rule_id)
{
    struct pfcp_rule_id *rule = out;

    rule->type = read_u8(reader) & 0x1f;
    rule->id = (uint32_t)read_uint(reader, rule_id_octets(rule->type));
    return true;
}

WRITER(rule_id)
{
    const struct pfcp_rule_id *rule = in;

    write_u8(writer, rule->type);
    write_uint(writer, rule->id, rule_id_octets(rule->type));
}

// clang-format off
#define CODEC(name, type, parameter) {read_##name, write_##name, sizeof(type), parameter}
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
