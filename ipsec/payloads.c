#include "ipsec/payloads.h"

enum {
    CRITICAL = 0x80,
    FIRST_PAYLOAD_OFFSET = 16,
    LENGTH_OFFSET = 24,
    TYPED_BODY_HEADER = 4, /* of ID and TS */
};

struct payload {
    uint8_t type;
    bool is_critical;
    struct bytes body;
};

bool ike_read_header(struct bytes wire, struct ike_header *header)
{
    struct reader reader = reader_of(wire);

    header->spis[0] = read_u64(&reader);
    header->spis[1] = read_u64(&reader);
    header->first_payload = read_u8(&reader);
    header->major_version = read_u8(&reader) >> 4;
    header->exchange = read_u8(&reader);
    header->flags = read_u8(&reader);
    header->id = read_u32(&reader);
    return read_u32(&reader) == wire.length && !reader.failed;
}

/* 3.2 */
static bool next_payload(struct ike_cursor *cursor, struct payload *payload)
{
    if (cursor->type == PAYLOAD_NONE)
        return false;
    payload->type = cursor->type;
    cursor->type = read_u8(&cursor->reader);
    payload->is_critical = read_u8(&cursor->reader) & CRITICAL;
    payload->body = read_bytes(&cursor->reader, (size_t)read_u16(&cursor->reader) - IKE_PAYLOAD_HEADER_SIZE);
    return !cursor->reader.failed;
}

/* 3.10 */
static bool read_notify(struct bytes body, struct ike_notify *notify)
{
    struct reader reader = reader_of(body);

    notify->protocol = read_u8(&reader);
    size_t spi_size = read_u8(&reader);
    notify->type = read_u16(&reader);
    notify->spi = read_bytes(&reader, spi_size);
    notify->data = read_rest(&reader);
    return !reader.failed;
}

/* 3.11 */
static bool read_delete(struct bytes body, struct ike_delete *delete)
{
    struct reader reader = reader_of(body);

    delete->protocol = read_u8(&reader);
    size_t spi_size = read_u8(&reader);
    delete->spis = read_bytes(&reader, spi_size * read_u16(&reader));
    return !reader.failed && reader.left == 0 && (delete->protocol != PROTOCOL_ESP || spi_size == 4);
}

static bool keep_once(struct bytes *slot, struct bytes body, size_t least)
{
    bool is_first = !slot->data;

    *slot = body;
    return is_first && body.length >= least;
}

static bool keep(const struct payload *payload, struct ike_payloads *payloads)
{
    struct reader reader = reader_of(payload->body);

    switch (payload->type) {
    case PAYLOAD_SA:
        return keep_once(&payloads->sa, payload->body, 1);
    case PAYLOAD_KE:
        payloads->group = read_u16(&reader);
        read_skip(&reader, 2);
        return keep_once(&payloads->public_value, read_rest(&reader), 1);
    case PAYLOAD_ID_I:
    case PAYLOAD_ID_R:
        return keep_once(&payloads->identities[payload->type - PAYLOAD_ID_I], payload->body,
                         TYPED_BODY_HEADER);
    case PAYLOAD_AUTH:
        payloads->auth_method = read_u8(&reader);
        read_skip(&reader, 3);
        return keep_once(&payloads->auth, read_rest(&reader), 1);
    case PAYLOAD_NONCE:
        return keep_once(&payloads->nonce, payload->body, IKE_MIN_NONCE) &&
               payload->body.length <= IKE_MAX_NONCE;
    case PAYLOAD_NOTIFY:
        return read_notify(payload->body, &(struct ike_notify){0});
    case PAYLOAD_DELETE:
        return read_delete(payload->body, &(struct ike_delete){0});
    case PAYLOAD_TS_I:
    case PAYLOAD_TS_R:
        return keep_once(&payloads->selectors[payload->type - PAYLOAD_TS_I], payload->body,
                         TYPED_BODY_HEADER);
    default:
        if (payload->is_critical && (payload->type < PAYLOAD_SA || payload->type > PAYLOAD_EAP))
            payloads->unknown_critical = payload->type;
        return true;
    }
}

bool ike_read_payloads(uint8_t first, struct bytes chain, struct ike_payloads *payloads)
{
    struct ike_cursor cursor = {reader_of(chain), first};
    struct payload payload;

    *payloads = (struct ike_payloads){.start = cursor};
    while (next_payload(&cursor, &payload)) {
        /* 3.14: it is the last, and its Next Payload is the first one within. */
        if (payload.type == PAYLOAD_ENCRYPTED) {
            payloads->encrypted = payload.body;
            payloads->first_encrypted = cursor.type;
            break;
        }
        if (!keep(&payload, payloads))
            return false;
    }
    return !cursor.reader.failed && cursor.reader.left == 0;
}

static bool next_of_type(struct ike_cursor *cursor, enum ike_payload_type type, struct payload *payload)
{
    while (next_payload(cursor, payload))
        if (payload->type == type)
            return true;
    return false;
}

bool ike_next_notify(struct ike_cursor *cursor, struct ike_notify *notify)
{
    struct payload payload;

    return next_of_type(cursor, PAYLOAD_NOTIFY, &payload) && read_notify(payload.body, notify);
}

bool ike_next_delete(struct ike_cursor *cursor, struct ike_delete *delete)
{
    struct payload payload;

    return next_of_type(cursor, PAYLOAD_DELETE, &payload) && read_delete(payload.body, delete);
}

static struct ike_notify find_between(const struct ike_payloads *payloads, uint16_t least, uint16_t most)
{
    struct ike_notify notify;

    for (struct ike_cursor cursor = payloads->start; ike_next_notify(&cursor, &notify);)
        if (notify.type >= least && notify.type <= most)
            return notify;
    return (struct ike_notify){0};
}

struct ike_notify ike_find_notify(const struct ike_payloads *payloads, enum ike_notify_type type)
{
    return find_between(payloads, type, type);
}

struct ike_notify ike_find_error(const struct ike_payloads *payloads)
{
    return find_between(payloads, 1, NOTIFY_FIRST_STATUS - 1);
}

const char *ike_notify_name(uint16_t type)
{
    switch (type) {
#define X(name, number) \
    case number:        \
        return #name;
        IKE_NOTIFY_TYPES(X)
#undef X
    default:
        return NULL;
    }
}

void ike_write_header(struct ike_writer *writer, const struct ike_header *header)
{
    struct writer *out = &writer->out;

    *out = writer_of(writer->buffer, sizeof writer->buffer);
    writer->link = FIRST_PAYLOAD_OFFSET;
    writer->payload = 0;
    write_u64(out, header->spis[0]);
    write_u64(out, header->spis[1]);
    write_u8(out, PAYLOAD_NONE);
    write_u8(out, IKE_MAJOR_VERSION << 4);
    write_u8(out, header->exchange);
    write_u8(out, header->flags);
    write_u32(out, header->id);
    write_u32(out, 0);
}

void ike_end_payload(struct ike_writer *writer)
{
    if (writer->payload)
        write_uint_at(&writer->out, writer->payload + 2, writer->out.length - writer->payload, 2);
    writer->payload = 0;
}

struct writer *ike_write_payload(struct ike_writer *writer, enum ike_payload_type type)
{
    ike_end_payload(writer);
    write_uint_at(&writer->out, writer->link, type, 1);
    writer->link = writer->payload = writer->out.length;
    write_u32(&writer->out, 0);
    return &writer->out;
}

void ike_write_notify(struct ike_writer *writer, enum ike_notify_type type, struct bytes data)
{
    struct writer *out = ike_write_payload(writer, PAYLOAD_NOTIFY);

    write_u16(out, 0);
    write_u16(out, type);
    write_bytes(out, data);
}

void ike_write_esp_notify(struct ike_writer *writer, enum ike_notify_type type, uint32_t spi)
{
    struct writer *out = ike_write_payload(writer, PAYLOAD_NOTIFY);

    write_u8(out, PROTOCOL_ESP);
    write_u8(out, sizeof spi);
    write_u16(out, type);
    write_u32(out, spi);
}

void ike_write_public_value(struct ike_writer *writer, uint16_t group, struct bytes value)
{
    struct writer *out = ike_write_payload(writer, PAYLOAD_KE);

    write_u16(out, group);
    write_u16(out, 0);
    write_bytes(out, value);
}

void ike_write_delete(struct ike_writer *writer, enum ike_protocol protocol, const uint32_t *spis,
                      size_t count)
{
    struct writer *out = ike_write_payload(writer, PAYLOAD_DELETE);

    write_u8(out, protocol);
    write_u8(out, protocol == PROTOCOL_ESP ? sizeof *spis : 0);
    write_u16(out, (uint16_t)count);
    for (size_t i = 0; i < count; i++)
        write_u32(out, spis[i]);
}

struct bytes ike_end_message(struct ike_writer *writer, size_t more)
{
    ike_end_payload(writer);
    write_uint_at(&writer->out, LENGTH_OFFSET, writer->out.length + more, 4);
    return writer->out.failed ? (struct bytes){0} : writer_bytes(&writer->out);
}
