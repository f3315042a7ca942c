/* The memory of a simulated node: it may have so much resident, and has what the test says. */
#pragma once

#include <stdint.h>

#define WORLD_MEMORY (UINT64_C(1) << 30)

extern uint64_t world_memory_used;
