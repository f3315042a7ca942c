#include "core/address.h"
#include "core/image_wire.h"
#include "core/list.h"

/* The fields of one struct, and the next of them. Its tag is 0 after the last. */
struct cursor {
    struct reader reader;
    uint64_t tag, number;
    struct bytes bytes;
    bool is_delimited;
};

static uint64_t read_varint(struct reader *reader)
{
    uint64_t value = 0;

    for (unsigned shift = 0; shift < 64 && reader->left > 0; shift += 7) {
        uint8_t octet = *read_bytes(reader, 1).data;
        value |= (uint64_t)(octet & ~VARINT_MORE) << shift;
        if (!(octet & VARINT_MORE))
            return value;
    }
    reader->failed = true;
    return 0;
}

static void advance(struct cursor *cursor)
{
    struct reader *reader = &cursor->reader;

    cursor->tag = 0;
    if (reader->left == 0)
        return;
    uint64_t key = read_varint(reader);
    unsigned wire_type = key & ((1 << WIRE_TYPE_BITS) - 1);
    cursor->number = read_varint(reader);
    cursor->is_delimited = wire_type == WIRE_DELIMITED;
    if (cursor->is_delimited)
        cursor->bytes = read_bytes(reader, cursor->number);
    reader->failed |= (wire_type != WIRE_VARINT && !cursor->is_delimited) || key >> WIRE_TYPE_BITS == 0;
    cursor->tag = reader->failed ? 0 : key >> WIRE_TYPE_BITS;
}

static bool read_number(const struct image_field *field, uint64_t number, void *member,
                        const struct image_context *context)
{
    uint64_t widest = field->kind == IMAGE_FLAG ? 1 : UINT64_MAX >> (64 - 8 * field->size);

    if (number > (field->max ? field->max : widest))
        return false;
    if (field->kind == IMAGE_SIGNED)
        number = number >> 1 ^ -(number & 1);
    else if (field->kind == IMAGE_INSTANT)
        number = instant_moved(number, context->wall, context->now);
    else if (field->kind == IMAGE_WINDOW)
        number = window_moved(number, context->wall, context->now);
    member_store(member, field->size, number);
    return true;
}

static bool read_string(const struct image_field *field, struct bytes bytes, void *member,
                        const struct image_context *context)
{
    struct reader reader = reader_of(bytes);
    uint64_t number = field->absent;

    switch (field->kind) {
    case IMAGE_ADDRESS:
        *(struct address *)member = bytes.length == 4 ? read_address_v4(&reader) : read_address_v6(&reader);
        return bytes.length == 0 || bytes.length == 4 || bytes.length == 16;
    case IMAGE_BYTES:
        *(struct bytes *)member = bytes;
        return true;
    case IMAGE_NAME:
        if (bytes.length > 0 && !field->names->number_of(context->config, bytes, &number, context->error))
            return false;
        member_store(member, field->size, number);
        return true;
    default:
        if (bytes.length + (field->kind == IMAGE_TEXT) > field->size)
            return false;
        read_into(&reader, memset(member, 0, field->size), bytes.length);
        return true;
    }
}

static uint64_t count_items(struct cursor cursor, uint64_t tag)
{
    uint64_t count = 0;

    for (; cursor.tag == tag; advance(&cursor))
        count++;
    return count;
}

static size_t item_size(const struct image_field *items)
{
    size_t size = items->form->size;

    for (const struct image_field *field = items->form->fields; items->kind == IMAGE_LIST && field->tag;
         field++)
        size += field->kind == IMAGE_TAIL ? field->form->size : 0;
    return items->kind == IMAGE_LIST ? (size + sizeof(uint64_t) - 1) & -sizeof(uint64_t) : size;
}

/* Gives the member `count` zeroed items, or checks that it has as many. */
static bool place_items(const struct image_field *field, uint64_t count, char *value, char **items,
                        const struct image_context *context)
{
    char *member = value + field->offset;

    if (field->kind == IMAGE_TAIL) {
        *items = member;
        value[field->count_offset] = count == 1;
        return count <= 1;
    }
    if (context->is_running_part) {
        *items = member_pointer(member);
        return count == (field->kind == IMAGE_ARRAY
                             ? member_load(value + field->count_offset, field->count_size)
                             : *items != NULL);
    }
    uint64_t most = field->kind == IMAGE_POINTER ? 1 : field->max ? field->max : UINT32_MAX;
    *items = count > 0 && count <= most ? arena_take(context->arena, count, item_size(field)) : NULL;
    if (count > 0 && !*items)
        return false;
    if (field->kind == IMAGE_LIST) {
        *(struct list *)member = (struct list){0};
        for (uint64_t i = 0; i < count; i++)
            list_append((struct list *)member,
                        (struct list_link *)(*items + i * item_size(field) + field->form->link_offset));
        return true;
    }
    memcpy(member, items, sizeof *items);
    if (field->kind == IMAGE_POINTER)
        return true;
    member_store(value + field->count_offset, field->count_size, count);
    return member_load(value + field->count_offset, field->count_size) == count;
}

// NOLINTBEGIN(misc-no-recursion): as deep as the forms are nested

static bool read_struct(struct bytes image, const struct image_form *form, void *value,
                        const struct image_context *context);

static bool read_items(struct cursor *cursor, const struct image_field *field, char *value,
                       const struct image_context *context)
{
    char *item;

    if (!place_items(field, count_items(*cursor, field->tag), value, &item, context))
        return false;
    for (; cursor->tag == field->tag; advance(cursor), item += item_size(field))
        if (!cursor->is_delimited || !read_struct(cursor->bytes, field->form, item, context))
            return false;
    return true;
}

static bool read_field(struct cursor *cursor, const struct image_field *field, char *value,
                       const struct image_context *context)
{
    char *member = value + field->offset;
    bool is_present = cursor->tag == field->tag;

    if (field->kind <= IMAGE_WINDOW && !is_present) {
        member_store(member, field->size, field->absent);
        return true;
    }
    if (field->kind == IMAGE_IGNORED) {
        while (cursor->tag == field->tag)
            advance(cursor);
        return true;
    }
    if (field->kind > IMAGE_STRUCT)
        return read_items(cursor, field, value, context);
    struct bytes bytes = is_present ? cursor->bytes : (struct bytes){0};
    uint64_t number = cursor->number;
    if (is_present && cursor->is_delimited != (field->kind > IMAGE_WINDOW))
        return false;
    if (is_present)
        advance(cursor);
    if (field->kind == IMAGE_STRUCT)
        return read_struct(bytes, field->form, member, context);
    return field->kind <= IMAGE_WINDOW ? read_number(field, number, member, context)
                                       : read_string(field, bytes, member, context);
}

static bool read_struct(struct bytes image, const struct image_form *form, void *value,
                        const struct image_context *context)
{
    struct cursor cursor = {.reader = reader_of(image)};
    const struct image_field *field = form->fields;

    if (form->rare_size > 0 && !context->is_running_part) {
        void *rare = arena_take(context->arena, 1, form->rare_size);
        if (!rare)
            return error_set(context->error, "it is too large (in a %s)", form->name);
        memcpy((char *)value + form->rare_offset, &rare, sizeof rare);
    }
    advance(&cursor);
    for (; field->tag; field++) {
        bool is_read = field->runs || !context->is_running_part || field->kind == IMAGE_IGNORED;
        if (is_read && !read_field(&cursor, field, holder_of(form, field, value), context))
            break;
    }
    if (!field->tag && cursor.tag == 0 && !cursor.reader.failed)
        return true;
    if (context->error->text[0])
        return false;
    if (!field->tag && cursor.tag > field[-1].tag)
        return error_set(context->error, "a newer release of Ringway wrote it (%s has a field %llu)",
                         form->name, (unsigned long long)cursor.tag);
    return error_set(context->error, "it is damaged (in a %s)", form->name);
}

// NOLINTEND(misc-no-recursion)

bool image_read(struct bytes image, const struct image_form *form, void *value,
                const struct image_context *context)
{
    context->error->text[0] = '\0';
    return read_struct(image, form, value, context);
}
