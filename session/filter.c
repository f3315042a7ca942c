#include "session/filter.h"

#include <netinet/in.h>
#include <stdio.h>

#include "core/text.h"

enum {
    /* Among a filter's `fields`. It is for ::/0, whose prefix has no bits, just as that of `any`. */
    IPV6_ONLY = 0x80
};

/* "ADDRESS [PORTS]" (RFC 6733 4.3.1). */
struct side {
    struct prefix prefix;
    bool assigned, is_all_ipv6;
    unsigned range_count;
    struct {
        uint16_t first, last;
    } ranges[FILTER_MAX_RANGES];
};

static bool parse_protocol(struct bytes word, struct filter *filter)
{
    static const struct {
        const char *name;
        uint8_t number;
    } names[] = {
        {"icmp", IPPROTO_ICMP},    {"igmp", IPPROTO_IGMP},        {"tcp", IPPROTO_TCP},
        {"udp", IPPROTO_UDP},      {"gre", IPPROTO_GRE},          {"esp", IPPROTO_ESP},
        {"ah", IPPROTO_AH},        {"sctp", IPPROTO_SCTP},        {"icmpv6", IPPROTO_ICMPV6},
        {"icmp6", IPPROTO_ICMPV6}, {"ipv6-icmp", IPPROTO_ICMPV6},
    };
    uint64_t number = 0;
    bool known = text_is(word, "ip") || text_is(word, "any") || text_to_number(word, UINT8_MAX, &number);

    for (size_t i = 0; !known && i < COUNT_OF(names); i++) {
        known = text_is(word, names[i].name);
        number = names[i].number;
    }
    /* 0 is IPv6's hop-by-hop header, which is never a packet's protocol. Peers mean "any" by it. */
    filter->has_protocol = number != 0;
    filter->protocol = (uint8_t)number;
    return known;
}

static bool parse_ports(struct bytes list, struct side *side)
{
    while (list.length > 0) {
        struct bytes range = text_cut(&list, ',');
        bool is_range = range.length > 0 && memchr(range.data, '-', range.length);
        uint64_t first, last;
        if (side->range_count == FILTER_MAX_RANGES ||
            !text_to_number(text_cut(&range, '-'), UINT16_MAX, &first))
            return false;
        last = first;
        if (is_range && (!text_to_number(range, UINT16_MAX, &last) || last < first))
            return false;
        side->ranges[side->range_count].first = (uint16_t)first;
        side->ranges[side->range_count++].last = (uint16_t)last;
    }
    return true;
}

/* Reads up to and with the word `end`, where "" is the end of the text. */
static bool parse_side(struct bytes *text, const char *end, struct side *side)
{
    struct bytes word = text_word(text);

    side->assigned = text_is(word, "assigned");
    bool has_prefix = !side->assigned && !text_is(word, "any");
    if (has_prefix && !prefix_parse(word, &side->prefix))
        return false;
    side->is_all_ipv6 = has_prefix && side->prefix.bits == 0;
    while (word = text_word(text), word.length > 0 && !text_is(word, end))
        if (!text_is(word, "any") && !parse_ports(word, side))
            return false;
    return word.length == strlen(end);
}

static bool parse_description(struct bytes text, struct filter *filter, struct side *ue, struct side *remote)
{
    struct side from = {0}, to = {0};

    if (!text_is(text_word(&text), "permit"))
        return false;
    struct bytes way = text_word(&text);
    if (!(text_is(way, "out") || text_is(way, "in")) || !parse_protocol(text_word(&text), filter) ||
        !text_is(text_word(&text), "from") || !parse_side(&text, "to", &from) || !parse_side(&text, "", &to))
        return false;
    /* TS 29.244 5.2.1A.2A: a filter is written for the downlink, unless it says where the UE is. */
    bool from_ue = from.assigned != to.assigned ? from.assigned : text_is(way, "in");
    filter->is_literal = !from.assigned && !to.assigned && !from_ue;
    *ue = from_ue ? from : to;
    *remote = from_ue ? to : from;
    return true;
}

static struct filter_end end_of(const struct side *side, unsigned range)
{
    if (side->range_count == 0)
        return (struct filter_end){side->prefix, 0, UINT16_MAX};
    return (struct filter_end){side->prefix, side->ranges[range].first, side->ranges[range].last};
}

static bool has_all_ports(const struct filter_end *end)
{
    return end->first_port == 0 && end->last_port == UINT16_MAX;
}

bool filter_compile(const struct pfcp_sdf_filter *source, struct arena *arena, filter_list *filters)
{
    struct filter common;
    struct side ue = {0}, remote = {0};

    memset(&common, 0, sizeof common);
    if (source->fields & PFCP_SDF_FD && !parse_description(source->description, &common, &ue, &remote))
        return false;
    common.fields = (source->fields & ~IPV6_ONLY) | (ue.is_all_ipv6 || remote.is_all_ipv6 ? IPV6_ONLY : 0);
    common.tos = source->tos & source->tos_mask;
    common.tos_mask = source->tos_mask;
    common.spi = source->spi;
    common.flow_label = source->flow_label;
    common.id = source->id;

    unsigned ue_ranges = MAX(ue.range_count, 1);
    filters->count = ue_ranges * MAX(remote.range_count, 1);
    filters->items = arena_take(arena, filters->count, sizeof common);
    for (unsigned i = 0; filters->items && i < filters->count; i++) {
        common.ue = end_of(&ue, i % ue_ranges);
        common.remote = end_of(&remote, i / ue_ranges);
        common.has_ports = !has_all_ports(&common.ue) || !has_all_ports(&common.remote);
        memcpy(&filters->items[i], &common, sizeof common);
    }
    return filters->items != NULL;
}

void filter_turn(struct filter *filter)
{
    struct filter_end ue = filter->ue;

    filter->ue = filter->remote;
    filter->remote = ue;
    filter->is_turned = !filter->is_turned;
}

static bool end_matches(const struct filter_end *end, const struct address *address, uint16_t port)
{
    return port >= end->first_port && port <= end->last_port &&
           (end->prefix.bits == 0 || prefix_contains(&end->prefix, *address));
}

bool filter_matches(const struct filter *filter, const struct ip_packet *packet, enum direction direction)
{
    const struct ip_transport *transport = &packet->transport;
    const struct filter_end *source = direction == UPLINK ? &filter->ue : &filter->remote;
    const struct filter_end *destination = direction == UPLINK ? &filter->remote : &filter->ue;

    return (!filter->has_protocol || filter->protocol == transport->protocol) &&
           (!filter->has_ports || transport->has_ports) &&
           end_matches(source, &packet->source, transport->source_port) &&
           end_matches(destination, &packet->destination, transport->destination_port) &&
           (packet->tos & filter->tos_mask) == filter->tos &&
           (!(filter->fields & PFCP_SDF_SPI) || (transport->has_spi && transport->spi == filter->spi)) &&
           (!(filter->fields & (PFCP_SDF_FL | IPV6_ONLY)) ||
            (!address_is_v4(packet->source) &&
             (!(filter->fields & PFCP_SDF_FL) || packet->flow_label == filter->flow_label)));
}

struct end_text {
    char text[80];
};

static struct end_text end_text(const struct filter_end *end, const char *any)
{
    struct address_text prefix = prefix_text(end->prefix);
    const char *address = end->prefix.bits ? prefix.text : any;
    struct end_text out;

    if (has_all_ports(end))
        snprintf(out.text, sizeof out.text, "%s", address);
    else if (end->first_port == end->last_port)
        snprintf(out.text, sizeof out.text, "%s %u", address, end->first_port);
    else
        snprintf(out.text, sizeof out.text, "%s %u-%u", address, end->first_port, end->last_port);
    return out;
}

struct filter_text filter_text(const struct filter *filter)
{
    char protocol[4] = "ip", tos[16] = "", spi[16] = "", label[24] = "";
    struct filter_text out;

    if (filter->has_protocol)
        snprintf(protocol, sizeof protocol, "%u", filter->protocol);
    if (filter->tos_mask)
        snprintf(tos, sizeof tos, " tos 0x%02x/0x%02x", filter->tos, filter->tos_mask);
    if (filter->fields & PFCP_SDF_SPI)
        snprintf(spi, sizeof spi, " spi 0x%x", filter->spi);
    if (filter->fields & PFCP_SDF_FL)
        snprintf(label, sizeof label, " flow-label 0x%x", filter->flow_label);
    snprintf(out.text, sizeof out.text, "permit out %s from %s to %s%s%s%s", protocol,
             end_text(&filter->remote, filter->fields & IPV6_ONLY ? "::/0" : "any").text,
             end_text(&filter->ue, "assigned").text, tos, spi, label);
    return out;
}
