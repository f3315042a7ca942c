/*
 * RULE_FIND() in constant time, for a loop over many references. It lives on the stack, while no item moves.
 */
#pragma once

#include "session/rules.h"

enum {
    RULE_INDEX_SLOTS = 8192
};

struct rule_index {
    const char *items;
    size_t size;
    uint32_t count;
    uint32_t mask;                    /* 0 for so few that a search is quicker */
    uint16_t slots[RULE_INDEX_SLOTS]; /* 1 for the first item, 0 for none */
};

/* `more` items may follow the array's, by rule_index_grow(). */
#define RULE_INDEX(index, array, more) \
    rule_index_init(index, (array).items, (array).count, sizeof *(array).items, more)

void rule_index_init(struct rule_index *index, const void *items, uint32_t count, size_t size, uint32_t more);
/* The array has got one more item. */
void rule_index_grow(struct rule_index *index);
void *rule_index_find(const struct rule_index *index, uint32_t id);
