/*
 * Makes packets for a session's rules, and says what must become of each. It reads TS 29.244 5.2 for itself,
 * and shares only the SDF filters with the daemon. No I/O.
 */
#pragma once

#include "bench/craft.h"
#include "bench/rulebook.h"
#include "core/arena.h"
#include "net/ip.h"

enum {
    ORACLE_MAX_SAMPLES = 256
};

/* A packet, and where it goes in. */
struct sample {
    struct craft craft;
    bool is_from_ue;
    bool has_free_remote; /* the address that is not the UE's is the sender's to choose */
    bool is_tunnelled;    /* and not from the data network */
    struct pfcp_fteid fteid;
    bool has_qfi;
    uint8_t qfi;
};

enum fate_kind {
    FATE_NOTHING,
    FATE_BUFFERED,
    FATE_NETWORK,
    FATE_TUNNEL,
    FATE_UNKNOWN, /* the rules ask for something that we cannot check */
};

/* What the rules say, or what was seen. */
struct fate {
    enum fate_kind kind;
    uint32_t teid;
    bool has_qfi;
    uint8_t qfi;
    const struct pfcp_pdr *pdr; /* that decided, if any */
    const char *reason;         /* for nothing, or unknown */
};

/* One for each PDR, UE address and filter, as far as they fit. Returns how many. Both reset `scratch`. */
unsigned oracle_samples(const struct rulebook *book, struct arena *scratch, struct sample *samples);
/* `packet` is the sample as it was written. Of PDRs that tie, one that explains `seen` is preferred. */
struct fate oracle_judge(const struct rulebook *book, struct arena *scratch, const struct sample *sample,
                         const struct ip_packet *packet, const struct fate *seen);

bool fate_agrees(const struct fate *expected, const struct fate *seen);

static inline struct endpoint *sample_ue(struct sample *sample)
{
    return sample->is_from_ue ? &sample->craft.source : &sample->craft.destination;
}

static inline struct endpoint *sample_remote(struct sample *sample)
{
    return sample->is_from_ue ? &sample->craft.destination : &sample->craft.source;
}
