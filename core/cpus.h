/* How many CPUs this process can keep busy. Any thread may call. */
#pragma once

/* Those of its affinity mask, or fewer if a cgroup's quota says so. At least 1. */
unsigned cpus_available(void);

/*
 * The tightest CPU quota, rounded up, of the groups in the file `membership` (as /proc/self/cgroup) and their
 * ancestors under `mount` (as /sys/fs/cgroup). UINT_MAX if there is none.
 */
unsigned cpus_cgroup_quota(const char *membership, const char *mount);
