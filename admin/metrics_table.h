/* Which field of which command is which metric. docs/metrics.md lists them. For metrics*.c only. */
#pragma once

#include "core/base.h"

/* The sum of `field` over the rows that have the same labels. A name that ends in _total is a counter's. */
struct metric {
    const char *name; /* after "ringway_". NULL ends the table. */
    const char *command;
    const char
        *field; /* NULL counts the rows. With the label "direction", it follows uplink_ or downlink_. */
    const char *labels; /* fields, parted by spaces. Their values come from tables or the configuration. */
    const char *help;
    const char *rows; /* the field that has the rows, if the answer is an object */
};

/* Counters of `show stats` that are one metric. Each of the others is a metric of its own. */
struct counter_family {
    const char *name;    /* NULL ends the table */
    const char *pattern; /* for fnmatch(), extended */
    const char *labels;  /* one for each part of the counter's name. "-" is none. */
    const char *help;
};

extern const struct metric metric_table[];
extern const struct counter_family counter_families[];
