#include "tests/sim/world_memory.h"

#include "core/footprint.h"

uint64_t world_memory_used;

bool footprint_read(struct footprint *used)
{
    *used = (struct footprint){{[FOOTPRINT_RESIDENT] = world_memory_used}};
    return true;
}

struct footprint footprint_limits(void)
{
    return (struct footprint){{WORLD_MEMORY, UINT64_MAX, UINT64_MAX}};
}
