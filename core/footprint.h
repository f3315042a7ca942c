/* How much memory this process has, and may have, by each of the kernel's measures. Any thread may call. */
#pragma once

#include "core/base.h"

enum footprint_kind {
    FOOTPRINT_RESIDENT, /* but for files. At its limit no allocation fails: the kernel kills the process. */
    FOOTPRINT_ADDRESSES,
    FOOTPRINT_DATA,
    FOOTPRINT_KINDS
};

struct footprint {
    uint64_t of[FOOTPRINT_KINDS]; /* bytes */
};

/* False, with `used` as it was, if /proc cannot be read. */
bool footprint_read(struct footprint *used);
/* The cgroup's limit or else the machine's memory, RLIMIT_AS and RLIMIT_DATA. UINT64_MAX for none. */
struct footprint footprint_limits(void);
/* The part of that which core/cgroup.h finds. */
uint64_t footprint_cgroup_limit(const char *membership, const char *mount);
