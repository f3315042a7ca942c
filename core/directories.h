#pragma once

#include "core/base.h"

/* Makes `path` with `mode`, and what is missing above it, to outlast a power loss. False sets errno. */
bool make_directories(const char *path, unsigned mode);
