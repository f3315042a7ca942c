/* Results are JSON first. A table is drawn from the same values, so the two cannot differ. */
#pragma once

#include <jansson.h>

#include "core/error.h"

struct column {
    const char *key; /* NULL ends a list */
    const char *title;
};

/* `rows` is an array of objects. A column that no row has a value for is left out. */
void report_table(const json_t *rows, const struct column *columns, const char *indent);
void report_json(const json_t *value);

enum {
    REPORT_MAX_TRIALS = 99
};

double report_median(const double *values, unsigned count);
/* Rounded, or null if `divisor` is not positive. */
json_t *report_rate(double amount, double divisor);
/* To two decimals, or null likewise. */
json_t *report_ratio(double amount, double divisor);
