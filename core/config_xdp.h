/* The `xdp` keys. docs/configuration.md describes them. */
#pragma once

#include "core/schema.h"

enum {
    CONFIG_MAX_XDP_INTERFACES = 16
};

/* Each is slower than the one before, and works on more drivers. */
enum config_xdp_mode {
    CONFIG_XDP_AUTO,
    CONFIG_XDP_ZERO_COPY,
    CONFIG_XDP_COPY,
    CONFIG_XDP_GENERIC,
};

#define CONFIG_XDP_MODE_NAMES "auto", "zero-copy", "copy", "generic"

struct config_xdp_interface {
    char name[16];
};

struct config_xdp {
    ARRAY(struct config_xdp_interface) interfaces;
    enum config_xdp_mode mode;
    unsigned ring; /* a power of two */
};

extern const struct schema config_xdp_schema;
