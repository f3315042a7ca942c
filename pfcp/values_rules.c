/* The IEs that say what a rule matches, does and reports (TS 29.244 8.2). */
#include "pfcp/values.h"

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
    RATE_DLPR = 1 << 1,
    RATE_APRC = 1 << 2,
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
            write_u16(writer, (uint16_t)MIN(limit.packets, UINT16_MAX));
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
    /* 5.4.15.2: a user plane cannot tell an exception report, so those allowed add to the rate. */
    if (flags & RATE_APRC && flags & RATE_ULPR)
        rate->uplink.packets += read_packet_limit(reader).packets;
    if (flags & RATE_APRC && flags & RATE_DLPR)
        rate->downlink.packets += read_packet_limit(reader).packets;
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
