#include "core/redis.h"

#include <errno.h>
#include <fcntl.h>

#include "core/text.h"

#define PATIENCE_A_MEBIBYTE (200 * MILLISECOND)

struct redis_text redis_name(const struct config_redis *config)
{
    struct redis_text name;
    bool is_v6 = strchr(config->host, ':');

    if (config->port)
        snprintf(name.text, sizeof name.text, is_v6 ? "[%s]:%u" : "%s:%u", config->host, config->port);
    else
        snprintf(name.text, sizeof name.text, "%s", config->host);
    return name;
}

void redis_close(struct redis *redis)
{
    redisFree(redis->context);
    redis->context = NULL;
}

static struct timeval timeval_of(nanos duration)
{
    return (struct timeval){(time_t)(duration / SECOND), (suseconds_t)(duration % SECOND / MICROSECOND)};
}

static void lose_connection(struct redis *redis, struct error *error)
{
    int code = redis->context ? redis->context->err : REDIS_ERR_OOM;
    const char *why = !redis->context                           ? "out of memory"
                      : code == REDIS_ERR_IO && errno == EAGAIN ? "no answer in time"
                                                                : redis->context->errstr;

    redis->was_hung_up =
        code == REDIS_ERR_EOF || (code == REDIS_ERR_IO && (errno == ECONNRESET || errno == EPIPE));
    error_set(error, "cannot reach Redis at %s: %s", redis_name(&redis->config->redis).text, why);
    redis_close(redis);
}

static redisReply *exchange(struct redis *redis, const struct bytes *words, size_t count, size_t work,
                            struct error *error)
{
    const char *starts[REDIS_MAX_WORDS];
    size_t lengths[REDIS_MAX_WORDS];
    char shown[200];

    for (size_t i = 0; i < count; i++) {
        starts[i] = words[i].length > 0 ? (const char *)words[i].data : "";
        work += lengths[i] = words[i].length;
    }
    nanos patience = redis->config->timeout + (work >> 20) * PATIENCE_A_MEBIBYTE;
    if (patience != redis->patience)
        redisSetTimeout(redis->context, timeval_of(patience));
    redis->patience = patience;
    redisReply *reply = redisCommandArgv(redis->context, (int)count, starts, lengths);
    if (!reply) {
        lose_connection(redis, error);
    } else if (reply->type == REDIS_REPLY_ERROR) {
        error_set(error, "Redis at %s refuses: %s", redis_name(&redis->config->redis).text,
                  text_escape(bytes_of_text(reply->str), shown, sizeof shown));
        freeReplyObject(reply);
        /* The name may lead to a new primary by now. */
        redis_close(redis);
        return NULL;
    }
    return reply;
}

static bool tell(struct redis *redis, const struct bytes *words, size_t count, struct error *error)
{
    redisReply *reply = exchange(redis, words, count, 0, error);
    bool is_told = reply != NULL;

    freeReplyObject(reply);
    return is_told;
}

static bool connect_to_server(struct redis *redis, struct error *error)
{
    const struct config_redis *config = &redis->config->redis;
    struct timeval timeout = timeval_of(redis->config->timeout);
    struct decimal database = decimal_of(config->database);
    const struct bytes select[] = {bytes_of_text("SELECT"), bytes_of_text(database.text)};
    const struct bytes auth[] = {bytes_of_text("AUTH"),
                                 bytes_of_text(config->user[0] ? config->user : "default"),
                                 bytes_of_text(config->password)};

    redis->patience = 0;
    redis->context = config->port ? redisConnectWithTimeout(config->host, (int)config->port, timeout)
                                  : redisConnectUnixWithTimeout(config->host, timeout);
    if (!redis->context || redis->context->err) {
        lose_connection(redis, error);
        return false;
    }
    fcntl(redis->context->fd, F_SETFD, FD_CLOEXEC);
    return (!config->password[0] || tell(redis, auth, COUNT_OF(auth), error)) &&
           (config->database == 0 || tell(redis, select, COUNT_OF(select), error));
}

redisReply *redis_ask(struct redis *redis, const struct bytes *words, size_t count, size_t work,
                      struct error *error)
{
    redis->was_hung_up = false;
    if (redis->context) {
        redisReply *reply = exchange(redis, words, count, work, error);
        if (!redis->was_hung_up)
            return reply;
    }
    return connect_to_server(redis, error) ? exchange(redis, words, count, work, error) : NULL;
}

size_t redis_count(const redisReply *array)
{
    return array && array->type == REDIS_REPLY_ARRAY ? array->elements : 0;
}

const redisReply *redis_item(const redisReply *array, size_t index)
{
    return index < redis_count(array) ? array->element[index] : NULL;
}

struct bytes redis_bytes(const redisReply *reply)
{
    return reply && reply->type == REDIS_REPLY_STRING
               ? (struct bytes){(const uint8_t *)reply->str, reply->len}
               : (struct bytes){0};
}

uint64_t redis_number(const redisReply *reply)
{
    uint64_t number;

    if (reply && reply->type == REDIS_REPLY_INTEGER)
        return (uint64_t)reply->integer;
    return text_to_number(redis_bytes(reply), INT64_MAX, &number) ? number : 0;
}

struct decimal decimal_of(uint64_t number)
{
    struct decimal decimal;

    snprintf(decimal.text, sizeof decimal.text, "%llu", (unsigned long long)number);
    return decimal;
}
