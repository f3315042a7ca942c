/* ${NAME} and ${NAME:-DEFAULT} in a document's values. They are put in after parsing, so they stay text. */
#pragma once

#include "core/document.h"

/* A variable that is unset or empty, and has no default, is an error at its line of `path`. */
bool environment_expand(struct document *document, const char *path, struct error *error);
