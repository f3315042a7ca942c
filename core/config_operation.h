/* The keys by which Ringway is watched: `log`, `metrics`, `monitor` and `snmp`. */
#pragma once

#include "core/address.h"
#include "core/log.h"
#include "core/schema.h"

enum {
    CONFIG_MAX_TRAP_RECEIVERS = 8
};

struct config_log {
    enum log_level level;
    enum log_format format;
};

struct config_metrics {
    struct endpoint listen; /* no port: off. Its address may be a wildcard. */
};

struct config_monitor {
    char directory[256];
};

struct config_receiver {
    struct address address;
    uint16_t port;
    char community[128];
};

struct config_snmp {
    ARRAY(struct config_receiver) receivers;
};

extern const struct schema config_log_schema, config_metrics_schema, config_monitor_schema,
    config_snmp_schema;

/* If `name` is a network interface: its first IPv4 address, and its first IPv6 one that is not link-local. */
bool config_interface_addresses(struct bytes name, struct address_pair *pair);
