/* Finding the private IEs of a message, and writing the private answers. */
#include "pfcp/staros.h"
#include "pfcp/tables.h"

enum {
    VERSION_1 = 1 << 5,
    FLAG_SEID = 1 << 0,
    LENGTH_OFFSET = 2,
    LENGTH_START = 4,
    MAX_DEPTH = 3,
    MAX_COPIES = 200, /* what an owner's number has room for */
};

/* The groups that private IEs are looked for in. One with no ID belongs to the rule around it. */
static const struct group {
    uint16_t type, id_type;
    uint8_t owner;
} groups[] = {
    {PFCP_IE_CREATE_PDR, PFCP_IE_PDR_ID, STAROS_OF_PDR},
    {PFCP_IE_UPDATE_PDR, PFCP_IE_PDR_ID, STAROS_OF_PDR},
    {PFCP_IE_CREATE_FAR, PFCP_IE_FAR_ID, STAROS_OF_FAR},
    {PFCP_IE_UPDATE_FAR, PFCP_IE_FAR_ID, STAROS_OF_FAR},
    {PFCP_IE_CREATE_QER, PFCP_IE_QER_ID, STAROS_OF_QER},
    {PFCP_IE_UPDATE_QER, PFCP_IE_QER_ID, STAROS_OF_QER},
    {PFCP_IE_CREATE_URR, PFCP_IE_URR_ID, STAROS_OF_URR},
    {PFCP_IE_UPDATE_URR, PFCP_IE_URR_ID, STAROS_OF_URR},
    {PFCP_IE_QUERY_URR, PFCP_IE_URR_ID, STAROS_OF_URR},
    {PFCP_IE_DUPLICATING_PARAMETERS, 0, STAROS_OF_COPY},
    {PFCP_IE_UPDATE_DUPLICATING_PARAMETERS, 0, STAROS_OF_COPY},
    {PFCP_IE_PDI, 0, 0},
    {PFCP_IE_FORWARDING_PARAMETERS, 0, 0},
    {PFCP_IE_UPDATE_FORWARDING_PARAMETERS, 0, 0},
    {PFCP_IE_CREATE_TRAFFIC_ENDPOINT, PFCP_IE_TRAFFIC_ENDPOINT_ID, STAROS_OF_ENDPOINT},
    {PFCP_IE_UPDATE_TRAFFIC_ENDPOINT, PFCP_IE_TRAFFIC_ENDPOINT_ID, STAROS_OF_ENDPOINT},
};

static const struct group *group_of(unsigned type)
{
    for (size_t i = 0; i < COUNT_OF(groups); i++)
        if (groups[i].type == type)
            return &groups[i];
    return NULL;
}

static struct staros_ie owner_within(struct staros_ie ie, const struct group *group, unsigned *copies)
{
    if (group->id_type) {
        struct reader id = reader_of(staros_find(ie.value, group->id_type));
        ie.id = (uint32_t)read_uint(&id, pfcp_value_codecs[group->id_type].width / 8);
        ie.owner = group->owner;
    } else if (group->owner == STAROS_OF_COPY) {
        ie.owner = (uint8_t)(STAROS_OF_COPY + MIN(*copies, MAX_COPIES));
        ++*copies;
    }
    return ie;
}

/* `ie` is the group, with the owner of what is in it. With no `items` in the list, it only counts. */
// NOLINTNEXTLINE(misc-no-recursion): bounded by MAX_DEPTH
static void collect(struct staros_ie ie, unsigned depth, pfcp_private_ies *list)
{
    struct reader reader = reader_of(ie.value);

    for (unsigned copies = 0; staros_next_ie(&reader, &ie);) {
        const struct group *group = depth < MAX_DEPTH ? group_of(ie.type) : NULL;
        if (group)
            collect(owner_within(ie, group, &copies), depth + 1, list);
        if (!staros_layout_of(ie.type))
            continue;
        /* The guide gives an endpoint nothing else of its own. */
        bool is_of_session = ie.owner == STAROS_OF_ENDPOINT && ie.type != STAROS_BEARER_INFO;
        if (list->items)
            list->items[list->count] =
                is_of_session ? (struct staros_ie){.type = ie.type, .value = ie.value} : ie;
        list->count++;
    }
}

void staros_decode(struct pfcp_decoder *decoder, const struct pfcp_frame *frame, struct pfcp_message *message)
{
    const struct staros_ie whole = {.value = frame->ies};
    pfcp_private_ies *list = &message->private_ies, counted = {0};
    struct staros_value fields;

    collect(whole, 0, &counted);
    if (decoder->refusal.cause || counted.count == 0)
        return;
    list->items = arena_take(decoder->arena, counted.count, sizeof *list->items);
    if (!list->items) {
        decoder->refusal.cause = PFCP_NO_RESOURCES;
        return;
    }
    collect(whole, 0, list);
    FOR_EACH (ie, *list)
        if (!decoder->refusal.cause && ie->value.length > 0 &&
            staros_layout_of(ie->type)->use == STAROS_ENFORCED && !staros_read(ie->type, ie->value, &fields))
            decoder->refusal = (struct pfcp_refusal){.cause = PFCP_INVALID_LENGTH, .offending_ie = ie->type};
}

bool staros_message_imsi(const struct pfcp_message *message, char imsi[PFCP_IMSI_SIZE])
{
    FOR_EACH (ie, message->private_ies) {
        struct bytes digits = ie->type == STAROS_SUBSCRIBER_INFO
                                  ? staros_field_of(ie->type, ie->value, "imsi").bytes
                                  : (struct bytes){0};
        if (digits.length > 0) {
            staros_digits(digits, imsi, PFCP_IMSI_SIZE);
            return true;
        }
    }
    if (message->user_id.present)
        pfcp_user_imsi(message->user_id.value, imsi);
    return message->user_id.present;
}

bool staros_names_session(const struct pfcp_frame *frame)
{
    return frame->whole.data[0] & FLAG_SEID;
}

void staros_write_ie(struct writer *writer, uint16_t type, struct bytes value)
{
    write_u16(writer, type);
    write_uint(writer, value.length, 2);
    write_bytes(writer, value);
    write_uint_at(writer, LENGTH_OFFSET, writer->length - LENGTH_START, 2);
}

/* The guide's cause is 1 for success and 0 for failure. */
void staros_write_answer(struct writer *writer, const struct pfcp_frame *request, uint64_t seid,
                         bool succeeded)
{
    struct bytes correlation = staros_find(request->ies, STAROS_CORRELATION_ID);
    bool has_seid = staros_names_session(request);

    write_u8(writer, VERSION_1 | (has_seid ? FLAG_SEID : 0));
    write_u8(writer, request->header.type + 1);
    write_u16(writer, 0);
    if (has_seid)
        write_u64(writer, seid);
    write_u32(writer, request->header.sequence << 8);
    staros_write_ie(writer, PFCP_IE_CAUSE, (struct bytes){&(uint8_t){succeeded}, 1});
    if (correlation.length > 0 && correlation.length <= sizeof(uint64_t))
        staros_write_ie(writer, STAROS_CORRELATION_ID, correlation);
}
