/* A value of a common type is printed from its field, which has the defaults that checks have worked out. Any
 * other is printed as it was written. */
#include "core/config_describe.h"

#include "core/config.h"
#include "core/document.h"
#include "core/quantity.h"
#include "core/text.h"

/* By name, so that a new secret is hidden without anybody having to think of it. */
static bool is_secret(const struct schema_key *key)
{
    static const char *const names[] = {"key", "psk", "secret", "password", "community"};

    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (strcmp(key->name, names[i]) == 0)
            return true;
    return false;
}

static uint64_t number_in(const void *field, size_t size)
{
    uint64_t number = 0;

    memcpy((char *)&number + (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? sizeof number - size : 0), field,
           size);
    return number;
}

static json_t *pair_json(const struct address_pair *pair)
{
    if (address_is_set(pair->v4) && address_is_set(pair->v6))
        return json_pack("[oo]", json_address(pair->v4), json_address(pair->v6));
    return json_address(address_is_set(pair->v4) ? pair->v4 : pair->v6);
}

static json_t *quantity_json(const struct schema *schema, uint64_t number)
{
    if (number == 0 && schema->may_be_off)
        return json_string("off");
    if (number < schema->min)
        return json_null();
    if (schema->parse == schema_parse_number)
        return json_count(number);
    return json_string((schema->parse == schema_parse_size ? size_text : duration_text)(number).text);
}

/* NULL if the type is not a common one. */
static json_t *field_json(const struct schema *schema, const void *field, size_t size)
{
    schema_parser *parse = schema->parse;

    if (parse == schema_parse_number || parse == schema_parse_duration || parse == schema_parse_size)
        return quantity_json(schema, number_in(field, size));
    if (parse == schema_parse_enum)
        return json_string(schema->words[number_in(field, size)]);
    if (parse == schema_parse_bool)
        return json_boolean(number_in(field, size));
    if (parse == schema_parse_string || parse == config_parse_name || parse == config_parse_device)
        return json_text(field);
    if (parse == schema_parse_address || parse == config_parse_unicast)
        return json_address(*(const struct address *)field);
    if (parse == schema_parse_prefix)
        return json_string(prefix_text(*(const struct prefix *)field).text);
    return parse == config_parse_addresses ? pair_json(field) : NULL;
}

static json_t *text_json(struct bytes text)
{
    char escaped[1024];

    return json_text(text_escape(text, escaped, sizeof escaped));
}

/* A server's address may start with USER:PASSWORD@. */
static json_t *server_json(const struct document_node *node)
{
    const uint8_t *at =
        node && node->text.length > 0 ? memrchr(node->text.data, '@', node->text.length) : NULL;
    char rest[512];

    if (!at)
        return node ? text_json(node->text) : json_null();
    text_escape((struct bytes){at, node->text.length - (size_t)(at - node->text.data)}, rest, sizeof rest);
    return json_sprintf(CONFIG_HIDDEN "%s", rest);
}

static json_t *written_json(const struct document_node *node, const char *fallback)
{
    if (!node)
        return json_text(fallback ? fallback : "");
    if (node->kind != DOCUMENT_LIST)
        return text_json(node->text);
    json_t *list = json_array();
    for (const struct document_node *item = node->first; item; item = item->next)
        json_array_append_new(list, text_json(item->text));
    return list;
}

// NOLINTBEGIN(misc-no-recursion): as deep as the tables are
static json_t *value_json(const struct schema_key *key, const void *field, struct schema_place place)
{
    const struct schema *schema = key->schema;

    if (schema->keys)
        return config_describe(schema, field, place);
    if (!schema->item) {
        json_t *known = field_json(schema, field, key->size);
        return known ? known : written_json(place.node, key->fallback);
    }
    const ARRAY(const char) __attribute__((may_alias)) *array = field;
    struct schema_key item = {.schema = schema->item, .size = schema->item_size};
    json_t *list = json_array();
    /*
     * A check may have added entries that no key made. Only the first default is one that could be written.
     */
    uint32_t written = place.node && place.node->kind == DOCUMENT_LIST ? MAX(place.node->count, 1) : 1;
    for (uint32_t i = 0; i < MIN(array->count, written); i++)
        json_array_append_new(list, value_json(&item, array->items + i * item.size, schema_item(place, i)));
    return list;
}

json_t *config_describe(const struct schema *schema, const void *value, struct schema_place place)
{
    json_t *map = json_object();

    for (const struct schema_key *key = schema->keys; key->name; key++) {
        struct schema_place at = schema_at(place, key->name);
        if (is_secret(key))
            json_object_set_new(map, key->name, json_text(at.node || key->fallback ? CONFIG_HIDDEN : ""));
        else if (strcmp(key->name, "redis") == 0)
            json_object_set_new(map, key->name, server_json(at.node));
        else
            json_object_set_new(map, key->name, value_json(key, (const char *)value + key->offset, at));
    }
    return map;
}
// NOLINTEND(misc-no-recursion)
