/* Reading and printing a private IE by its layout. */
#include <ctype.h>
#include <stdlib.h>

#include "core/memory.h"
#include "core/text.h"
#include "pfcp/staros.h"

enum {
    MAX_DEPTH = 3
};

bool staros_next_ie(struct reader *group, struct staros_ie *ie)
{
    if (group->left == 0)
        return false;
    ie->type = read_u16(group);
    ie->value = read_bytes(group, read_u16(group));
    return !group->failed;
}

struct bytes staros_find(struct bytes group, unsigned type)
{
    struct reader reader = reader_of(group);

    for (struct staros_ie ie; staros_next_ie(&reader, &ie);)
        if (ie.type == type)
            return ie.value;
    return (struct bytes){0};
}

static struct bytes read_group(struct reader *reader)
{
    struct reader start = *reader;

    for (struct staros_ie ie; staros_next_ie(reader, &ie);)
        reader->failed |= ie.type == 0;
    return read_rest(&start);
}

static struct bytes read_digits(struct reader *reader, size_t room)
{
    size_t length = read_u8(reader);
    struct bytes all = read_bytes(reader, room ? room : length);

    reader->failed |= length > all.length;
    return (struct bytes){all.data, MIN(length, all.length)};
}

static uint64_t read_number(struct reader *reader, size_t octets)
{
    reader->failed |= octets == 0 || octets > sizeof(uint64_t);
    return read_uint(reader, MIN(octets, sizeof(uint64_t)));
}

static struct staros_item read_field(struct reader *reader, const struct staros_field *field, size_t whole)
{
    struct staros_item item = {.field = field};
    struct reader ahead = *reader;

    switch (field->kind) {
    case STAROS_HALF:
        item.number = read_number(reader, whole / 2);
        break;
    case STAROS_BITS:
    case STAROS_LAST_BITS:
        item.number = (read_u8(field->kind == STAROS_BITS ? &ahead : reader) & field->size) >>
                      __builtin_ctz(field->size);
        break;
    case STAROS_TEXT:
    case STAROS_OCTETS:
        item.bytes = field->size ? read_bytes(reader, read_uint(reader, field->size)) : read_rest(reader);
        break;
    case STAROS_BLOCK:
    case STAROS_ADDRESS:
        item.bytes = read_bytes(reader, field->size);
        break;
    case STAROS_DIGITS:
        item.bytes = read_digits(reader, field->size);
        break;
    case STAROS_GROUP:
        item.bytes = read_group(reader);
        break;
    case STAROS_REPEAT:
        break;
    default:
        item.number = read_number(reader, field->size ? field->size : reader->left);
    }
    return item;
}

/* Returns how many octets are left over, or SIZE_MAX if there are too few. */
static size_t read_layout(const struct staros_layout *layout, struct bytes value, struct staros_value *out)
{
    struct reader reader = reader_of(value);
    const struct staros_field *repeat = NULL;
    uint64_t flags = 0;
    bool is_fixed = false;

    out->count = 0;
    for (const struct staros_field *field = layout->fields; field->name && !reader.failed;) {
        bool is_there = !field->flag || flags & field->flag;
        struct staros_item item =
            is_there || is_fixed ? read_field(&reader, field, value.length) : (struct staros_item){0};
        if (field->kind == STAROS_FLAGS || field->kind == STAROS_FIXED_FLAGS) {
            flags = item.number;
            is_fixed = field->kind == STAROS_FIXED_FLAGS;
        } else if (is_there && out->count == COUNT_OF(out->items)) {
            return SIZE_MAX;
        } else if (is_there) {
            out->items[out->count++] = item;
        }
        repeat = field->kind == STAROS_REPEAT ? field : repeat;
        field = !field[1].name && repeat && reader.left > 0 ? repeat : field + 1;
    }
    return reader.failed ? SIZE_MAX : reader.left;
}

/* The layout that fits best: a later release may have added octets. */
bool staros_read(unsigned type, struct bytes value, struct staros_value *out)
{
    const struct staros_layout *best = NULL;
    size_t fewest = SIZE_MAX;

    for (const struct staros_layout *layout = staros_layout_of(type); layout && layout->type == type;
         layout++) {
        size_t left = read_layout(layout, value, out);
        if (left == 0)
            return true;
        best = left < fewest ? layout : best;
        fewest = MIN(fewest, left);
    }
    out->count = 0;
    return best && read_layout(best, value, out) != SIZE_MAX;
}

struct staros_item staros_get(const struct staros_value *value, const char *name)
{
    for (unsigned i = 0; i < value->count; i++)
        if (strcmp(value->items[i].field->name, name) == 0)
            return value->items[i];
    return (struct staros_item){0};
}

struct staros_item staros_field_of(unsigned type, struct bytes value, const char *name)
{
    struct staros_value fields;

    return value.length > 0 && staros_read(type, value, &fields) ? staros_get(&fields, name)
                                                                 : (struct staros_item){0};
}

struct bytes staros_name(struct bytes value)
{
    return value.length > 0 ? text_cut(&value, '\0') : value;
}

static bool is_ascii_digits(struct bytes digits)
{
    for (size_t i = 0; i < digits.length; i++)
        if (!isdigit(digits.data[i]))
            return false;
    return true;
}

static unsigned half_octet(struct bytes bytes, size_t index)
{
    return bytes.data[index / 2] >> 4 * (index % 2) & 0x0f;
}

void staros_digits(struct bytes digits, char *out, size_t size)
{
    bool is_ascii = is_ascii_digits(digits);
    size_t count = 0;

    for (; count < digits.length * (is_ascii ? 1 : 2) && count < size - 1; count++) {
        unsigned digit = is_ascii ? digits.data[count] - (unsigned)'0' : half_octet(digits, count);
        if (digit > 9)
            break;
        out[count] = (char)('0' + digit);
    }
    out[count] = '\0';
}

void staros_plmn(struct bytes plmn, char out[7])
{
    static const uint8_t order[] = {0, 1, 2, 4, 5, 3};
    size_t count = 0;

    if (plmn.length != 3) {
        staros_digits(staros_name(plmn), out, sizeof order + 1);
        count = strlen(out);
    }
    for (; plmn.length == 3 && count < sizeof order && half_octet(plmn, order[count]) <= 9; count++)
        out[count] = (char)('0' + half_octet(plmn, order[count]));
    out[count >= 5 ? count : 0] = '\0';
}

static struct address address_of(struct bytes octets)
{
    struct reader reader = reader_of(octets);

    return octets.length == 4 ? read_address_v4(&reader)
           : octets.length    ? read_address_v6(&reader)
                              : (struct address){0};
}

struct address_pair staros_next_hop(unsigned type, struct bytes value)
{
    struct bytes group = staros_field_of(type, value, "ies").bytes;

    if (group.length > 0) {
        type = STAROS_NEXT_HOP_IP;
        value = staros_find(group, type);
    }
    return (struct address_pair){address_of(staros_field_of(type, value, "ipv4").bytes),
                                 address_of(staros_field_of(type, value, "ipv6").bytes)};
}

static json_t *text_json(struct bytes bytes, bool as_hex)
{
    char *text = allocate(4 * bytes.length + 1);

    for (size_t i = 0; as_hex && i < bytes.length; i++)
        snprintf(text + 2 * i, 3, "%02x", bytes.data[i]);
    if (!as_hex && bytes.length > 0)
        text_escape(staros_name(bytes), text, 4 * bytes.length + 1);
    json_t *json = json_string(text);
    free(text);
    return json;
}

// NOLINTBEGIN(misc-no-recursion): bounded by MAX_DEPTH
static json_t *ie_json(unsigned type, struct bytes value, unsigned depth);

static json_t *item_json(const struct staros_item *item, unsigned depth)
{
    struct reader group = reader_of(item->bytes);
    char digits[64];
    json_t *list;

    switch (item->field->kind) {
    case STAROS_TEXT:
    case STAROS_OCTETS:
    case STAROS_BLOCK:
        return text_json(item->bytes, item->field->kind != STAROS_TEXT);
    case STAROS_DIGITS:
        staros_digits(item->bytes, digits, sizeof digits);
        return json_string(digits);
    case STAROS_ADDRESS:
        return json_address(address_of(item->bytes));
    case STAROS_GROUP:
        list = json_array();
        for (struct staros_ie ie; staros_next_ie(&group, &ie);)
            json_array_append_new(list, ie_json(ie.type, ie.value, depth + 1));
        return list;
    default:
        return json_count(item->number);
    }
}

static json_t *fields_json(const struct staros_value *fields, unsigned depth)
{
    json_t *all = json_object(), *current = all;

    for (const struct staros_item *item = fields->items; item < fields->items + fields->count; item++) {
        const char *name = item->field->name;
        if (item->field->kind != STAROS_REPEAT) {
            json_object_set_new(current, name, item_json(item, depth));
            continue;
        }
        if (current == all)
            json_object_set_new(all, name, json_array());
        current = json_object();
        json_array_append_new(json_object_get(all, name), current);
    }
    return all;
}

static json_t *ie_json(unsigned type, struct bytes value, unsigned depth)
{
    const struct staros_layout *layout = staros_layout_of(type);
    struct staros_value fields;
    bool is_read = depth < MAX_DEPTH && staros_read(type, value, &fields);

    return JSON_FIELDS(
        {"ie", json_count(type)}, {"name", json_text(layout ? layout->name : "")},
        {"value", is_read ? fields_json(&fields, depth) : JSON_FIELDS({"octets", text_json(value, true)})});
}
// NOLINTEND(misc-no-recursion)

json_t *staros_json(unsigned type, struct bytes value)
{
    return ie_json(type, value, 0);
}
