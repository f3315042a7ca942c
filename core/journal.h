/*
 * A file of lines that only grows: DIRECTORY/NAME.jsonl, which is renamed to NAME-TIME.jsonl when it is too
 * big or too old. Nothing is kept open, so a collector may take any file away, and several processes may
 * share one.
 */
#pragma once

#include "core/bytes.h"
#include "core/clock.h"
#include "core/error.h"

struct journal {
    const char *directory, *name;
    uint64_t max_size;
    nanos max_age;   /* 0 for none */
    bool is_private; /* else its group may read it */
};

/* All the lines are on disk when it returns true, and none when it returns false. It blocks. */
bool journal_append(const struct journal *journal, struct bytes lines, struct error *error);

/* The last `most` octets of the file in use, or nothing. Free its `data`. */
struct bytes journal_tail(const struct journal *journal, size_t most);
