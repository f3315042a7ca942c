/*
 * Gives up the capabilities that the configuration does not need. docs/deployment.md lists those that stay.
 */
#pragma once

#include "core/config.h"

/* Capabilities belong to a thread, so call it before any other starts. */
void privileges_drop(const struct config *config, const char *config_path);
