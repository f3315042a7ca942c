/* The `bfd` keys. docs/configuration.md describes them. */
#pragma once

#include "core/address.h"
#include "core/clock.h"
#include "core/schema.h"

enum {
    CONFIG_MAX_BFD_SESSIONS = 4096,
    CONFIG_MAX_BFD_KEYS = 8,
    CONFIG_BFD_KEY_SIZE = 20, /* RFC 5880 6.7.4 */
};

enum config_bfd_auth_type {
    CONFIG_BFD_NO_AUTH,
    CONFIG_BFD_KEYED_SHA1,
    CONFIG_BFD_METICULOUS_KEYED_SHA1,
};

#define CONFIG_BFD_AUTH_NAMES "none", "keyed-sha1", "meticulous-keyed-sha1"

struct config_bfd_key {
    uint8_t id;
    bool hex;
    char file[256];
    uint8_t secret[CONFIG_BFD_KEY_SIZE]; /* from `key` or `file`, padded with zeros */
};

struct config_bfd_auth {
    enum config_bfd_auth_type type;
    ARRAY(struct config_bfd_key) keys; /* the first signs; empty only with no authentication */
};

struct config_bfd {
    char name[64]; /* may be empty */
    struct address local, peer;
    char interface[16]; /* empty for any */
    bool multihop, passive;
    nanos interval, min_rx;
    uint8_t multiplier;
    uint8_t min_ttl; /* of a multihop session */
    struct config_bfd_auth auth;
};

struct config;

extern const struct schema config_bfd_schema;
/* What spans sessions, or depends on other keys. `place` is the list's. */
bool config_bfd_settle(struct config *config, struct schema_place place);
