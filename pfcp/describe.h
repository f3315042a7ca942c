/* PFCP messages as a trace shows them. Any bytes will do, and any thread may call. */
#pragma once

#include "core/json.h"
#include "pfcp/codec.h"

/*
 * An array with an object for each IE: its name as "ie", and its "value" as printable text or its "members".
 */
json_t *pfcp_describe(struct bytes ies);
/* Copies one message, less all that tells of lawful intercept. The copy is never longer. */
void pfcp_conceal(struct bytes message, struct writer *copy);
