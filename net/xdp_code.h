/* What the XDP program's instructions and the code that fills its maps agree on. For net/ only. */
#pragma once

#include "net/assembler.h"
#include "net/xdp_program.h"

/*
 * A fragment of a G-PDU, or a packet that must be fragmented or cut into segments, needs the kernel. Later
 * packets would overtake it. So all from that peer, or to that UE, take the same detour, until they pause or
 * have long had no need.
 */
struct detour {
    uint64_t needed_at, taken_at; /* in ticks; 0 while there is none */
};

enum {
    DETOUR_SLOTS = 16381, /* as in steering.c */
    TICK_BITS = 20,       /* about a millisecond */
    DETOUR_PAUSE = 200,
    DETOUR_LIFE = 10000,
};

enum key_space {
    SPACE_V4 = 1,
    SPACE_SOURCE = 2,
};

struct treatment_key {
    uint32_t bits; /* of what follows */
    uint32_t space;
    uint32_t address[4];
};

/* `program` has its maps. */
void xdp_assemble(struct assembly *code, const struct xdp_program *program,
                  const struct xdp_steering *steering);
