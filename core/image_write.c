#include "core/address.h"
#include "core/image_wire.h"
#include "core/list.h"

static size_t spell_varint(uint8_t *out, uint64_t value)
{
    size_t length = 0;

    for (; value >= VARINT_MORE; value >>= 7)
        out[length++] = (uint8_t)value | VARINT_MORE;
    out[length++] = (uint8_t)value;
    return length;
}

/* A field's key, and the number that follows it: its value, or its length. */
static void write_head(struct writer *writer, unsigned tag, unsigned wire_type, uint64_t number)
{
    if (writer->capacity - writer->length < 2 * (size_t)VARINT_MAX_SIZE) {
        writer->failed = true;
        return;
    }
    uint8_t *next = writer->data + writer->length;
    next += spell_varint(next, tag << WIRE_TYPE_BITS | wire_type);
    next += spell_varint(next, number);
    writer->length = (size_t)(next - writer->data);
}

static void write_delimited(struct writer *writer, unsigned tag, struct bytes bytes)
{
    if (bytes.length == 0)
        return;
    write_head(writer, tag, WIRE_DELIMITED, bytes.length);
    write_bytes(writer, bytes);
}

/* The body was written at `start`, after one octet for its length. */
static void set_length(struct writer *writer, size_t start)
{
    uint8_t spelled[VARINT_MAX_SIZE];
    size_t length = writer->length - start;

    if (length < VARINT_MORE && !writer->failed) {
        writer->data[start - 1] = (uint8_t)length;
        return;
    }
    size_t size = spell_varint(spelled, length);
    write_from(writer, spelled, size - 1);
    if (writer->failed)
        return;
    memmove(writer->data + start + size - 1, writer->data + start, length);
    memcpy(writer->data + start - 1, spelled, size);
}

// NOLINTBEGIN(misc-no-recursion): as deep as the forms are nested

/* False if it has no field. */
static bool write_nested(struct writer *writer, uint8_t tag, const struct image_form *form, const void *value,
                         const struct image_context *context)
{
    write_head(writer, tag, WIRE_DELIMITED, 0);
    size_t start = writer->length;
    image_write(writer, form, value, context);
    set_length(writer, start);
    return writer->length > start;
}

void image_write_item(struct writer *writer, uint8_t tag, const struct image_form *form, const void *value,
                      const struct image_context *context)
{
    write_nested(writer, tag, form, value, context);
}

static void write_structs(struct writer *writer, const struct image_field *field, const char *value,
                          const struct image_context *context)
{
    const struct image_form *form = field->form;
    const char *member = value + field->offset;
    size_t before = writer->length;

    if (field->kind == IMAGE_STRUCT) {
        if (!write_nested(writer, field->tag, form, member, context))
            writer->length = before;
    } else if (field->kind == IMAGE_TAIL) {
        if (value[field->count_offset])
            write_nested(writer, field->tag, form, member, context);
    } else if (field->kind == IMAGE_LIST) {
        for (const struct list_link *link = ((const struct list *)member)->first; link; link = link->next)
            write_nested(writer, field->tag, form, (const char *)link - form->link_offset, context);
    } else {
        const char *items = member_pointer(member);
        uint64_t count = field->kind == IMAGE_ARRAY
                             ? member_load(value + field->count_offset, field->count_size)
                             : items != NULL;
        for (uint64_t i = 0; i < count; i++)
            write_nested(writer, field->tag, form, items + i * form->size, context);
    }
}

static struct bytes bytes_of_member(const struct image_field *field, const void *member,
                                    const struct config *config)
{
    struct bytes bytes = {member, field->size};

    switch (field->kind) {
    case IMAGE_ADDRESS:
        return address_equal(*(const struct address *)member, (struct address){0}) ? (struct bytes){0}
                                                                                   : address_bytes(member);
    case IMAGE_TEXT:
        return bytes_of_text(member);
    case IMAGE_BYTES:
        return *(const struct bytes *)member;
    case IMAGE_NAME: {
        uint64_t number = member_load(member, field->size);
        return number == field->absent ? (struct bytes){0}
                                       : bytes_of_text(field->names->name_of(config, number));
    }
    default:
        while (bytes.length > 0 && bytes.data[bytes.length - 1] == 0)
            bytes.length--;
        return bytes;
    }
}

static uint64_t stored_number(const struct image_field *field, uint64_t number,
                              const struct image_context *context)
{
    unsigned spare = 64 - 8 * field->size;

    switch (field->kind) {
    case IMAGE_SIGNED: /* zigzag */
        return (uint64_t)((int64_t)(number << spare) >> spare) << 1 ^
               (uint64_t)((int64_t)(number << spare) >> 63);
    case IMAGE_INSTANT:
        return instant_moved(number, context->now, context->wall);
    case IMAGE_WINDOW:
        return window_moved(number, context->now, context->wall);
    default:
        return number;
    }
}

void image_write(struct writer *writer, const struct image_form *form, const void *value,
                 const struct image_context *context)
{
    bool skips = context->is_running_part;

    for (const struct image_field *field = form->fields; field->tag; field++) {
        const char *holder = holder_of(form, field, value);
        if (!holder || (skips && !field->runs))
            continue;
        const char *member = holder + field->offset;
        if (field->kind <= IMAGE_WINDOW) {
            uint64_t number = member_load(member, field->size);
            if (number != field->absent)
                write_head(writer, field->tag, WIRE_VARINT, stored_number(field, number, context));
        } else if (field->kind <= IMAGE_NAME) {
            write_delimited(writer, field->tag, bytes_of_member(field, member, context->config));
        } else if (field->kind <= IMAGE_TAIL) {
            write_structs(writer, field, holder, context);
        }
    }
}

// NOLINTEND(misc-no-recursion)
