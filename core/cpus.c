#include "core/cpus.h"

#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

#include "core/text.h"

/* 0 where the file or the word is missing, or is no number: "max" and "-1" mean no quota. */
static uint64_t read_number(const char *directory, const char *name, unsigned word)
{
    char path[PATH_MAX], line[64];
    uint64_t number = 0;

    if (snprintf(path, sizeof path, "%s/%s", directory, name) >= (int)sizeof path)
        return 0;
    FILE *file = fopen(path, "re");
    if (!file)
        return 0;
    struct bytes text = {(uint8_t *)line, fread(line, 1, sizeof line, file)};
    fclose(file);
    while (word-- > 0)
        text_word(&text);
    text_to_number(text_word(&text), INT64_MAX, &number);
    return number;
}

static unsigned quota_of(const char *group, bool is_v2)
{
    uint64_t quota = read_number(group, is_v2 ? "cpu.max" : "cpu.cfs_quota_us", 0);
    uint64_t period = is_v2 ? read_number(group, "cpu.max", 1) : read_number(group, "cpu.cfs_period_us", 0);

    return quota && period ? (unsigned)MIN((quota + period - 1) / period, UINT_MAX) : UINT_MAX;
}

/* A container may see its own group at the top of the mount, which the walk up reaches too. */
static unsigned quota_along(const char *mount, struct bytes group, bool is_v2)
{
    char path[PATH_MAX];
    size_t top = (size_t)snprintf(path, sizeof path, "%s%s", mount, is_v2 ? "" : "/cpu");
    unsigned least = UINT_MAX;

    snprintf(path + top, sizeof path - top, "%.*s/", (int)group.length, group.data);
    for (char *slash; (slash = strrchr(path + top, '/'));) {
        *slash = '\0';
        unsigned quota = quota_of(path, is_v2);
        least = MIN(least, quota);
    }
    return least;
}

/* The line is "ID:CONTROLLERS:GROUP", with no controllers for cgroup v2. */
static unsigned quota_of_membership(struct bytes line, const char *mount)
{
    text_cut(&line, ':');
    struct bytes controllers = text_cut(&line, ':');
    struct bytes group = text_cut(&line, '\n');

    if (controllers.length == 0)
        return quota_along(mount, group, true);
    while (controllers.length > 0)
        if (text_is(text_cut(&controllers, ','), "cpu"))
            return quota_along(mount, group, false);
    return UINT_MAX;
}

unsigned cpus_cgroup_quota(const char *membership, const char *mount)
{
    FILE *file = fopen(membership, "re");
    unsigned least = UINT_MAX;

    if (!file)
        return least;
    for (char line[PATH_MAX]; fgets(line, sizeof line, file);) {
        unsigned quota = quota_of_membership(bytes_of_text(line), mount);
        least = MIN(least, quota);
    }
    fclose(file);
    return least;
}

unsigned cpus_available(void)
{
    cpu_set_t mask;
    long count =
        sched_getaffinity(0, sizeof mask, &mask) == 0 ? CPU_COUNT(&mask) : sysconf(_SC_NPROCESSORS_ONLN);
    unsigned quota = cpus_cgroup_quota("/proc/self/cgroup", "/sys/fs/cgroup");

    return MIN((unsigned)MAX(count, 1), quota);
}
