/* Built from libyaml's events, since its own loader bounds neither depth nor aliases. */
#include "core/document.h"

#include <ctype.h>
#include <stdlib.h>
#include <yaml.h>

#include "core/text.h"
#include "core/text_file.h"

struct anchor {
    struct bytes name;
    struct document_node node;
    size_t weight; /* the nodes that it stands for */
};

struct builder {
    const char *path;
    const char *text;
    struct error *error;
    struct arena *arena;
    yaml_parser_t parser;
    yaml_event_t event; /* the current one */
    char last_key[48];  /* to say where a fault is */
    size_t weight;
    struct anchor anchors[DOCUMENT_MAX_ANCHORS];
    unsigned anchor_count;
};

static bool fail_at(const struct builder *builder, yaml_mark_t mark, const char *message)
{
    unsigned line = (unsigned)mark.line + 1;

    if (!builder->last_key[0])
        return text_file_fail(builder->error, builder->path, line, "%s", message);
    return text_file_fail(builder->error, builder->path, line, "%s (after the key \"%s\")", message,
                          builder->last_key);
}

static bool fail(const struct builder *builder, const char *message)
{
    return fail_at(builder, builder->event.start_mark, message);
}

static bool is_indented_by_tab(const char *text, size_t line)
{
    struct bytes rest = bytes_of_text(text);

    while (line-- > 0)
        text_cut(&rest, '\n');
    return rest.length > 0 && rest.data[strspn((const char *)rest.data, " -")] == '\t';
}

static bool fail_on_syntax(const struct builder *builder)
{
    const yaml_parser_t *parser = &builder->parser;
    const char *problem = parser->problem;
    struct error message;

    if (!problem)
        return error_set(builder->error, "%s: out of memory", builder->path);
    if (is_indented_by_tab(builder->text, parser->problem_mark.line))
        return fail_at(builder, parser->problem_mark,
                       "a tab indents this line: YAML allows only spaces there");
    if (!parser->context) {
        error_set(&message, "bad YAML: %s; check the indentation and the colons", problem);
        return fail_at(builder, parser->problem_mark, message.text);
    }
    /* A missing colon or quote is noticed only further on: the fault is where its token began. */
    bool in_token = parser->error == YAML_SCANNER_ERROR;
    error_set(&message, "bad YAML: %s %s that begins on line %zu", problem, parser->context,
              parser->context_mark.line + 1);
    return fail_at(builder, in_token ? parser->context_mark : parser->problem_mark, message.text);
}

static bool advance(struct builder *builder)
{
    yaml_event_delete(&builder->event);
    return yaml_parser_parse(&builder->parser, &builder->event) || fail_on_syntax(builder);
}

static bool keep_text(struct builder *builder, struct bytes text, struct bytes *kept)
{
    uint8_t *copy = arena_reserve(builder->arena, text.length, 1);

    if (!copy)
        return fail(builder, "the file holds too much text");
    *kept = (struct bytes){memcpy(copy, text.data, text.length), text.length};
    return true;
}

static struct bytes trimmed(struct bytes text)
{
    while (text.length > 0 && isspace(text.data[text.length - 1]))
        text.length--;
    while (text.length > 0 && isspace(text.data[0]))
        text = (struct bytes){text.data + 1, text.length - 1};
    return text;
}

/* YAML takes a word processor's quotes for part of the value. They are U+2018 to U+201F. */
static bool starts_with_smart_quote(struct bytes text)
{
    struct reader reader = reader_of(text);

    return (read_uint(&reader, 3) & ~UINT64_C(7)) == 0xe28098;
}

static bool build_scalar(struct builder *builder, struct document_node *node)
{
    struct bytes text =
        trimmed((struct bytes){builder->event.data.scalar.value, builder->event.data.scalar.length});
    bool plain = builder->event.data.scalar.style == YAML_PLAIN_SCALAR_STYLE;

    if (plain && starts_with_smart_quote(text))
        return fail(builder, "typographic (smart) quotes: use plain \" quotes");
    bool is_null = plain && (text.length == 0 || text_is(text, "~") || text_is(text, "null"));
    node->kind = is_null ? DOCUMENT_EMPTY : DOCUMENT_SCALAR;
    return keep_text(builder, text, &node->text);
}

static bool build_alias(struct builder *builder, struct document_node *node)
{
    struct bytes name = bytes_of_text((const char *)builder->event.data.alias.anchor);

    for (unsigned i = builder->anchor_count; i-- > 0;) {
        if (bytes_equal(builder->anchors[i].name, name)) {
            *node = builder->anchors[i].node;
            builder->weight += builder->anchors[i].weight;
            return true;
        }
    }
    return fail(builder, "this alias names no anchor that is complete before it");
}

// NOLINTBEGIN(misc-no-recursion): at most DOCUMENT_MAX_DEPTH deep
static bool build(struct builder *builder, struct document_node *node, unsigned depth);

static bool build_entry(struct builder *builder, struct document_node *node, unsigned depth)
{
    struct document_node key;

    if (!build(builder, &key, depth))
        return false;
    if (key.kind == DOCUMENT_LIST || key.kind == DOCUMENT_MAP)
        return fail(builder, "a key must be a word, not a list or a map");
    text_escape(key.text, builder->last_key, sizeof builder->last_key);
    if (!advance(builder) || !build(builder, node, depth))
        return false;
    node->key = key.text;
    node->line = key.line;
    return true;
}

static bool build_collection(struct builder *builder, struct document_node *node, unsigned depth)
{
    bool is_map = builder->event.type == YAML_MAPPING_START_EVENT;
    const struct document_node **tail = &node->first;

    if (depth == DOCUMENT_MAX_DEPTH)
        return fail(builder, "lists and maps are nested too deeply");
    node->kind = is_map ? DOCUMENT_MAP : DOCUMENT_LIST;
    while (advance(builder)) {
        if (builder->event.type == YAML_MAPPING_END_EVENT || builder->event.type == YAML_SEQUENCE_END_EVENT)
            return true;
        struct document_node *child = arena_reserve(builder->arena, 1, sizeof *child);
        if (!child)
            return fail(builder, "the file holds too many values");
        if (!(is_map ? build_entry : build)(builder, child, depth + 1))
            return false;
        *tail = child;
        tail = &child->next;
        node->count++;
    }
    return false;
}

static const char *anchor_of(const yaml_event_t *event)
{
    if (event->type == YAML_SCALAR_EVENT)
        return (const char *)event->data.scalar.anchor;
    if (event->type == YAML_SEQUENCE_START_EVENT)
        return (const char *)event->data.sequence_start.anchor;
    return event->type == YAML_MAPPING_START_EVENT ? (const char *)event->data.mapping_start.anchor : NULL;
}

static bool build_content(struct builder *builder, struct document_node *node, unsigned depth)
{
    *node = (struct document_node){.line = (unsigned)builder->event.start_mark.line + 1};
    if (builder->event.type == YAML_ALIAS_EVENT)
        return build_alias(builder, node);
    builder->weight++;
    if (builder->event.type == YAML_SCALAR_EVENT)
        return build_scalar(builder, node);
    return build_collection(builder, node, depth);
}

/* Starts at a node's first event, and ends at its last. */
static bool build(struct builder *builder, struct document_node *node, unsigned depth)
{
    const char *anchor = anchor_of(&builder->event);
    size_t weight_before = builder->weight;
    struct bytes name = {0};

    if ((anchor && !keep_text(builder, bytes_of_text(anchor), &name)) || !build_content(builder, node, depth))
        return false;
    if (builder->weight > DOCUMENT_MAX_NODES)
        return fail(builder, "the file holds too many values, counting those that aliases repeat");
    if (!name.data)
        return true;
    if (builder->anchor_count == DOCUMENT_MAX_ANCHORS)
        return fail(builder, "the file has too many anchors");
    builder->anchors[builder->anchor_count++] = (struct anchor){name, *node, builder->weight - weight_before};
    return true;
}

// NOLINTEND(misc-no-recursion)

/* A stray "---" before or after the content makes an empty document, which does no harm. */
static bool build_stream(struct builder *builder, struct document_node *root)
{
    while (advance(builder)) {
        yaml_mark_t start = builder->event.start_mark;
        struct document_node node;
        if (builder->event.type == YAML_STREAM_END_EVENT)
            return true;
        if (builder->event.type != YAML_DOCUMENT_START_EVENT)
            continue;
        if (!advance(builder) || !build(builder, &node, 0))
            return false;
        if (node.kind == DOCUMENT_EMPTY)
            continue;
        if (root->kind != DOCUMENT_EMPTY)
            return fail_at(builder, start, "a second YAML document starts here: remove the \"---\"");
        *root = node;
    }
    return false;
}

/* libyaml refuses a tab even where it indents nothing: on a blank line, or before a comment. */
static void replace_idle_tabs(char *text)
{
    for (char *line = text; *line; line += *line == '\n') {
        size_t indent = strspn(line, " \t");
        if (strchr("#\n", line[indent]))
            memset(line, ' ', indent);
        line = strchrnul(line, '\n');
    }
}

static bool parse(struct document *document, const char *path, const char *text, struct error *error)
{
    struct builder builder = {.path = path, .text = text, .error = error, .arena = &document->arena};
    size_t length = strlen(text);
    /* Each node takes at least one character of the file. Escapes and alignment may enlarge the text. */
    size_t nodes = MIN(length, DOCUMENT_MAX_NODES) + DOCUMENT_MAX_DEPTH + 1;

    if (!arena_init(&document->arena, nodes * (sizeof(struct document_node) + 16) + 2 * length) ||
        !yaml_parser_initialize(&builder.parser))
        return error_set(error, "%s: out of memory", path);
    yaml_parser_set_input_string(&builder.parser, (const uint8_t *)text, length);
    bool built = build_stream(&builder, &document->root);
    yaml_event_delete(&builder.event);
    yaml_parser_delete(&builder.parser);
    return built;
}

/* Takes over `text`, which is NULL if it could not be had. */
static bool take_text(struct document *document, const char *path, char *text, struct error *error)
{
    *document = (struct document){.root.line = 1};
    if (!text)
        return false;
    replace_idle_tabs(text);
    bool parsed = parse(document, path, text, error);
    free(text);
    if (!parsed)
        document_free(document);
    return parsed;
}

bool document_load(struct document *document, const char *path, struct error *error)
{
    return take_text(document, path, text_file_read(path, error), error);
}

bool document_read(struct document *document, const char *origin, struct bytes content, struct error *error)
{
    return take_text(document, origin, text_file_decode(origin, content, error), error);
}

void document_free(struct document *document)
{
    arena_destroy(&document->arena);
}
