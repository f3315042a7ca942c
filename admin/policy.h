/* What `show session` prints of the policy. */
#pragma once

#include "admin/render.h"
#include "session/redirect.h"

/* Escaped, or null if it is empty. */
json_t *policy_text_json(struct bytes text);
/* Those that the PDR has activated, or the one that it is derived from. */
json_t *policy_names_json(const struct pdr *pdr);
json_t *policy_application_json(const struct rules *rules, const struct pdr *pdr);
