/*
 * Policy that a control plane primes: entries in the text of the policy file, which join those of the file.
 * Both functions give a policy with one user, or NULL with an error. Any thread may call.
 */
#pragma once

#include "session/policy_file.h"

/* `current` with the entries of `text` added or deleted. A primed entry hides the file's of its name. */
struct policy_file *primer_change(const struct config *config, struct policy_file *current, struct bytes text,
                                  bool deletes, struct error *error);
/* For a reload: `file`, which it takes over, with what was primed in `current`. */
struct policy_file *primer_carry_over(const struct config *config, const struct policy_file *current,
                                      struct policy_file *file, struct error *error);
