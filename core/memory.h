/*
 * Memory for the small blocks whose number is bounded by a stated limit. If even one of those cannot be had,
 * no answer or report could be made either, so the process ends.
 */
#pragma once

#include <stdlib.h>

#include "core/log.h"

/* Zeroed. Release it with free(). */
static inline void *allocate(size_t size)
{
    void *block = calloc(1, size);

    if (!block) {
        log_error("out of memory");
        abort();
    }
    return block;
}
