#include "core/footprint.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include "core/cgroup.h"
#include "core/text.h"

/* It allocates nothing, since it matters most when that would fail. */
bool footprint_read(struct footprint *used)
{
    enum {
        SIZE,
        RESIDENT,
        SHARED,
        TEXT,
        LIBRARIES,
        DATA,
        COLUMNS
    };
    uint64_t pages[COLUMNS], page = (uint64_t)sysconf(_SC_PAGESIZE);
    uint8_t line[160];
    int fd = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return false;
    ssize_t length = read(fd, line, sizeof line);
    close(fd);
    struct bytes text = {line, (size_t)MAX(length, 0)};
    for (unsigned column = 0; column < COLUMNS; column++)
        if (!text_to_number(text_word(&text), UINT64_MAX / page, &pages[column]))
            return false;
    used->of[FOOTPRINT_RESIDENT] = (pages[RESIDENT] - pages[SHARED]) * page;
    used->of[FOOTPRINT_ADDRESSES] = pages[SIZE] * page;
    used->of[FOOTPRINT_DATA] = pages[DATA] * page;
    return true;
}

static uint64_t limit_in(const char *group, const char *name)
{
    uint64_t limit = cgroup_number(group, name, 0);

    return limit ? limit : UINT64_MAX;
}

/* Above memory.high, the kernel stalls the process. */
static uint64_t limit_of(const char *group, bool is_v2)
{
    uint64_t most = limit_in(group, is_v2 ? "memory.max" : "memory.limit_in_bytes");
    uint64_t high = is_v2 ? limit_in(group, "memory.high") : UINT64_MAX;

    return MIN(most, high);
}

uint64_t footprint_cgroup_limit(const char *membership, const char *mount)
{
    return cgroup_tightest(membership, mount, "memory", limit_of);
}

static uint64_t soft_limit(int resource)
{
    struct rlimit limit;

    return getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY ? limit.rlim_cur : UINT64_MAX;
}

struct footprint footprint_limits(void)
{
    struct sysinfo machine;
    uint64_t installed = sysinfo(&machine) == 0 ? (uint64_t)machine.totalram * machine.mem_unit : UINT64_MAX;
    uint64_t granted = footprint_cgroup_limit(CGROUP_MEMBERSHIP, CGROUP_MOUNT);

    return (struct footprint){{[FOOTPRINT_RESIDENT] = MIN(installed, granted),
                               [FOOTPRINT_ADDRESSES] = soft_limit(RLIMIT_AS),
                               [FOOTPRINT_DATA] = soft_limit(RLIMIT_DATA)}};
}
