/* BPF programs on what a device of the caller's namespace receives. They go with the device. */
#pragma once

#include <linux/pkt_cls.h>

#include "core/error.h"
#include "net/assembler.h"

/* One that ends with TC_ACT_UNSPEC leaves the packet to those that were attached before it, and then to the
 * kernel. */
bool hook_attach(const char *device, const char *name, const struct assembly *code, struct error *error);
