/* Reads a text file that a person wrote, however their editor saved it. Any thread may call. */
#pragma once

#include "core/bytes.h"
#include "core/error.h"

enum {
    TEXT_FILE_MAX_SIZE = 4 << 20
};

/*
 * Returns terminated UTF-8 for the caller to free, or NULL. It has no byte-order mark and no control
 * character but tab and newline, its lines end in "\n", and each no-break space has become a plain one.
 */
char *text_file_read(const char *path, struct error *error);
/* The same for content that came another way. `path` only names it in an error. */
char *text_file_decode(const char *path, struct bytes content, struct error *error);

/* Sets the error to "PATH:LINE: " and the message. Always false. */
PRINTF_LIKE(4)
bool text_file_fail(struct error *error, const char *path, unsigned line, const char *format, ...);
