/* ringwayctl's side of the admin socket. It knows no command. */
#pragma once

#include <stdio.h>

#include "core/error.h"

struct client_options {
    const char *socket;
    bool json;
    const char *capture; /* the file for pcapng, "-" for standard output, or NULL */
};

/* `words` ends with NULL. Ctrl-C ends the command, and not the program. */
bool client_run(const struct client_options *options, char *const *words, struct error *error);
/* The words that may finish `text`, one to a line. None if there is no daemon. */
void client_complete(const char *socket, const char *text, FILE *out);
/* Reads commands until the input ends. A script stops at the first that fails, and is then false. */
bool client_shell(const struct client_options *options);
