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
void report_json_to(FILE *file, const json_t *value);
/* `text` may quote another program, so its control characters are replaced. */
void report_line(const char *start, const char *text);

enum {
    REPORT_MAX_TRIALS = 99
};

double report_median(const double *values, unsigned count);
/* Rounded, or null if `divisor` is not positive. */
json_t *report_rate(double amount, double divisor);
/* To two decimals, or null likewise. */
json_t *report_ratio(double amount, double divisor);
