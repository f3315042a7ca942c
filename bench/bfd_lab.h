/* A ringwayd in a lab, with multihop BFD sessions to a BIRD where the SMF is. */
#pragma once

#include "bench/testbed.h"

struct bfd_lab {
    /* For the caller to set. */
    struct testbed_settings settings;
    unsigned sessions, milliseconds, multiplier;
    unsigned moderation; /* see struct cores */

    struct cores cores;
    struct testbed bed;
    struct child bird;
};

/* Of all sessions, as Ringway sees them. */
struct bfd_tally {
    unsigned up;
    uint64_t downs, packets;
};

/* Returns once every session is up. Close it even if this fails. */
bool bfd_lab_open(struct bfd_lab *lab, struct error *error);
void bfd_lab_close(struct bfd_lab *lab);

bool bfd_lab_tally(const struct bfd_lab *lab, struct bfd_tally *tally, struct error *error);
/* Until they are up at their full rate. */
bool bfd_lab_wait_until_up(const struct bfd_lab *lab, struct error *error);
/* Has nftables drop BIRD's packets until Ringway says Down. `silence` is from the last that passed until
 * then. */
bool bfd_lab_cut(const struct bfd_lab *lab, nanos *silence, struct error *error);
