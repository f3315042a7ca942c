#include "core/config_xdp.h"

static bool check_xdp(void *value, struct schema_place place)
{
    const struct config_xdp *xdp = value;

    for (unsigned i = 0; i < xdp->interfaces.count; i++)
        for (unsigned earlier = 0; earlier < i; earlier++)
            if (strcmp(xdp->interfaces.items[i].name, xdp->interfaces.items[earlier].name) == 0)
                return schema_fail(schema_item(schema_at(place, "interfaces"), i),
                                   "names an interface a second time");
    return (xdp->ring & (xdp->ring - 1)) == 0 ||
           schema_fail(schema_at(place, "ring"), "%u is not a power of two", xdp->ring);
}

static const struct schema_key xdp_keys[] = {
    {SCHEMA_KEY(struct config_xdp, interfaces),
     SCHEMA_LIST(struct config_xdp_interface, SCHEMA_STRING, CONFIG_MAX_XDP_INTERFACES)},
    {SCHEMA_KEY(struct config_xdp, mode), SCHEMA_ENUM(CONFIG_XDP_MODE_NAMES), .fallback = "auto"},
    {SCHEMA_KEY(struct config_xdp, ring), SCHEMA_NUMBER(256, 65536), .fallback = "4096"},
    {0},
};

const struct schema config_xdp_schema = {.keys = xdp_keys, .check = check_xdp};
