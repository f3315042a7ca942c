/* Changes to PFCP that keep its lengths right, and put IEs where the tables have a place for them. */
#pragma once

#include "pfcp/tables.h"
#include "tests/fuzz/fuzz.h"

/* Flow descriptions, and their words. NULL ends each. */
extern const char *const flow_descriptions[], *const flow_words[];

/* The header, and a few IEs of those that it may have. */
void write_any_message(struct writer *out, uint8_t type);
void mutate_message(struct writer *message);
