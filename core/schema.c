/* The walk over maps and lists. The scalar types are in schema_scalar.c. */
#include "core/schema.h"

#include <stdlib.h>

#include "core/document.h"
#include "core/text.h"
#include "core/text_file.h"

enum {
    SHOWN_SIZE = 64 /* of the user's text in a message */
};

/* The layout of every ARRAY(). */
struct __attribute__((may_alias)) any_array {
    char *items;
    uint32_t count;
};

PRINTF_LIKE(3) static void append(char *text, size_t size, const char *format, ...)
{
    size_t used = strlen(text);
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text + used, size - used, format, arguments);
    va_end(arguments);
}

void schema_list_word(struct error *list, const char *word)
{
    append(list->text, sizeof list->text, "%s%s", list->text[0] ? ", " : "", word);
}

bool schema_fail(struct schema_place place, const char *format, ...)
{
    struct error message;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message.text, sizeof message.text, format, arguments);
    va_end(arguments);
    return text_file_fail(place.error, place.file, place.line, "%s%s%s", place.path,
                          place.path[0] ? ": " : "", message.text);
}

static enum document_kind kind_at(struct schema_place place)
{
    return place.node ? place.node->kind : DOCUMENT_EMPTY;
}

static struct schema_place moved_to(struct schema_place place, const struct document_node *node)
{
    place.node = node;
    place.line = node ? node->line : place.line;
    return place;
}

struct schema_place schema_at(struct schema_place map, const char *key)
{
    const struct document_node *node = kind_at(map) == DOCUMENT_MAP ? map.node->first : NULL;

    while (node && !text_is(node->key, key))
        node = node->next;
    append(map.path, sizeof map.path, "%s%s", map.path[0] ? "." : "", key);
    return moved_to(map, node);
}

static struct schema_place item_at(struct schema_place list, size_t index, const struct document_node *node)
{
    append(list.path, sizeof list.path, "[%zu]", index);
    return moved_to(list, node);
}

struct schema_place schema_item(struct schema_place list, size_t index)
{
    if (kind_at(list) != DOCUMENT_LIST)
        return list;
    const struct document_node *node = list.node->first;
    for (size_t i = 0; node && i < index; i++)
        node = node->next;
    return item_at(list, index, node);
}

static bool parse_text(struct schema_scalar scalar, struct schema_place place)
{
    char shown[SHOWN_SIZE];
    struct error why;

    if ((scalar.schema->may_be_off && text_is(scalar.text, "off")) || scalar.schema->parse(&scalar, &why))
        return true;
    return schema_fail(place, "\"%s\" %s%s", text_escape(scalar.text, shown, sizeof shown), why.text,
                       scalar.schema->may_be_off ? ", or off" : "");
}

static bool read_scalar(const struct schema *schema, void *value, size_t size, struct schema_place place)
{
    if (kind_at(place) == DOCUMENT_SCALAR)
        return parse_text((struct schema_scalar){schema, place.node->text, value, size}, place);
    if (kind_at(place) == DOCUMENT_EMPTY || place.node->count == 0)
        return schema_fail(place, "has no value: give it one, or remove it");
    return schema_fail(place, "takes a single value, not %s",
                       kind_at(place) == DOCUMENT_LIST ? "a list"
                                                       : "keys (quote a value that ends in a colon)");
}

static bool read_scalars(const struct schema *schema, void *value, size_t size, struct schema_place place)
{
    if (!schema->accumulates || kind_at(place) != DOCUMENT_LIST || place.node->count == 0)
        return read_scalar(schema, value, size, place);
    for (const struct document_node *node = place.node->first; node; node = node->next)
        if (!read_scalar(schema, value, size, moved_to(place, node)))
            return false;
    return true;
}

// NOLINTBEGIN(misc-no-recursion): as deep as the tables are
static bool read_value(const struct schema *schema, void *value, size_t size, struct schema_place place);

static bool read_list(const struct schema *schema, struct any_array *array, struct schema_place place)
{
    bool is_lone = kind_at(place) != DOCUMENT_LIST;
    unsigned count = is_lone ? kind_at(place) != DOCUMENT_EMPTY : place.node->count;

    if (count == 0)
        return true;
    if (count > schema->max)
        return schema_fail(place, "has %u entries, and the limit is %u", count, (unsigned)schema->max);
    array->items = calloc(count, schema->item_size);
    if (!array->items)
        return schema_fail(place, "out of memory");
    array->count = count;
    const struct document_node *node = is_lone ? place.node : place.node->first;
    for (unsigned i = 0; i < count; i++, node = node->next)
        if (!read_value(schema->item, array->items + i * schema->item_size, schema->item_size,
                        is_lone ? place : item_at(place, i, node)))
            return false;
    return true;
}

static struct error key_names(const struct schema *map)
{
    struct error list = {""};

    for (const struct schema_key *key = map->keys; key->name; key++)
        schema_list_word(&list, key->name);
    return list;
}

static bool fail_on_unknown_key(const struct schema *map, struct schema_place entry)
{
    struct text_guess guess = {.typed = entry.node->key};
    char shown[SHOWN_SIZE];

    for (const struct schema_key *key = map->keys; key->name; key++)
        text_guess_offer(&guess, key->name);
    text_escape(guess.typed, shown, sizeof shown);
    if (guess.best)
        return text_file_fail(entry.error, entry.file, entry.line,
                              "unknown key \"%s\" (did you mean \"%s\"?)", shown, guess.best);
    return text_file_fail(entry.error, entry.file, entry.line, "unknown key \"%s\" (%s takes: %s)", shown,
                          entry.path[0] ? entry.path : "the top level", key_names(map).text);
}

static bool check_key(const struct schema *map, struct schema_place place, const struct document_node *entry)
{
    const struct schema_key *key = map->keys;

    while (key->name && !text_is(entry->key, key->name))
        key++;
    if (!key->name)
        return fail_on_unknown_key(map, moved_to(place, entry));
    struct schema_place first = schema_at(place, key->name);
    if (first.node != entry)
        return schema_fail(moved_to(first, entry), "duplicate key, first given on line %u", first.line);
    return true;
}

static bool read_key(const struct schema_key *key, char *map, struct schema_place place)
{
    void *field = map + key->offset;

    if (!place.node && key->required)
        return schema_fail(place, "this key is required");
    if (place.node || !key->schema->parse)
        return read_value(key->schema, field, key->size, place);
    return !key->fallback ||
           parse_text((struct schema_scalar){key->schema, bytes_of_text(key->fallback), field, key->size},
                      place);
}

static bool read_map(const struct schema *schema, void *value, struct schema_place place)
{
    char shown[SHOWN_SIZE];

    if (kind_at(place) == DOCUMENT_LIST)
        return schema_fail(place, "expected keys (%s), not a list", key_names(schema).text);
    if (kind_at(place) == DOCUMENT_SCALAR)
        return schema_fail(place, "expected \"key: value\", not \"%s\" (the keys are: %s)",
                           text_escape(place.node->text, shown, sizeof shown), key_names(schema).text);
    for (const struct document_node *entry = place.node ? place.node->first : NULL; entry;
         entry = entry->next)
        if (!check_key(schema, place, entry))
            return false;
    for (const struct schema_key *key = schema->keys; key->name; key++)
        if (key->schema && !read_key(key, value, schema_at(place, key->name)))
            return false;
    return !schema->check || schema->check(value, place);
}

static bool read_value(const struct schema *schema, void *value, size_t size, struct schema_place place)
{
    if (schema->keys)
        return read_map(schema, value, place);
    if (schema->item)
        return read_list(schema, value, place);
    return read_scalars(schema, value, size, place);
}

bool schema_read_at(const struct schema *schema, void *value, size_t size, struct schema_place top)
{
    if (read_value(schema, value, size, moved_to(top, top.node)))
        return true;
    schema_free(schema, value);
    return false;
}

/* Frees the document. */
static bool read_document(const struct schema *schema, void *value, size_t size, struct document *document,
                          struct schema_place top)
{
    bool loaded = schema_read_at(schema, value, size, moved_to(top, &document->root));

    document_free(document);
    return loaded;
}

bool schema_load(const struct schema *schema, void *value, size_t size, const char *path, struct error *error)
{
    struct schema_place top = {.file = path ? path : "defaults", .error = error};
    struct document document = {0};

    memset(value, 0, size);
    return (!path || document_load(&document, path, error)) &&
           read_document(schema, value, size, &document, top);
}

bool schema_read(const struct schema *schema, void *value, size_t size, const char *origin,
                 struct bytes content, struct error *error)
{
    struct document document;

    memset(value, 0, size);
    return document_read(&document, origin, content, error) &&
           read_document(schema, value, size, &document,
                         (struct schema_place){.file = origin, .error = error});
}

void schema_free(const struct schema *schema, void *value)
{
    for (const struct schema_key *key = schema->keys; key && key->name; key++)
        schema_free(key->schema, (char *)value + key->offset);
    if (schema->item) {
        struct any_array *array = value;
        for (uint32_t i = 0; i < array->count; i++)
            schema_free(schema->item, array->items + i * schema->item_size);
        free(array->items);
        *array = (struct any_array){0};
    }
}
// NOLINTEND(misc-no-recursion)
