#include "core/environment.h"

#include <ctype.h>
#include <stdlib.h>

#include "core/text_file.h"

enum {
    MAX_NAME = 128,
    MAX_VALUE = 4096,
};

struct reference {
    char name[MAX_NAME];
    bool has_default;
    struct bytes fallback;
};

/* Takes it off the front of `text`, if that starts with one. */
static bool take_reference(struct reader *text, struct reference *reference)
{
    const uint8_t *end = memchr(text->next, '}', text->left);
    struct reader inside = reader_of((struct bytes){text->next, end ? (size_t)(end - text->next) : 0});
    size_t length = 0;

    if (read_u16(&inside) != ('$' << 8 | '{'))
        return false;
    while (inside.left > 0 && (isalnum(*inside.next) || *inside.next == '_') && length < MAX_NAME - 1)
        reference->name[length++] = (char)read_u8(&inside);
    reference->name[length] = '\0';
    reference->has_default = inside.left > 0;
    if (length == 0 || (reference->has_default && read_u16(&inside) != (':' << 8 | '-')))
        return false;
    reference->fallback = read_rest(&inside);
    read_skip(text, (size_t)(end - text->next) + 1);
    return true;
}

static bool expand_scalar(struct document_node *node, struct arena *arena, const char *path,
                          struct error *error)
{
    uint8_t buffer[MAX_VALUE];
    struct writer out = writer_of(buffer, sizeof buffer);
    struct reference reference;

    for (struct reader text = reader_of(node->text); text.left > 0 && !out.failed;) {
        if (!take_reference(&text, &reference)) {
            write_u8(&out, read_u8(&text));
            continue;
        }
        const char *value = getenv(reference.name);
        if ((!value || !*value) && !reference.has_default)
            return text_file_fail(error, path, node->line,
                                  "the environment variable %s is not set: set it, or write ${%s:-DEFAULT}",
                                  reference.name, reference.name);
        write_bytes(&out, value && *value ? bytes_of_text(value) : reference.fallback);
    }
    uint8_t *kept = out.failed ? NULL : arena_reserve(arena, out.length, 1);
    if (!kept)
        return text_file_fail(error, path, node->line, "with its variables, the value is too long");
    node->text = (struct bytes){memcpy(kept, buffer, out.length), out.length};
    return true;
}

// NOLINTNEXTLINE(misc-no-recursion): bounded by DOCUMENT_MAX_DEPTH
static bool expand(struct document_node *node, struct arena *arena, const char *path, struct error *error)
{
    if (node->kind == DOCUMENT_SCALAR)
        return node->text.length == 0 || !memmem(node->text.data, node->text.length, "${", 2) ||
               expand_scalar(node, arena, path, error);
    for (const struct document_node *child = node->first; child; child = child->next)
        if (!expand((struct document_node *)child, arena, path, error))
            return false;
    return true;
}

bool environment_expand(struct document *document, const char *path, struct error *error)
{
    return expand(&document->root, &document->arena, path, error);
}
