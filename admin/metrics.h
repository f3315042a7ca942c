/* Prometheus metrics. They are read from the commands' JSON, so they say what ringwayctl says. */
#pragma once

#include <stdio.h>

#include "admin/operation.h"

/* In the text format, version 0.0.4. For a thread that is not an actor. */
void metrics_write(struct operation *operation, FILE *out);
