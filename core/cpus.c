#include "core/cpus.h"

#include <limits.h>
#include <sched.h>
#include <unistd.h>

#include "core/cgroup.h"

static uint64_t quota_of(const char *group, bool is_v2)
{
    uint64_t quota = cgroup_number(group, is_v2 ? "cpu.max" : "cpu.cfs_quota_us", 0);
    uint64_t period =
        is_v2 ? cgroup_number(group, "cpu.max", 1) : cgroup_number(group, "cpu.cfs_period_us", 0);

    return quota && period ? (quota + period - 1) / period : UINT64_MAX;
}

unsigned cpus_cgroup_quota(const char *membership, const char *mount)
{
    uint64_t quota = cgroup_tightest(membership, mount, "cpu", quota_of);

    return (unsigned)MIN(quota, UINT_MAX);
}

unsigned cpus_available(void)
{
    cpu_set_t mask;
    long count =
        sched_getaffinity(0, sizeof mask, &mask) == 0 ? CPU_COUNT(&mask) : sysconf(_SC_NPROCESSORS_ONLN);
    unsigned quota = cpus_cgroup_quota(CGROUP_MEMBERSHIP, CGROUP_MOUNT);

    return MIN((unsigned)MAX(count, 1), quota);
}
