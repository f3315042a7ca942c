#include "tests/fuzz/traffic.h"

#include <netinet/in.h>

#include "net/ip.h"
#include "net/ip_layout.h"

const char dns_response[] = "0001 8180 0001 0003 00000000 ('video')('example')('com')00 0001 0001"
                            "c00c 0005 0001 0000003c [('edge') c012] c02f 0001 0001 0000003c [<198.51.100.7>]"
                            "c02f 001c 0001 0000003c [<2001:db8:6::7>]";
const char client_hello[] = "16 0301 [01 00[0303 <::1><::2> (01) [1301] (00)"
                            "[000a[[001d]] 0000[[00['video.example.com']]]]]]";
const char http_request[] = "'GET /clips/1?a HTTP/1.1\r\nAccept: */*\r\nHost: video.example.com:80\r\n\r\n'";

static const struct {
    uint8_t protocol;
    uint16_t port;     /* the server's */
    uint16_t fragment; /* as IPv4 has it */
    const char *header, *payload;
} kinds[] = {
    {IPPROTO_UDP, 5000, 0, "0000 0000", "'datagram'"},
    {IPPROTO_UDP, 53, 0, "0000 0000", dns_response},
    {IPPROTO_TCP, 80, 0, "00000000 00000000 7002 ffff 0000 0000", "0101 0204 05b4 0000"},
    {IPPROTO_TCP, 80, 0, "00000001 00000001 5018 ffff 0000 0000", http_request},
    {IPPROTO_TCP, 443, 0, "00000001 00000001 5018 ffff 0000 0000", client_hello},
    {IPPROTO_TCP, 80, 0, "00000100 00000001 5011 ffff 0000 0000", ""},
    {IPPROTO_UDP, 5000, 0x2000, "0018 0000", "'the star'"},
    {IPPROTO_UDP, 0, 0x0002, "", "'t of it.'"},
    {IPPROTO_ICMP, 0, 0, "0800 0000 0001 0001", "'ping'"},
    {IPPROTO_ESP, 0, 0, "deadbeef 00000001", ""},
};

struct bytes sample_packet(unsigned index, const char *ue, bool is_uplink)
{
    static uint8_t buffer[1024];
    struct writer out = writer_of(buffer, sizeof buffer);
    bool is_v6 = strchr(ue, ':');
    const char *server = is_v6 ? "2001:db8:6::7" : "198.51.100.7";
    const char *from = is_uplink ? ue : server, *to = is_uplink ? server : ue;

    if (index >= COUNT_OF(kinds))
        return (struct bytes){0};
    unsigned protocol = kinds[index].protocol, port = kinds[index].port, fragment = kinds[index].fragment;
    if (!is_v6)
        write_bytes(&out, noted("4500 0000 0001 %04x 40%02x 0000 <%s><%s>", fragment, protocol, from, to));
    else if (fragment)
        write_bytes(&out, noted("60000000 0000 2c40 <%s><%s> %02x00 %04x 00000001", from, to, protocol,
                                (fragment << 3 | fragment >> 13) & 0xffff));
    else
        write_bytes(&out, noted("60012345 0000 %02x40 <%s><%s>", protocol, from, to));
    if (port)
        write_bytes(&out, noted("#%u #%u", is_uplink ? 40000 : port, is_uplink ? port : 40000));
    write_bytes(&out, noted("%s %s", kinds[index].header, kinds[index].payload));
    mend_packet(&out);
    return writer_bytes(&out);
}

void mend_packet(struct writer *packet)
{
    struct ip_packet ip;

    if (packet->length < V4_HEADER ||
        packet->length < (packet->data[0] >> 4 == 4 ? 4U * (packet->data[0] & 0x0f) : V6_HEADER))
        return;
    ip_set_length(packet);
    if (ip_read(writer_bytes(packet), &ip) && ip.transport.protocol == IPPROTO_UDP &&
        ip.fragment == IP_WHOLE && ip.payload.length >= UDP_HEADER)
        write_uint_at(packet, (size_t)(ip.payload.data - packet->data) + UDP_LENGTH_OFFSET, ip.payload.length,
                      2);
}

void mutate_packet(struct writer *packet)
{
    static const char *const ues[] = {"10.45.0.1", "10.45.0.2", "2001:db8:45:1::1", "10.99.0.1", NULL};

    if (packet->length == 0 || fuzz_below(8) == 0) {
        packet->length = 0;
        write_bytes(packet, sample_packet(fuzz_below(COUNT_OF(kinds)), fuzz_pick(ues), fuzz_below(2)));
        return;
    }
    fuzz_mutate_bytes(packet);
    if (fuzz_below(8))
        mend_packet(packet);
}
