/*
 * Reads a YAML file into a struct, as tables describe it. Any thread may call.
 *
 *     static const struct schema_key probe_keys[] = {
 *         {SCHEMA_KEY(struct probe, timeout), SCHEMA_DURATION(SECOND, HOUR), .fallback = "5s"},
 *         {SCHEMA_KEY(struct probe, targets), SCHEMA_LIST(struct address, SCHEMA_ADDRESS, 8)},
 *         {0},
 *     };
 *     schema_load(SCHEMA_MAP(probe_keys), &probe, sizeof probe, path, error);
 *
 * Keys and words match in any letter case. A map that is absent or empty has its defaults. A lone value may
 * stand for a list of one. Every error reads "FILE:LINE: key: what is wrong".
 */
#pragma once

#include "core/bytes.h"
#include "core/error.h"

struct document_node;
struct schema;

/* Where a value is in the file, or would be: what an error blames. */
struct schema_place {
    const char *file;
    unsigned line;
    char path[128];                   /* such as "gtpu[1].echo" */
    const struct document_node *node; /* NULL if the file does not have it */
    struct error *error;
};

/* One scalar, and the field that it goes to. */
struct schema_scalar {
    const struct schema *schema;
    struct bytes text;
    void *out;
    size_t size;
};

/* `why` completes a sentence that starts with the quoted text, such as "is not a port". */
typedef bool schema_parser(const struct schema_scalar *scalar, struct error *why);
/* Runs once a map and all within it is read. It may fill in defaults, and fails through schema_fail(). */
typedef bool schema_check(void *value, struct schema_place place);

struct schema_key {
    const char *name; /* NULL ends a table */
    size_t offset, size;
    const struct schema *schema;
    const char *fallback; /* a scalar's default, as a user would write it; without one it is zero */
    bool required;
};

/* A scalar has `parse`, a map has `keys`, and a list has `item`. */
struct schema {
    schema_parser *parse;
    uint64_t min, max;        /* of a quantity; `max` also of a list's length */
    const char *const *words; /* of an enum, in the order of its values */
    bool may_be_off;          /* the word "off" leaves it zero */
    bool accumulates;         /* a list of scalars may stand here, each parsed into the same field */

    const struct schema_key *keys;
    schema_check *check;

    const struct schema *item; /* the field is an ARRAY() of these */
    size_t item_size;
};

#define SCHEMA_NAMED_KEY(key, type, field) .name = key, offsetof(type, field), sizeof(((type *)0)->field)
#define SCHEMA_KEY(type, field) SCHEMA_NAMED_KEY(#field, type, field)

/* Further members of `struct schema` may follow the arguments. */
#define SCHEMA_MAP(...) (&(const struct schema){.keys = __VA_ARGS__})
#define SCHEMA_LIST(type, of, most) \
    (&(const struct schema){.item = of, .item_size = sizeof(type), .max = most})
#define SCHEMA_SCALAR(...) (&(const struct schema){.parse = __VA_ARGS__})
/* These four go to an unsigned field of any width. A duration is in nanoseconds, a size in bytes. */
#define SCHEMA_NUMBER(least, ...) SCHEMA_SCALAR(schema_parse_number, .min = least, .max = __VA_ARGS__)
#define SCHEMA_DURATION(least, ...) SCHEMA_SCALAR(schema_parse_duration, .min = least, .max = __VA_ARGS__)
#define SCHEMA_SIZE(least, ...) SCHEMA_SCALAR(schema_parse_size, .min = least, .max = __VA_ARGS__)
#define SCHEMA_ENUM(...) SCHEMA_SCALAR(schema_parse_enum, .words = (const char *const[]){__VA_ARGS__, NULL})
#define SCHEMA_BOOL SCHEMA_SCALAR(schema_parse_bool)
#define SCHEMA_STRING SCHEMA_SCALAR(schema_parse_string) /* to an array of char; never empty */
#define SCHEMA_ADDRESS SCHEMA_SCALAR(schema_parse_address)
#define SCHEMA_PREFIX SCHEMA_SCALAR(schema_parse_prefix)

schema_parser schema_parse_number, schema_parse_duration, schema_parse_size, schema_parse_enum;
schema_parser schema_parse_bool, schema_parse_string, schema_parse_address, schema_parse_prefix;

/* With no `path`, the defaults. A failure leaves nothing to free. */
bool schema_load(const struct schema *schema, void *value, size_t size, const char *path,
                 struct error *error);
/* The same from a file's content. `origin` stands for its path in errors. */
bool schema_read(const struct schema *schema, void *value, size_t size, const char *origin,
                 struct bytes content, struct error *error);
/* The same from a document, whose root is at `top`. */
bool schema_read_at(const struct schema *schema, void *value, size_t size, struct schema_place top);
/* Frees the items of every list, also those that a check allocated. */
void schema_free(const struct schema *schema, void *value);

/* For checks. What the file lacks has the line of the nearest thing around it. */
struct schema_place schema_at(struct schema_place map, const char *key);
struct schema_place schema_item(struct schema_place list, size_t index);
/* Always false. */
PRINTF_LIKE(2) bool schema_fail(struct schema_place place, const char *format, ...);

/* For parsers: adds `word` to the comma-separated `list`. */
void schema_list_word(struct error *list, const char *word);
