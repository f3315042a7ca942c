/* For each IE's format, C values and the octets that the figures of TS 29.244 8.2 give for them. */
#pragma once

#include "pfcp/ie.h"

struct sample {
    uint16_t type;
    const char *hex;
    const void *value;
};

extern const struct sample samples[];
extern const size_t sample_count;
