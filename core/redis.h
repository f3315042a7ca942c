/* One connection to Redis, which is made again when it is needed. Its calls block. One thread at a time. */
#pragma once

#include <hiredis/hiredis.h>

#include "core/config_state.h"

enum {
    REDIS_MAX_WORDS = 16
};

struct redis {
    const struct config_state *config;
    redisContext *context; /* NULL while there is no connection */
    nanos patience;        /* that the socket is set to */
    bool was_hung_up;
};

struct redis_text {
    char text[280];
};

/* For messages. It has no password. */
struct redis_text redis_name(const struct config_redis *config);

/*
 * The reply, for freeReplyObject(). NULL if there is none within state.timeout, or it is an error.
 * A long command is given more time, and so is one that the server may work on `work` octets for.
 * If the server has closed a connection that was in use, the command is sent again: it must bear that.
 */
redisReply *redis_ask(struct redis *redis, const struct bytes *words, size_t count, size_t work,
                      struct error *error);
#define REDIS_ASK(redis, work, error, ...)                                                                 \
    redis_ask(redis, (const struct bytes[]){__VA_ARGS__}, COUNT_OF(((const struct bytes[]){__VA_ARGS__})), \
              work, error)
void redis_close(struct redis *redis);

/* These take any reply, or NULL, and give nothing for one of another type. */
const redisReply *redis_item(const redisReply *array, size_t index);
size_t redis_count(const redisReply *array);
struct bytes redis_bytes(const redisReply *reply);
uint64_t redis_number(const redisReply *reply);

struct decimal {
    char text[24];
};

struct decimal decimal_of(uint64_t number);
