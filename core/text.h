/* Text from outside: taking it apart without a terminator, and making it safe to show. */
#pragma once

#include "core/bytes.h"

/* Takes what precedes the first `separator` (or all) off the front of `text`, and the separator with it. */
struct bytes text_cut(struct bytes *text, char separator);
/* Takes the next word off the front of `text`. Blanks and NULs part words. Empty at the end. */
struct bytes text_word(struct bytes *text);
/* Ignores ASCII letter case. */
bool text_is(struct bytes text, const char *word);
/* Decimal digits only, up to `max`. */
bool text_to_number(struct bytes text, uint64_t max, uint64_t *number);

/* Copies `text` as printable ASCII: any other byte, and the backslash, becomes \xNN. Cuts to fit. */
const char *text_escape(struct bytes text, char *out, size_t size);

/* The search for what a mistyped word was meant to be. Set `typed`, offer each known word, read `best`. */
struct text_guess {
    struct bytes typed;
    const char *best; /* NULL while no word was near enough to suggest */
    size_t distance;
};

void text_guess_offer(struct text_guess *guess, const char *word);
/* The same over `words`, which ends with NULL. */
const char *text_nearest(struct bytes typed, const char *const *words);
