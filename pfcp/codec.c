/* The header, and the one walk over IEs that the tables drive. Nesting is as deep as the tables, and no
 * deeper. */
#include "pfcp/codec.h"

#include "pfcp/staros.h"
#include "pfcp/tables.h"

enum {
    VERSION = 1,
    VERSION_SHIFT = 5,
    FLAG_SEID = 1 << 0,
    FLAG_PRIORITY = 1 << 1,
    FLAG_FOLLOW_ON = 1 << 2,
    PRIORITY_OFFSET = 15,
    PRIORITY_SHIFT = 4,
    /* A length, of a message or an IE, stands at octet 2 and counts from octet 4. */
    LENGTH_OFFSET = 2,
    LENGTH_START = 4,
};

/* How every PFCP_ONE and PFCP_MANY starts. */
struct __attribute__((may_alias)) one {
    bool present, empty;
};

struct __attribute__((may_alias)) many {
    bool present;
    uint32_t count;
    uint8_t *items;
};

struct ie {
    uint16_t type;
    struct bytes value;
};

const char *pfcp_message_label(unsigned type)
{
    static const char *const labels[PFCP_MESSAGE_TYPE_LIMIT] = {
#define X(name, number, label) [number] = (label),
        PFCP_MESSAGES(X)
#undef X
    };
    return type < COUNT_OF(labels) ? labels[type] : NULL;
}

bool pfcp_is_request(unsigned type)
{
    /* Version Not Supported has no request, so the odd and even types change roles there. */
    return type % 2 == (type < PFCP_VERSION_NOT_SUPPORTED_RESPONSE ? 1 : 0);
}

enum pfcp_framing pfcp_read_frame(struct reader *datagram, struct pfcp_frame *frame)
{
    return pfcp_read_frame_of(datagram, false, frame);
}

enum pfcp_framing pfcp_read_frame_of(struct reader *datagram, bool is_staros, struct pfcp_frame *frame)
{
    struct bytes all = read_rest(datagram);
    struct reader reader = reader_of(all);
    uint8_t flags = read_u8(&reader);

    *frame =
        (struct pfcp_frame){.header.type = read_u8(&reader), .header.is_staros = is_staros, .whole = all};
    size_t length = LENGTH_START + (size_t)read_u16(&reader);
    frame->header.seid = flags & FLAG_SEID ? read_u64(&reader) : 0;
    frame->header.sequence = (uint32_t)read_uint(&reader, 3);
    frame->header.priority = read_u8(&reader) >> PRIORITY_SHIFT;
    frame->header.has_priority = flags & FLAG_SEID && flags & FLAG_PRIORITY;
    size_t header_length = all.length - reader.left;

    if (reader.failed)
        return PFCP_FRAME_TOO_SHORT;
    if (flags >> VERSION_SHIFT != VERSION)
        return PFCP_FRAME_BAD_VERSION;
    if (!pfcp_message_label(frame->header.type) && !(is_staros && staros_is_message(frame->header.type)))
        return PFCP_FRAME_UNKNOWN_TYPE;
    if (pfcp_is_session_message(frame->header.type) && !(flags & FLAG_SEID))
        return PFCP_FRAME_BAD_SEID_FLAG;
    if (length < header_length || length > all.length || (length < all.length && !(flags & FLAG_FOLLOW_ON)))
        return PFCP_FRAME_BAD_LENGTH;
    frame->whole.length = length;
    frame->ies = read_bytes(&reader, length - header_length);
    *datagram = reader;
    return PFCP_FRAME_OK;
}

/* False at the end. An IE that runs past it also fails the reader. */
static bool next_ie(struct reader *reader, struct ie *ie)
{
    if (reader->left == 0)
        return false;
    ie->type = read_u16(reader);
    ie->value = read_bytes(reader, read_u16(reader));
    return !reader->failed;
}

static void refuse(struct pfcp_decoder *decoder, uint8_t cause, uint16_t type)
{
    if (!decoder->refusal.cause)
        decoder->refusal = (struct pfcp_refusal){.cause = cause, .offending_ie = type};
}

static void count_skipped(struct pfcp_decoder *decoder, uint16_t type)
{
    if (decoder->skipped)
        decoder->skipped[MIN(type, PFCP_IE_TYPE_LIMIT)]++;
}

static void decode_plain(struct pfcp_decoder *decoder, struct ie ie, void *value)
{
    const struct pfcp_value_codec *codec = &pfcp_value_codecs[ie.type];
    struct reader reader = reader_of(ie.value);
    bool sensible = codec->read(&reader, value, codec->width);

    if (reader.failed)
        refuse(decoder, PFCP_INVALID_LENGTH, ie.type);
    else if (!sensible)
        refuse(decoder, PFCP_MANDATORY_IE_INCORRECT, ie.type);
}

/* A grouped IE of null length is a group with no members. */
static bool is_null(const struct pfcp_field *field, struct ie ie)
{
    return ie.value.length == 0 && !field->members;
}

/* Where the value of a repeating IE goes. The first makes room for all those in `rest`. */
static void *place_in_list(struct pfcp_decoder *decoder, const struct pfcp_field *field, struct many *list,
                           struct reader rest)
{
    /* A refused message needs no lists, and a full arena must not cost a scan for each IE that is left. */
    if (decoder->refusal.cause)
        return NULL;
    if (!list->items) {
        size_t total = 1;
        for (struct ie later; next_ie(&rest, &later);)
            total += later.type == field->type;
        list->items = arena_take(decoder->arena, total, field->value_size);
    }
    if (list->items)
        return list->items + (size_t)list->count++ * field->value_size;
    refuse(decoder, PFCP_NO_RESOURCES, field->type);
    return NULL;
}

/* Marks the IE present, and says where its value goes: NULL if there is none to read. */
static void *place_value(struct pfcp_decoder *decoder, const struct pfcp_field *field, struct ie ie,
                         uint8_t *owner, struct reader rest)
{
    struct one *one = (struct one *)(owner + field->offset);

    /* 7.6.10: of an IE that may not repeat, the first counts. */
    if (one->present && !field->repeats) {
        count_skipped(decoder, ie.type);
        return NULL;
    }
    one->present = true;
    if (field->repeats)
        return is_null(field, ie) ? NULL : place_in_list(decoder, field, (struct many *)one, rest);
    one->empty = is_null(field, ie);
    return one->empty ? NULL : owner + field->value_offset;
}

static void check_presence(struct pfcp_decoder *decoder, const struct pfcp_field *fields, bool updates,
                           const uint8_t *owner)
{
    for (const struct pfcp_field *field = fields; field->type; field++) {
        if (field->presence != PFCP_MANDATORY && (field->presence != PFCP_TO_CREATE || updates))
            continue;
        const struct one *one = (const struct one *)(owner + field->offset);
        if (!one->present)
            refuse(decoder, PFCP_MANDATORY_IE_MISSING, field->type);
        else if (field->repeats ? ((const struct many *)one)->count == 0 : one->empty)
            refuse(decoder, PFCP_INVALID_LENGTH, field->type);
    }
}

/* 6.3.2.3: a refusal names the rule that has the fault. The group of a rule starts with its ID. */
static void blame_rule(struct pfcp_refusal *refusal, const struct pfcp_field *first, const uint8_t *owner)
{
    static const uint16_t id_types[] = {[PFCP_RULE_PDR] = PFCP_IE_PDR_ID,
                                        [PFCP_RULE_FAR] = PFCP_IE_FAR_ID,
                                        [PFCP_RULE_QER] = PFCP_IE_QER_ID,
                                        [PFCP_RULE_URR] = PFCP_IE_URR_ID,
                                        [PFCP_RULE_BAR] = PFCP_IE_BAR_ID};
    const pfcp_number *id = (const pfcp_number *)(owner + first->offset);

    for (size_t type = 0; type < COUNT_OF(id_types); type++)
        if (first->type == id_types[type] && !first->repeats && refusal->offending_ie != first->type &&
            id->present)
            pfcp_blame_rule(refusal, type, id->value);
}

// NOLINTNEXTLINE(misc-no-recursion): bounded by the tables
static void decode_group(struct pfcp_decoder *decoder, const struct pfcp_field *fields, bool updates,
                         struct bytes ies, void *owner)
{
    struct reader reader = reader_of(ies);
    struct ie ie = {0};
    bool was_sound = !decoder->refusal.cause;

    while (next_ie(&reader, &ie)) {
        if (decoder->is_staros && staros_layout_of(ie.type))
            continue;
        const struct pfcp_field *field = fields;
        while (field->type && field->type != ie.type)
            field++;
        if (!field->type) {
            count_skipped(decoder, ie.type);
            continue;
        }
        if (field->presence == PFCP_REFUSED) {
            refuse(decoder, PFCP_SERVICE_NOT_SUPPORTED, ie.type);
            continue;
        }
        void *value = place_value(decoder, field, ie, owner, reader);
        if (value && field->members)
            decode_group(decoder, field->members, field->updates, ie.value, value);
        else if (value)
            decode_plain(decoder, ie, value);
    }
    if (reader.failed)
        refuse(decoder, PFCP_INVALID_LENGTH, ie.type);
    check_presence(decoder, fields, updates, owner);
    if (was_sound && decoder->refusal.cause)
        blame_rule(&decoder->refusal, fields, owner);
}

bool pfcp_decode(struct pfcp_decoder *decoder, const struct pfcp_frame *frame, struct pfcp_message *message)
{
    *message = (struct pfcp_message){.header = frame->header};
    decoder->refusal = (struct pfcp_refusal){0};
    decoder->is_staros = frame->header.is_staros;
    decode_group(decoder, pfcp_message_fields[frame->header.type], false, frame->ies, message);
    if (decoder->is_staros)
        staros_decode(decoder, frame, message);
    /* A heartbeat is answered whatever its fault (7.6.7), and a stamp read as 0 would pass for a restart. */
    if (message->recovery_time.empty || decoder->refusal.offending_ie == PFCP_IE_RECOVERY_TIME_STAMP)
        message->recovery_time = (pfcp_number){0};
    return !decoder->refusal.cause;
}

static struct pfcp_refusal peek(const struct pfcp_frame *frame, uint16_t type, void *value)
{
    struct pfcp_decoder decoder = {0};
    struct reader reader = reader_of(frame->ies);
    struct ie ie = {0};

    memset(value, 0, pfcp_value_codecs[type].size);
    while (next_ie(&reader, &ie)) {
        if (ie.type == type) {
            decode_plain(&decoder, ie, value);
            return decoder.refusal;
        }
    }
    refuse(&decoder, reader.failed ? PFCP_INVALID_LENGTH : PFCP_MANDATORY_IE_MISSING,
           reader.failed ? ie.type : type);
    return decoder.refusal;
}

struct pfcp_refusal pfcp_peek_node_id(const struct pfcp_frame *frame, struct pfcp_node_id *node_id)
{
    return peek(frame, PFCP_IE_NODE_ID, node_id);
}

uint64_t pfcp_peek_seid(const struct pfcp_frame *frame)
{
    struct pfcp_fseid fseid;

    return peek(frame, PFCP_IE_F_SEID, &fseid).cause ? 0 : fseid.seid;
}

pfcp_number pfcp_peek_recovery_time(const struct pfcp_frame *frame)
{
    pfcp_number stamp = {0};

    stamp.present = !peek(frame, PFCP_IE_RECOVERY_TIME_STAMP, &stamp.value).cause;
    return stamp;
}

static void close_length(struct writer *writer, size_t start)
{
    write_uint_at(writer, start + LENGTH_OFFSET, writer->length - start - LENGTH_START, 2);
}

// NOLINTNEXTLINE(misc-no-recursion): bounded by the tables
static void encode_group(struct writer *writer, const struct pfcp_field *fields, const uint8_t *owner)
{
    for (const struct pfcp_field *field = fields; field->type; field++) {
        const struct one *one = (const struct one *)(owner + field->offset);
        const struct many *list = (const struct many *)one;
        if (field->presence == PFCP_REFUSED || !one->present)
            continue;
        const struct pfcp_value_codec *codec = &pfcp_value_codecs[field->type];
        const uint8_t *values = field->repeats ? list->items : owner + field->value_offset;
        size_t count = field->repeats ? list->count : !one->empty;
        /* With no value, it goes once, with null length. */
        for (size_t i = 0; i < MAX(count, 1); i++) {
            size_t start = writer->length;
            write_u16(writer, field->type);
            write_u16(writer, 0);
            if (count > 0 && field->members)
                encode_group(writer, field->members, values + i * field->value_size);
            else if (count > 0)
                codec->write(writer, values + i * field->value_size, codec->width);
            close_length(writer, start);
        }
    }
}

static bool encode_ies(struct writer *writer, const struct pfcp_message *message, size_t header_start)
{
    encode_group(writer, pfcp_message_fields[message->header.type], (const uint8_t *)message);
    close_length(writer, header_start);
    return !writer->failed;
}

bool pfcp_encode(struct writer *writer, const struct pfcp_message *message)
{
    size_t start = writer->length;
    bool has_seid = pfcp_is_session_message(message->header.type);

    write_u8(writer, VERSION << VERSION_SHIFT | (has_seid ? FLAG_SEID : 0));
    write_u8(writer, message->header.type);
    write_u16(writer, 0);
    if (has_seid)
        write_u64(writer, message->header.seid);
    write_u32(writer, message->header.sequence << 8);
    return encode_ies(writer, message, start);
}

bool pfcp_encode_more(struct writer *writer, const struct pfcp_message *more)
{
    return encode_ies(writer, more, 0);
}

void pfcp_set_sequence(struct writer *encoded, uint32_t sequence)
{
    write_uint_at(encoded, LENGTH_START + (encoded->data[0] & FLAG_SEID ? sizeof(uint64_t) : 0), sequence, 3);
}

void pfcp_set_seid(struct writer *encoded, uint64_t seid)
{
    write_uint_at(encoded, LENGTH_START, seid, sizeof seid);
}

void pfcp_set_priority(struct writer *encoded, unsigned priority)
{
    if (!(encoded->data[0] & FLAG_SEID))
        return;
    write_uint_at(encoded, 0, encoded->data[0] | FLAG_PRIORITY, 1);
    write_uint_at(encoded, PRIORITY_OFFSET, priority << PRIORITY_SHIFT, 1);
}

void pfcp_set_cause(struct pfcp_message *response, struct pfcp_refusal refusal)
{
    response->cause = (pfcp_number)PFCP_IS(refusal.cause ? refusal.cause : PFCP_ACCEPTED);
    response->offending_ie =
        (pfcp_number){.present = refusal.offending_ie != 0, .value = refusal.offending_ie};
    response->failed_rule.present = refusal.has_rule;
    response->failed_rule.value = refusal.rule;
}
