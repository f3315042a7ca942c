#include "bench/capture.h"

#include <netinet/in.h>
#include <pcap/pcap.h>
#include <stdlib.h>

#include <linux/if_ether.h>

#include "bench/pcapng.h"
#include "net/ip_layout.h"

enum {
    MAX_DATAGRAM = 65535,
    MAX_REASSEMBLIES = 32, /* at once; the oldest gives way */
    NO_ETHERTYPE = -1,
    LINKTYPE_RAW = 101, /* what a file calls DLT_RAW */
    GZIP_FIRST_OCTET = 0x1f,
};

static const struct framing {
    int link_type;
    unsigned header_length;
    int ethertype_offset;
} framings[] = {
    {DLT_EN10MB, 14, 12},        {DLT_LINUX_SLL, 16, 14},     {DLT_LINUX_SLL2, 20, 0},
    {DLT_NULL, 4, NO_ETHERTYPE}, {DLT_LOOP, 4, NO_ETHERTYPE}, {DLT_RAW, 0, NO_ETHERTYPE},
    {DLT_IPV4, 0, NO_ETHERTYPE}, {DLT_IPV6, 0, NO_ETHERTYPE}, {LINKTYPE_RAW, 0, NO_ETHERTYPE},
};

/* An IP packet that carries UDP, or a piece of one. */
struct piece {
    struct address source, destination;
    uint32_t id;
    size_t offset;
    bool more;
    struct bytes payload;
};

struct reassembly {
    struct piece first_seen;
    size_t length; /* 0 until the last piece has come */
    bool has_unit[MAX_DATAGRAM / FRAGMENT_UNIT + 1];
    uint8_t data[MAX_DATAGRAM];
};

struct reassemblies {
    struct reassembly slots[MAX_REASSEMBLIES];
    unsigned started;
};

static bool skip_framing(struct reader *frame, const struct framing *framing)
{
    struct reader header = reader_of(read_bytes(frame, framing->header_length));

    if (framing->ethertype_offset == NO_ETHERTYPE)
        return true;
    read_skip(&header, (size_t)framing->ethertype_offset);
    uint16_t type = read_u16(&header);
    while (type == ETH_P_8021Q || type == ETH_P_8021AD || type == ETH_P_QINQ1) {
        read_skip(frame, 2);
        type = read_u16(frame);
    }
    return type == ETH_P_IP || type == ETH_P_IPV6;
}

/* RFC 791 3.1. */
static bool read_ipv4(struct reader *packet, struct piece *piece)
{
    size_t header_length = (size_t)(read_u8(packet) & 0x0f) * 4;
    read_skip(packet, 1);
    size_t length = read_u16(packet);
    piece->id = read_u16(packet);
    uint16_t fragment = read_u16(packet);
    read_skip(packet, 1);
    uint8_t protocol = read_u8(packet);
    read_skip(packet, 2);
    piece->source = read_address_v4(packet);
    piece->destination = read_address_v4(packet);
    if (protocol != IPPROTO_UDP || header_length < V4_HEADER || length < header_length)
        return false;
    read_skip(packet, header_length - V4_HEADER);
    piece->offset = (size_t)(fragment & 0x1fff) * FRAGMENT_UNIT;
    piece->more = fragment & 0x2000;
    piece->payload = read_bytes(packet, MIN(length - header_length, packet->left));
    return !packet->failed;
}

/* RFC 8200 3 and 4. */
static bool read_ipv6(struct reader *packet, struct piece *piece)
{
    read_skip(packet, 4);
    size_t length = read_u16(packet);
    uint8_t next = read_u8(packet);
    read_skip(packet, 1);
    piece->source = read_address_v6(packet);
    piece->destination = read_address_v6(packet);
    packet->left = MIN(length, packet->left);
    while (!packet->failed &&
           (next == IPPROTO_HOPOPTS || next == IPPROTO_ROUTING || next == IPPROTO_DSTOPTS)) {
        next = read_u8(packet);
        read_skip(packet, (size_t)read_u8(packet) * 8 + 6);
    }
    if (next == IPPROTO_FRAGMENT) {
        next = read_u8(packet);
        read_skip(packet, 1);
        uint16_t fragment = read_u16(packet);
        piece->id = read_u32(packet);
        piece->offset = fragment & 0xfff8;
        piece->more = fragment & 1;
    }
    piece->payload = read_rest(packet);
    return next == IPPROTO_UDP && !packet->failed;
}

static bool read_piece(struct bytes bytes, const struct framing *framing, struct piece *piece)
{
    struct reader frame = reader_of(bytes);

    if (!skip_framing(&frame, framing) || frame.left == 0)
        return false;
    unsigned version = frame.next[0] >> 4;
    return (version == 4 && read_ipv4(&frame, piece)) || (version == 6 && read_ipv6(&frame, piece));
}

static struct reassembly *reassembly_for(struct reassemblies *all, const struct piece *piece)
{
    for (unsigned i = 0; i < MIN(all->started, MAX_REASSEMBLIES); i++) {
        const struct piece *other = &all->slots[i].first_seen;
        if (other->id == piece->id && address_equal(other->source, piece->source) &&
            address_equal(other->destination, piece->destination))
            return &all->slots[i];
    }
    struct reassembly *slot = &all->slots[all->started++ % MAX_REASSEMBLIES];
    memset(slot, 0, offsetof(struct reassembly, data));
    slot->first_seen = *piece;
    return slot;
}

/* True when `piece` completes a datagram, which it then becomes. */
static bool reassemble(struct reassemblies *all, struct piece *piece)
{
    size_t end = piece->offset + piece->payload.length;

    if (end > MAX_DATAGRAM || piece->payload.length == 0 || (piece->more && end % FRAGMENT_UNIT != 0))
        return false;
    struct reassembly *slot = reassembly_for(all, piece);
    memcpy(slot->data + piece->offset, piece->payload.data, piece->payload.length);
    for (size_t at = piece->offset; at < end; at += FRAGMENT_UNIT)
        slot->has_unit[at / FRAGMENT_UNIT] = true;
    if (!piece->more)
        slot->length = end;
    if (slot->length == 0 || memchr(slot->has_unit, false, (slot->length - 1) / FRAGMENT_UNIT + 1))
        return false;
    piece->payload = (struct bytes){slot->data, slot->length};
    slot->first_seen = (struct piece){0};
    return true;
}

static bool read_udp(const struct piece *piece, struct captured *datagram)
{
    struct reader udp = reader_of(piece->payload);

    datagram->source = (struct endpoint){piece->source, read_u16(&udp)};
    datagram->destination = (struct endpoint){piece->destination, read_u16(&udp)};
    size_t length = read_u16(&udp);
    read_skip(&udp, 2);
    if (udp.failed || length < UDP_HEADER)
        return false;
    datagram->is_cut_short = length - UDP_HEADER > udp.left;
    datagram->payload = read_bytes(&udp, MIN(length - UDP_HEADER, udp.left));
    return true;
}

struct capture {
    const char *path;
    pcap_t *pcap; /* or else: */
    struct pcapng pcapng;
    unsigned frames, readable_frames;
    int link_type; /* of the last frame */
    struct reassemblies reassemblies;
};

static bool start_reading(struct capture *capture, FILE *file, struct error *error)
{
    char reason[PCAP_ERRBUF_SIZE];
    int first = ungetc(getc(file), file);

    if (ferror(file))
        return error_set(error, "cannot read %s: %m", capture->path);
    if (first == EOF)
        return error_set(error, "%s is empty", capture->path);
    if (first == GZIP_FIRST_OCTET)
        return error_set(error, "%s looks compressed: unpack it with gunzip", capture->path);
    if (first == PCAPNG_FIRST_OCTET)
        capture->pcapng.file = file;
    else if (!(capture->pcap = pcap_fopen_offline(file, reason)))
        return error_set(error, "%s is not a pcap or pcapng file: %s", capture->path, reason);
    return true;
}

struct capture *capture_open(const char *path, struct error *error)
{
    FILE *file = fopen(path, "rbe");
    struct capture *capture = file ? calloc(1, sizeof *capture) : NULL;

    if (capture) {
        capture->path = path;
        if (start_reading(capture, file, error))
            return capture;
    } else {
        error_set(error, "cannot open %s: %m", path);
    }
    if (file)
        fclose(file);
    free(capture);
    return NULL;
}

void capture_close(struct capture *capture)
{
    if (capture->pcap)
        pcap_close(capture->pcap);
    else
        fclose(capture->pcapng.file);
    pcapng_free(&capture->pcapng);
    free(capture);
}

static int next_frame(struct capture *capture, struct bytes *frame, struct error *reason)
{
    struct pcap_pkthdr *header;

    if (!capture->pcap)
        return pcapng_next(&capture->pcapng, frame, &capture->link_type, reason);
    int status = pcap_next_ex(capture->pcap, &header, &frame->data);
    if (status != 1) {
        error_set(reason, "%s", pcap_geterr(capture->pcap));
        return status == PCAP_ERROR_BREAK ? 0 : -1;
    }
    frame->length = header->caplen;
    capture->link_type = pcap_datalink(capture->pcap);
    return 1;
}

static bool read_datagram(struct capture *capture, struct bytes frame, struct captured *datagram)
{
    const struct framing *framing = framings;
    struct piece piece = {0};

    while (framing->link_type != capture->link_type)
        if (++framing == framings + COUNT_OF(framings))
            return false;
    capture->readable_frames++;
    if (!read_piece(frame, framing, &piece))
        return false;
    if ((piece.more || piece.offset > 0) && !reassemble(&capture->reassemblies, &piece))
        return false;
    return read_udp(&piece, datagram);
}

enum capture_step capture_next(struct capture *capture, struct captured *datagram, struct error *error)
{
    struct error reason;
    struct bytes frame;
    int status;

    while ((status = next_frame(capture, &frame, &reason)) > 0) {
        *datagram = (struct captured){.frame = ++capture->frames};
        if (read_datagram(capture, frame, datagram))
            return CAPTURE_DATAGRAM;
    }
    if (status < 0 && !capture->pcap && !capture->pcapng.in_section && capture->frames == 0)
        error_set(error, "%s is not a pcap or pcapng file: %s", capture->path, reason.text);
    else if (status < 0)
        error_set(error, "%s is damaged after frame %u: %s", capture->path, capture->frames, reason.text);
    else if (capture->frames > 0 && capture->readable_frames == 0)
        error_set(error, "%s: its framing is %s, and not Ethernet, Linux cooked, loopback or raw IP",
                  capture->path, pcap_datalink_val_to_description_or_dlt(capture->link_type));
    else
        return CAPTURE_END;
    return CAPTURE_FAULT;
}
