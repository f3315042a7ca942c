/*
 * Reads the configuration again, and gives each actor that needs it a copy of what is then in force. Whatever
 * can fail comes first. For threads that are not actors.
 */
#pragma once

#include "admin/operation.h"

/* Logs the outcome. It gives the keys that changed and those that need a restart, or NULL and changes
 * nothing. */
json_t *reload_configuration(struct operation *operation, struct error *error);
/* Only the policy file. NULL leaves the old policy. */
json_t *reload_policy_file(struct operation *operation, struct node *node, struct error *error);
/* While its actors run, and with NULL before they stop. It gets what was reloaded since it was made. */
void reload_set_node(struct operation *operation, struct node *node);
