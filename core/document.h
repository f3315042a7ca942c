/* One YAML document as a tree that remembers its lines, bounded in depth and size. One thread. */
#pragma once

#include "core/arena.h"
#include "core/bytes.h"
#include "core/error.h"

enum {
    DOCUMENT_MAX_DEPTH = 16,
    DOCUMENT_MAX_NODES = 500000, /* an alias counts as all that it stands for */
    DOCUMENT_MAX_ANCHORS = 256,
};

enum document_kind {
    DOCUMENT_EMPTY,
    DOCUMENT_SCALAR,
    DOCUMENT_LIST,
    DOCUMENT_MAP,
};

struct document_node {
    enum document_kind kind;
    unsigned line;                     /* in a map, that of its key */
    struct bytes key;                  /* in a map */
    struct bytes text;                 /* of a scalar, with no blanks around it */
    const struct document_node *first; /* of a list or map */
    const struct document_node *next;
    unsigned count;
};

struct document {
    struct document_node root;
    struct arena arena; /* owns every other node, and the text */
};

/* A failure leaves nothing to free. */
bool document_load(struct document *document, const char *path, struct error *error);
bool document_read(struct document *document, const char *origin, struct bytes content, struct error *error);
void document_free(struct document *document);
