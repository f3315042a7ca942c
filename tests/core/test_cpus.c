#include "core/cpus.h"

#include <limits.h>
#include <stdlib.h>

#include "tests/support/host.h"

/* `files` is a shell command that lays out the cgroup mount. */
static unsigned quota_with(const char *membership, const char *files)
{
    char mount[] = "/tmp/ringway-cgroup-XXXXXX";

    REQUIRE(mkdtemp(mount));
    host_run(formatted("cd %s && mkdir -p a/b cpu/a && %s", mount, files));
    unsigned quota = cpus_cgroup_quota(file_with(bytes_of_text(membership)), mount);
    host_run(formatted("rm -r %s", mount));
    return quota;
}

Test(cpus, the_tightest_quota_on_the_way_up_counts_rounded_up)
{
    cr_expect_eq(quota_with("0::/a/b\n", "echo 800 100 > a/b/cpu.max; echo 250 100 > a/cpu.max"), 3);
    cr_expect_eq(quota_with("0::/seen/from/the/host\n", "echo 50 100 > cpu.max"), 1);
    cr_expect_eq(quota_with("5:cpuset:/\n4:cpu,cpuacct:/a\n",
                            "echo 200 > cpu/a/cpu.cfs_quota_us; echo 100 > cpu/a/cpu.cfs_period_us"),
                 2);
}

Test(cpus, no_quota_is_no_limit)
{
    cr_expect_eq(quota_with("0::/a\n", "echo max 100 > a/cpu.max"), UINT_MAX);
    cr_expect_eq(quota_with("4:cpu:/\n", "echo -1 > cpu/cpu.cfs_quota_us; echo 100 > cpu/cpu.cfs_period_us"),
                 UINT_MAX);
    cr_expect_eq(cpus_cgroup_quota("/nonexistent", "/nonexistent"), UINT_MAX);
}

Test(cpus, the_affinity_mask_counts)
{
    host_stay_on_one_cpu();
    cr_expect_eq(cpus_available(), 1);
}
