/* The limits that a process's control groups set, in version 1 or 2. Any thread may call. */
#pragma once

#include "core/base.h"

#define CGROUP_MEMBERSHIP "/proc/self/cgroup"
#define CGROUP_MOUNT "/sys/fs/cgroup"

/* The limit of the group in that directory, or UINT64_MAX. */
typedef uint64_t cgroup_reader(const char *group, bool is_v2);

/* The least limit of the groups in the file `membership`, and of their ancestors under `mount`. */
uint64_t cgroup_tightest(const char *membership, const char *mount, const char *controller,
                         cgroup_reader *read_limit);
/* A word of one of a group's files. 0 where it is missing, or is no number: "max" and "-1" mean no limit. */
uint64_t cgroup_number(const char *group, const char *name, unsigned word);
