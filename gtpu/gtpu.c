#include "gtpu/gtpu.h"

enum {
    /* 5.1: version 1, protocol type GTP. */
    VERSION_MASK = 0xf0,
    VERSION_1 = 0x30,
    FLAG_NPDU = 1 << 0,
    FLAG_SEQUENCE = 1 << 1,
    FLAG_EXTENSION = 1 << 2,
    LENGTH_OFFSET = 2,
    FIXED_HEADER = 8,
    OPTIONAL_FIELDS = 3, /* the sequence number and the N-PDU number */
};

/* 5.2.1. The two high bits of a type say what a receiver that does not know it must do. */
enum {
    EXTENSION_NONE = 0x00,
    EXTENSION_UDP_PORT = 0x40,
    EXTENSION_HOPS = 0x7e, /* unassigned; of the kind that nobody need understand or relay */
    EXTENSION_CONTAINER = 0x85,
    COMPREHENSION_MASK = 0xc0,
    NOT_FOR_RELAYING = 0x40,
    REQUIRED_OF_ENDPOINT = 0x80,
    REQUIRED_OF_ALL = 0xc0,
};

static const uint8_t known_extensions[] = {
    0x03, /* Long PDCP PDU Number */
    0x20, /* Service Class Indicator */
    EXTENSION_UDP_PORT,
    0x81, /* RAN Container */
    0x82, /* Long PDCP PDU Number, as older releases number it */
    0x83, /* Xw RAN Container */
    0x84, /* NR RAN Container */
    EXTENSION_CONTAINER,
    0xc0, /* PDCP PDU Number */
};

/* 8.1. From 128 on, an IE has a length. */
enum {
    IE_RECOVERY = 14,
    IE_TEID = 16,
    IE_FIRST_WITH_LENGTH = 128,
    IE_PEER_ADDRESS = 133,
    IE_EXTENSION_TYPES = 141
};

/* TS 38.415 5.5.2 */
enum {
    CONTAINER_UPLINK = 1 << 4,
    CONTAINER_PPP = 1 << 7,
    CONTAINER_RQI = 1 << 6,
    QFI_MASK = 0x3f,
    PPI_SHIFT = 5
};

struct extension {
    uint8_t type;
    struct bytes content;
};

/* Each header here is its type, its length in fours, and the content. False at the end, or on a fault. */
static bool next_extension(struct reader *chain, struct extension *extension)
{
    extension->type = read_u8(chain);
    if (extension->type == EXTENSION_NONE)
        return false;
    size_t length = 4 * (size_t)read_u8(chain);
    extension->content = read_bytes(chain, length > 0 ? length - 2 : SIZE_MAX);
    return !chain->failed;
}

static struct gtpu_container read_container(struct bytes content)
{
    struct reader reader = reader_of(content);
    bool uplink = read_u8(&reader) >> 4 != 0;
    uint8_t flow = read_u8(&reader);
    bool has_paging_policy = !uplink && flow & CONTAINER_PPP && reader.left > 0;

    return (struct gtpu_container){
        .present = true,
        .uplink = uplink,
        .qfi = flow & QFI_MASK,
        .reflective = !uplink && flow & CONTAINER_RQI,
        .has_paging_policy = has_paging_policy,
        .paging_policy = has_paging_policy ? read_u8(&reader) >> PPI_SHIFT : 0,
    };
}

static void read_extensions(struct reader *reader, struct gtpu_message *message)
{
    struct reader start = *reader;

    for (struct extension extension; next_extension(reader, &extension);) {
        if (extension.type == EXTENSION_CONTAINER) {
            message->container = read_container(extension.content);
        } else if (extension.type == EXTENSION_HOPS) {
            message->hops = extension.content.data[0];
        } else if (!memchr(known_extensions, extension.type, sizeof known_extensions)) {
            message->unknown_to_endpoint |= (extension.type & REQUIRED_OF_ENDPOINT) != 0;
            message->unknown_to_relay |= (extension.type & COMPREHENSION_MASK) == REQUIRED_OF_ALL;
        }
    }
    message->extensions = read_bytes(&start, start.left - reader->left);
}

/* The last `apart` octets are not in `datagram`. */
static inline bool read_message(struct bytes datagram, size_t apart, struct gtpu_message *message)
{
    struct reader reader = reader_of(datagram);
    uint8_t flags = read_u8(&reader);

    *message = (struct gtpu_message){.type = read_u8(&reader),
                                     .optional_fields = flags & (FLAG_SEQUENCE | FLAG_NPDU)};
    size_t length = read_u16(&reader) - apart;
    message->teid = read_u32(&reader);
    struct reader body = reader_of(read_bytes(&reader, length));
    if (reader.failed || (flags & VERSION_MASK) != VERSION_1)
        return false;
    /* Any of the three flags brings all three fields. */
    if (flags & (FLAG_EXTENSION | FLAG_SEQUENCE | FLAG_NPDU)) {
        message->sequence = read_u16(&body);
        message->npdu = read_u8(&body);
        if (flags & FLAG_EXTENSION)
            read_extensions(&body, message);
        else
            read_skip(&body, 1);
    }
    message->payload = read_rest(&body);
    return !body.failed && message->extensions.length <= GTPU_MAX_EXTENSIONS;
}

bool gtpu_read(struct bytes datagram, struct gtpu_message *message)
{
    return read_message(datagram, 0, message);
}

void gtpu_read_apart(struct bytes header, struct bytes payload, struct gtpu_message *message)
{
    read_message(header, payload.length, message);
    message->payload = payload;
}

bool gtpu_read_error_indication(const struct gtpu_message *message, uint32_t *teid, struct address *peer)
{
    struct reader reader = reader_of(message->payload);
    bool has_teid = false;
    bool has_peer = false;

    while (reader.left > 0) {
        uint8_t type = read_u8(&reader);
        if (type < IE_FIRST_WITH_LENGTH && type != IE_TEID && type != IE_RECOVERY)
            return false;
        size_t length = type == IE_TEID ? 4 : type == IE_RECOVERY ? 1 : read_u16(&reader);
        struct reader value = reader_of(read_bytes(&reader, length));
        if (type == IE_TEID) {
            *teid = read_u32(&value);
            has_teid = true;
        } else if (type == IE_PEER_ADDRESS && (length == 4 || length == 16)) {
            *peer = length == 4 ? read_address_v4(&value) : read_address_v6(&value);
            has_peer = true;
        }
    }
    return has_teid && has_peer && !reader.failed;
}

static void write_container(struct writer *writer, const struct gtpu_container *container)
{
    bool paging = container->has_paging_policy && !container->uplink;
    bool reflective = container->reflective && !container->uplink;
    unsigned flow = container->qfi | (paging ? CONTAINER_PPP : 0) | (reflective ? CONTAINER_RQI : 0);

    write_u32(writer, (uint32_t)EXTENSION_CONTAINER << 24 | (paging ? 2 : 1) << 16 |
                          (container->uplink ? CONTAINER_UPLINK : 0) << 8 | flow);
    if (paging)
        write_u32(writer, (uint32_t)container->paging_policy << (24 + PPI_SHIFT));
}

static inline void write_relayed_extensions(struct writer *writer, const struct gtpu_header *header)
{
    struct reader chain = reader_of(header->relayed->extensions);
    bool with_container = header->relay_container && !header->container.present;

    for (struct extension extension; next_extension(&chain, &extension);) {
        if (extension.type == EXTENSION_CONTAINER ? !with_container
                                                  : (extension.type & COMPREHENSION_MASK) == NOT_FOR_RELAYING)
            continue;
        write_u8(writer, extension.type);
        write_u8(writer, (uint8_t)((extension.content.length + 2) / 4));
        write_bytes(writer, extension.content);
    }
}

void gtpu_write_header(struct writer *writer, const struct gtpu_header *header, size_t payload_length)
{
    const struct gtpu_message *relayed = header->relayed;
    struct writer out = *writer;
    size_t start = out.length;

    /* The extension headers go first, since the fields before them depend on whether there are any. */
    write_u64(&out, 0);
    write_uint(&out, 0, OPTIONAL_FIELDS);
    if (header->container.present)
        write_container(&out, &header->container);
    if (relayed)
        write_relayed_extensions(&out, header);
    if (header->hops)
        write_u32(&out, (uint32_t)EXTENSION_HOPS << 24 | 1 << 16 | (uint32_t)header->hops << 8);
    bool has_extensions = out.length > start + FIXED_HEADER + OPTIONAL_FIELDS;
    unsigned flags = (has_extensions ? FLAG_EXTENSION : 0) | (relayed ? relayed->optional_fields : 0);

    write_u8(&out, EXTENSION_NONE);
    if (relayed)
        write_uint_at(&out, start + FIXED_HEADER, (uint32_t)relayed->sequence << 8 | relayed->npdu,
                      OPTIONAL_FIELDS);
    if (!flags && !out.failed)
        out.length = start + FIXED_HEADER;
    size_t length = out.length - start - FIXED_HEADER + payload_length;
    out.failed |= length > UINT16_MAX;
    write_uint_at(&out, start,
                  (uint64_t)((VERSION_1 | flags) << 8 | header->type) << 48 |
                      (uint64_t)(uint16_t)length << 32 | header->teid,
                  FIXED_HEADER);
    *writer = out;
}

/* 5.1: a signalling message has a sequence number and TEID 0. Returns where it starts. */
static size_t begin_signalling(struct writer *writer, uint8_t type, uint16_t sequence,
                               uint8_t first_extension)
{
    size_t start = writer->length;

    write_u8(writer, VERSION_1 | FLAG_SEQUENCE | (first_extension ? FLAG_EXTENSION : 0));
    write_u8(writer, type);
    write_u16(writer, 0);
    write_u32(writer, 0);
    write_u16(writer, sequence);
    write_u8(writer, 0);
    write_u8(writer, first_extension);
    return start;
}

static void end_signalling(struct writer *writer, size_t start)
{
    write_uint_at(writer, start + LENGTH_OFFSET, writer->length - start - FIXED_HEADER, 2);
}

void gtpu_write_echo_request(struct writer *writer, uint16_t sequence)
{
    end_signalling(writer, begin_signalling(writer, GTPU_ECHO_REQUEST, sequence, EXTENSION_NONE));
}

void gtpu_write_echo_response(struct writer *writer, uint16_t sequence)
{
    size_t start = begin_signalling(writer, GTPU_ECHO_RESPONSE, sequence, EXTENSION_NONE);

    /* 7.2.2: the restart counter is always zero. */
    write_u8(writer, IE_RECOVERY);
    write_u8(writer, 0);
    end_signalling(writer, start);
}

void gtpu_write_error_indication(struct writer *writer, uint32_t teid, struct address own_address,
                                 uint16_t source_port)
{
    size_t start = begin_signalling(writer, GTPU_ERROR_INDICATION, 0, EXTENSION_UDP_PORT);

    write_u8(writer, 1);
    write_u16(writer, source_port);
    write_u8(writer, EXTENSION_NONE);
    write_u8(writer, IE_TEID);
    write_u32(writer, teid);
    write_u8(writer, IE_PEER_ADDRESS);
    write_uint(writer, address_bytes(&own_address).length, 2);
    write_address(writer, own_address);
    end_signalling(writer, start);
}

void gtpu_write_supported_extensions(struct writer *writer)
{
    size_t start = begin_signalling(writer, GTPU_SUPPORTED_EXTENSIONS, 0, EXTENSION_NONE);

    /* 8.5: this IE alone has a length of one octet. */
    write_u8(writer, IE_EXTENSION_TYPES);
    write_u8(writer, sizeof known_extensions);
    write_from(writer, known_extensions, sizeof known_extensions);
    end_signalling(writer, start);
}
