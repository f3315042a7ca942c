/* The `state` keys. docs/configuration.md describes them. */
#pragma once

#include "core/clock.h"
#include "core/schema.h"

enum config_store_failure {
    CONFIG_STORE_REFUSE,
    CONFIG_STORE_CONTINUE,
};

struct config_redis {
    char host[256]; /* or the path of a socket; empty for no Redis */
    unsigned port;  /* 0 for a socket */
    unsigned database;
    char user[128], password[512];
};

struct config_state {
    char directory[200]; /* empty for none */
    bool sync;
    struct config_redis redis;
    char password_file[256];
    char name[254];
    bool standby;
    nanos timeout;
    enum config_store_failure on_failure;
};

static inline bool config_state_is_set(const struct config_state *state)
{
    return state->directory[0] || state->redis.host[0];
}

struct config;

extern const struct schema config_state_schema;
/* The defaults that cross to and from other keys. `place` is the whole file's. */
void config_state_settle(struct config *config, struct schema_place place);
