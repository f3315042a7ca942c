/* Plays one recorded conversation to the UPF under test, and leaves nothing of it there. */
#pragma once

#include "bench/prober.h"
#include "bench/recording.h"

struct player_counts {
    unsigned sent;
    unsigned failed; /* the recorded UPF accepted them, and this one did not */
    unsigned not_sent;
    unsigned sessions;
};

struct player {
    struct testbed *bed;
    struct prober *prober; /* NULL: no packets */
    struct player_counts counts;
    unsigned unanswered; /* requests in a row */
    unsigned owners;     /* the sessions of earlier conversations */
};

/* Returns what happened, or NULL if the replay cannot go on. */
json_t *player_play(struct player *player, const struct conversation *conversation, struct error *error);
