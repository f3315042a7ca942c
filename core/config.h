/*
 * The configuration: read once, checked whole, then shared read-only by every thread.
 * Each field is the key of the same name, with its default filled in. docs/configuration.md describes them.
 */
#pragma once

#include "core/address.h"
#include "core/clock.h"
#include "core/config_bfd.h"
#include "core/config_ipsec.h"
#include "core/config_operation.h"
#include "core/config_overload.h"
#include "core/config_roaming.h"
#include "core/config_state.h"
#include "core/config_xdp.h"
#include "core/error.h"
#include "core/log.h"
#include "core/schema.h"

enum {
    CONFIG_MAX_WORKERS = 64,
    CONFIG_MAX_SESSIONS = 16000000,
    CONFIG_MAX_PEERS = 256,
    CONFIG_MAX_SERVICES = 16,
    CONFIG_MAX_NETWORKS = 64,
    CONFIG_MAX_SUBNETS = 256, /* of one data network */
    CONFIG_NAME_SIZE = 101,   /* a DNN has at most 100 octets */
};

enum config_io {
    CONFIG_IO_AUTO,
    CONFIG_IO_URING,
    CONFIG_IO_EPOLL,
};

enum config_dialect {
    CONFIG_DIALECT_3GPP,
    CONFIG_DIALECT_STAROS,
};

enum config_failure_action {
    CONFIG_SESSIONS_CLEAR,
    CONFIG_SESSIONS_KEEP,
};

struct config_retransmit {
    nanos timeout;
    unsigned retries;
};

struct config_probe {
    nanos interval; /* 0: off */
    nanos timeout;
    unsigned retries;
};

struct config_peer {
    struct address address;
    enum config_dialect dialect;
    bool associate;
};

struct config_path_failure {
    bool heartbeat_timeout;
    bool heartbeat_restart;
    bool control_restart;
    nanos hold;
    enum config_failure_action sessions;
};

struct config_pfcp {
    struct address_pair address;
    struct address_pair advertise; /* for each family that `address` has; by default the same */
    char node_id[254];             /* a domain name, or empty for the advertised address */
    struct config_retransmit retransmit;
    struct config_probe heartbeat;
    struct config_path_failure path_failure;
    ARRAY(struct config_peer) peers;
};

/* A GTP-U service. */
struct config_service {
    char name[CONFIG_NAME_SIZE];
    struct address_pair address;
    struct address_pair advertise; /* as for PFCP */
    unsigned interfaces;           /* enum config_interface; by default what its name says */
    bool is_inner; /* no key: it was added for the CP-function tunnel, and is only inside IPsec */
    struct config_probe echo;
};

struct config_network {
    char name[CONFIG_NAME_SIZE];
    char tun[16];
    ARRAY(struct prefix) subnets;
    bool is_default; /* key "default" */
    unsigned mtu;
    unsigned tcp_mss; /* 0: leave it */
    unsigned table;   /* 0: the main routing table */
};

struct config_buffering {
    unsigned session_packets;
    unsigned worker_packets;
    uint64_t worker_bytes;
    bool report_each_flow;
};

struct config_watchdog {
    nanos timeout; /* 0: off */
};

enum config_record {
    CONFIG_RECORD_UNDELIVERED,
    CONFIG_RECORD_ALL,
};

struct config_rotate {
    uint64_t size;
    nanos age; /* 0: off */
};

struct config_charging {
    char directory[256];
    enum config_record record;
    struct config_rotate rotate;
    unsigned backlog;
};

struct config_policy {
    char file[4096]; /* empty for none */
    unsigned session_flows, worker_flows;
};

struct config_admin {
    char socket[108];
};

// NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): there is one, and it is in the order of the file
struct config {
    unsigned workers;
    ARRAY(unsigned) cpus; /* one for each worker, in turn */
    enum config_io io;
    unsigned max_sessions;
    struct config_pfcp pfcp;
    ARRAY(struct config_service) gtpu; /* never empty */
    ARRAY(struct config_network) data_networks;
    struct config_buffering buffering;
    bool converged;
    struct config_roaming roaming;
    struct config_intercept intercept;
    ARRAY(struct config_bfd) bfd;
    ARRAY(struct config_tunnel) ipsec;
    struct config_xdp xdp;
    struct config_watchdog watchdog;
    struct config_overload overload;
    struct config_charging charging;
    struct config_policy policy;
    struct config_state state;
    struct config_admin admin;
    struct config_log log;
    struct config_metrics metrics;
    struct config_monitor monitor;
    struct config_snmp snmp;

    struct json_t *description; /* no key: all of the above, as `show config` prints it */
};

#define CONFIG_DEFAULT_ADMIN_SOCKET "/run/ringway/admin.sock"

/* With no `path`, the defaults. An error starts with "FILE:LINE: " (or "FILE: " if the file cannot be read),
 * and leaves nothing to free. */
bool config_load(struct config *config, const char *path, struct error *error);
void config_free(struct config *config);

/* The table of keys, for whatever lists them. */
extern const struct schema config_schema;
/* For the tables of keys in other files. */
schema_parser config_parse_unicast, config_parse_addresses, config_parse_name, config_parse_device;
