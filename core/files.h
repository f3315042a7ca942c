/* Two things that the C library lacks. Both block, and a failure leaves its cause in errno. */
#pragma once

#include "core/bytes.h"

/* Makes `path` with `mode`, and what is missing above it, to outlast a power loss. */
bool make_directories(const char *path, unsigned mode);
bool write_all(int fd, struct bytes bytes);
