#include "bench/cpu.h"

#include <unistd.h>

#include "core/text.h"

struct cores cpu_divide(unsigned count)
{
    /* As it was before cpu_pin(), or a second UPF would be put on the load's core. */
    static cpu_set_t allowed;
    struct cores cores = {0};

    if (CPU_COUNT(&allowed) == 0)
        sched_getaffinity(0, sizeof allowed, &allowed);
    cores.shared = CPU_COUNT(&allowed) < 2;
    count = cores.shared ? 1 : MIN(count, (unsigned)CPU_COUNT(&allowed) - 1);
    for (unsigned core = 0; core < CPU_SETSIZE; core++) {
        if (!CPU_ISSET(core, &allowed))
            continue;
        if ((unsigned)CPU_COUNT(&cores.upf) < count)
            CPU_SET(core, &cores.upf);
        cores.load = core;
    }
    return cores;
}

static cpu_set_t only(unsigned core)
{
    cpu_set_t set;

    CPU_ZERO(&set);
    CPU_SET(core, &set);
    return set;
}

static unsigned first_of(const cpu_set_t *cores)
{
    unsigned core = 0;

    while (core < CPU_SETSIZE - 1 && !CPU_ISSET(core, cores))
        core++;
    return core;
}

bool cpu_reserve(struct cores *cores, unsigned core, struct error *error)
{
    if (core >= (unsigned)sysconf(_SC_NPROCESSORS_CONF))
        return error_set(error, "this host has no CPU %u", core);
    if (cores->load == core)
        cores->load = first_of(&cores->upf);
    cores->upf = only(core);
    cores->shared = cores->load == core;
    return true;
}

cpu_set_t cpu_first(const cpu_set_t *cores)
{
    return only(first_of(cores));
}

bool cpu_pin(unsigned core, struct error *error)
{
    cpu_set_t set = only(core);

    return sched_setaffinity(0, sizeof set, &set) == 0 || error_set(error, "cannot move to CPU %u: %m", core);
}

/*
 * A line reads "cpuN user nice system idle iowait ...". The kernel times idleness exactly and only samples
 * the rest. Some kernels file the sleep of an io_uring under iowait, which is idleness too.
 */
static uint64_t idle_ticks(struct bytes line, const cpu_set_t *cores)
{
    struct reader name = reader_of(text_word(&line));
    uint64_t core, columns[5];

    if (!text_is(read_bytes(&name, 3), "cpu") || !text_to_number(read_rest(&name), CPU_SETSIZE - 1, &core) ||
        !CPU_ISSET(core, cores))
        return 0;
    for (size_t i = 0; i < COUNT_OF(columns); i++)
        if (!text_to_number(text_word(&line), UINT64_MAX, &columns[i]))
            return 0;
    return columns[3] + columns[4];
}

bool cpu_idle_time(const cpu_set_t *cores, nanos *idle, struct error *error)
{
    FILE *file = fopen("/proc/stat", "re");
    char line[256];
    uint64_t ticks = 0;

    if (!file)
        return error_set(error, "cannot read /proc/stat: %m");
    while (fgets(line, sizeof line, file) && strncmp(line, "cpu", 3) == 0)
        ticks += idle_ticks(bytes_of_text(line), cores);
    fclose(file);
    *idle = ticks * (SECOND / (nanos)sysconf(_SC_CLK_TCK));
    return true;
}
