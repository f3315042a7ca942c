/* Sends the oracle's packets through a session, and watches the tunnels and the data network for them. */
#pragma once

#include "bench/gnb.h"
#include "bench/oracle.h"
#include "bench/report.h"
#include "bench/testbed.h"

struct prober_settings {
    struct address_pair server; /* for a UPF elsewhere; may be unset */
    nanos settle;               /* how long to watch for a packet that must not come */
};

struct prober_counts {
    unsigned right, wrong, unchecked;
};

/* Which session, and after which request. */
struct probed {
    const struct rulebook *book;
    unsigned session, frame;
    unsigned owner; /* of all the sessions of a run, a newer one has a higher number */
    json_t *rows;   /* gets one for each packet */
};

struct prober;

/* NULL on failure. */
struct prober *prober_open(struct testbed *bed, const struct prober_settings *settings, struct error *error);
void prober_close(struct prober *prober);

bool prober_run(struct prober *prober, const struct probed *probed, struct error *error);
struct prober_counts prober_counts(const struct prober *prober);
