/* The forwarder under test: a UPF that is running somewhere, or one that we start in a lab. */
#pragma once

#include "bench/cpu.h"
#include "bench/lab.h"
#include "bench/smf.h"

struct testbed_settings {
    struct peers peers; /* with no `upf`, we start one */
    unsigned workers;
    unsigned io;
    const char *command;
    bool xdp, saves_state, verbose;
    /* Optional, for the ringwayd that we start: what its lab needs first, and more lines for its
     * configuration. */
    bool (*prepare_lab)(const struct lab *lab, struct error *error);
    void (*write_more)(FILE *file, const void *context);
    const void *context;
    bool converged;
    const char *esp; /* with a proposal, PFCP goes through IPsec */
};

/* These fill a struct testbed_settings, but for `peers`. */
extern const struct option_row testbed_options[];

struct testbed {
    struct peers peers;
    struct lab lab;
    struct child child;
    char directory[96]; /* of ringwayd's configuration and admin socket, or empty */
    struct smf *smf;    /* none for the baseline */
};

/*
 * With `cores`, a lab is laid out for measuring. With none it is flat. The caller is left where the SMF is.
 * Close it even if this fails. Close several in the reverse of their order.
 */
bool testbed_open(struct testbed *bed, const struct testbed_settings *settings, const struct cores *cores,
                  struct error *error);
bool testbed_open_baseline(struct testbed *bed, const struct cores *cores, struct error *error);
/* Starts our ringwayd again once it has ended, and waits until it answers. */
bool testbed_restart(struct testbed *bed, const struct testbed_settings *settings, const struct cores *cores,
                     struct error *error);
void testbed_close(struct testbed *bed);

/* "ringwayd", or what else to call it in a report. */
const char *testbed_name(const struct testbed_settings *settings);
