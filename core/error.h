/* A failure in words, for a person: what was wrong, where, and what to do. One line. */
#pragma once

#include <stdarg.h>
#include <stdio.h>

#include "core/base.h"

struct error {
    char text[512];
};

/* Always false, so that a failing function can end with `return error_set(...)`. */
PRINTF_LIKE(2) static inline bool error_set(struct error *error, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(error->text, sizeof error->text, format, arguments);
    va_end(arguments);
    return false;
}
