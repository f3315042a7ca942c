#include "admin/tuple.h"

#include <netinet/in.h>
#include <stdio.h>

#include "core/text.h"
#include "net/ip_header.h"

enum {
    OTHER_HEADER = 8
};

static const char *const protocol_names[UINT8_MAX + 1] = {
    [IPPROTO_ICMP] = "icmp", [IPPROTO_TCP] = "tcp",       [IPPROTO_UDP] = "udp",   [IPPROTO_GRE] = "gre",
    [IPPROTO_ESP] = "esp",   [IPPROTO_ICMPV6] = "icmpv6", [IPPROTO_SCTP] = "sctp",
};

bool tuple_parse_protocol(struct bytes word, uint8_t *protocol)
{
    uint64_t number = 0;

    if (!text_to_number(word, UINT8_MAX, &number))
        while (number <= UINT8_MAX && !(protocol_names[number] && text_is(word, protocol_names[number])))
            number++;
    *protocol = (uint8_t)number;
    return number <= UINT8_MAX;
}

static bool parse_host(struct bytes host, struct address *address)
{
    if (host.length > 2 && host.data[0] == '[' && host.data[host.length - 1] == ']')
        host = (struct bytes){host.data + 1, host.length - 2};
    return text_is(host, "ue") || (address_parse(host, address) && address_is_set(*address));
}

bool tuple_parse_end(struct bytes word, struct endpoint *end)
{
    const uint8_t *colon = word.length ? memrchr(word.data, ':', word.length) : NULL;
    size_t length = colon ? (size_t)(colon - word.data) : 0;
    uint64_t port;

    *end = (struct endpoint){0};
    if (parse_host(word, &end->address))
        return true;
    if (!colon || !parse_host((struct bytes){word.data, length}, &end->address) ||
        !text_to_number((struct bytes){colon + 1, word.length - length - 1}, UINT16_MAX, &port))
        return false;
    end->port = (uint16_t)port;
    return true;
}

struct tuple tuple_of(const struct ip_packet *packet)
{
    const struct ip_transport *transport = &packet->transport;

    return (struct tuple){{packet->source, transport->has_ports ? transport->source_port : 0},
                          {packet->destination, transport->has_ports ? transport->destination_port : 0},
                          transport->protocol,
                          packet->tos};
}

static struct tuple_text protocol_text(uint8_t protocol)
{
    struct tuple_text out;

    if (protocol_names[protocol])
        snprintf(out.text, sizeof out.text, "%s", protocol_names[protocol]);
    else
        snprintf(out.text, sizeof out.text, "%u", protocol);
    return out;
}

static struct address_text end_text(struct endpoint end)
{
    return end.port ? endpoint_text(end) : address_text(end.address);
}

struct tuple_text tuple_text(const struct tuple *tuple)
{
    struct tuple_text out;

    snprintf(out.text, sizeof out.text, "%.16s %s > %s", protocol_text(tuple->protocol).text,
             end_text(tuple->source).text, end_text(tuple->destination).text);
    return out;
}

void tuple_write_headers(struct writer *writer, const struct tuple *tuple, size_t payload_length)
{
    bool is_tcp = tuple->protocol == IPPROTO_TCP;
    size_t length = (is_tcp ? TCP_HEADER : OTHER_HEADER) + payload_length;

    ip_write_header(writer,
                    &(struct ip_header){tuple->source.address, tuple->destination.address, tuple->protocol,
                                        .tos = tuple->tos},
                    length);
    write_u16(writer, tuple->source.port);
    write_u16(writer, tuple->destination.port);
    if (is_tcp) {
        write_u64(writer, 0);
        write_u32(writer, 0x5010ffff); /* five words, ACK, and a window */
        write_u32(writer, 0);
    } else {
        write_u32(writer, tuple->protocol == IPPROTO_UDP ? (uint32_t)length << 16 : 0);
    }
}

void tuple_seal_udp(struct writer *packet, const struct tuple *tuple)
{
    size_t start = ip_header_size(tuple->source.address);
    struct bytes udp = {packet->data + start, packet->length - start};
    uint32_t sum = ip_pseudo_sum(tuple->source.address, tuple->destination.address, IPPROTO_UDP, udp.length);

    write_uint_at(packet, start + UDP_CHECKSUM_OFFSET, udp_checksum_finish(ip_checksum_add(sum, udp)), 2);
}
