/* The keys that say what a GTP-U service is for, and whose subscribers are at home. docs/roaming.md. */
#pragma once

#include "core/schema.h"

enum {
    CONFIG_MAX_PLMNS = 64
};

/* What a GTP-U service serves. With none of these it is for anything. */
enum config_interface {
    CONFIG_N3 = 1 << 0,
    CONFIG_S1_U = 1 << 1,
    CONFIG_N9 = 1 << 2,
    CONFIG_N9_ROAMING = 1 << 3,
    CONFIG_S5_U = 1 << 4,
    CONFIG_S8_U = 1 << 5,
    CONFIG_S2_U = 1 << 6,
    /* The Source or Destination Interface. */
    CONFIG_ACCESS = 1 << 7,
    CONFIG_CORE = 1 << 8,
    CONFIG_CP = 1 << 9,
    CONFIG_LI = 1 << 10,
};

/* The MCC and MNC, as an IMSI starts with them. */
struct config_plmn {
    char digits[7];
};

struct config_roaming {
    ARRAY(struct config_plmn) home_plmns;
};

struct config_intercept {
    bool listing;
};

/* The interfaces that a name such as "S5/S8-U" or "n9_egress" speaks of. */
unsigned config_interfaces_named(const char *name);

schema_parser config_parse_service_name, config_parse_interface;
extern const struct schema config_roaming_schema, config_intercept_schema;
