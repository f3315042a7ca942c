/*
 * The domain names and URLs of a PFD (TS 29.251 6.4.3.8 and 6.4.3.9). Each is plain, or has "*" for any text,
 * or is a regular expression. Once sealed, a set is read-only, and any thread may match against it.
 */
#pragma once

#include "core/error.h"
#include "session/sniff.h"

enum {
    PATTERN_MAX_LENGTH = 511
};

/* Zeroed, it is empty. */
struct pattern_set {
    ARRAY(struct pattern) plain; /* by host */
    ARRAY(struct pattern) expressions;
};

/* `why` completes a sentence that starts with the quoted text. */
bool pattern_add_domain(struct pattern_set *set, struct bytes text, uint8_t seen_in, struct error *why);
bool pattern_add_url(struct pattern_set *set, struct bytes text, struct error *why);
void pattern_set_seal(struct pattern_set *set);
void pattern_set_free(struct pattern_set *set);

bool pattern_set_matches(const struct pattern_set *set, const struct site *site);

static inline bool pattern_set_is_empty(const struct pattern_set *set)
{
    return set->plain.count + set->expressions.count == 0;
}
