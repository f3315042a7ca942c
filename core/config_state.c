#include "core/config_state.h"

#include <ctype.h>
#include <sodium.h>
#include <stdlib.h>

#include "core/config.h"
#include "core/document.h"
#include "core/text.h"
#include "core/text_file.h"

enum {
    REDIS_PORT = 6379,
    SOCKET_PATH_SIZE = 108,
};

/* The address of Redis. It may hold a password, which no message may show, so a check judges it. */

static bool parse_later(UNUSED const struct schema_scalar *scalar, UNUSED struct error *why)
{
    return true;
}

static bool take_prefix(struct bytes *text, const char *prefix)
{
    struct reader reader = reader_of(*text);

    if (!text_is(read_bytes(&reader, strlen(prefix)), prefix))
        return false;
    *text = read_rest(&reader);
    return true;
}

static bool has(struct bytes text, char character)
{
    return text.length > 0 && memchr(text.data, character, text.length);
}

/* RFC 3986 2.1. */
static bool copy_unescaped(struct bytes text, char *out, size_t size)
{
    struct writer writer = writer_of(out, size);

    for (struct reader reader = reader_of(text); reader.left > 0;) {
        uint8_t octet = read_u8(&reader);
        struct bytes digits = read_bytes(&reader, octet == '%' ? 2 : 0);
        if (reader.failed ||
            (octet == '%' && sodium_hex2bin(&octet, 1, (const char *)digits.data, 2, NULL, NULL, NULL) != 0))
            return false;
        write_u8(&writer, octet);
    }
    write_u8(&writer, 0);
    return !writer.failed;
}

static bool take_credentials(struct config_redis *redis, struct bytes *text)
{
    const uint8_t *at = text->length > 0 ? memrchr(text->data, '@', text->length) : NULL;

    if (!at)
        return true;
    struct bytes password = {text->data, (size_t)(at - text->data)};
    *text = (struct bytes){at + 1, text->length - password.length - 1};
    struct bytes user = has(password, ':') ? text_cut(&password, ':') : (struct bytes){0};
    return copy_unescaped(user, redis->user, sizeof redis->user) &&
           copy_unescaped(password, redis->password, sizeof redis->password);
}

static bool is_host(struct bytes host)
{
    struct address address;

    for (size_t i = 0; i < host.length; i++)
        if (!isalnum(host.data[i]) && !has(bytes_of_text("-_."), (char)host.data[i]))
            return address_parse(host, &address);
    return host.length > 0;
}

static bool take_server(struct config_redis *redis, struct bytes text)
{
    struct bytes port = text_cut(&text, '/');
    struct address bare;
    struct bytes host = text_cut(&port, take_prefix(&port, "[")      ? ']'
                                        : address_parse(port, &bare) ? '/'
                                                                     : ':');
    uint64_t number = REDIS_PORT, database = 0;

    take_prefix(&port, ":");
    if (!is_host(host) || (port.length > 0 && (!text_to_number(port, UINT16_MAX, &number) || number == 0)) ||
        (text.length > 0 && !text_to_number(text, INT32_MAX, &database)))
        return false;
    redis->port = (unsigned)number;
    redis->database = (unsigned)database;
    return copy_unescaped(host, redis->host, sizeof redis->host);
}

static bool take_redis(struct config_redis *redis, struct schema_place place)
{
    struct bytes text = place.node->text;

    if (take_prefix(&text, "rediss://"))
        return schema_fail(
            place, "TLS is not supported: use redis://, through a tunnel if the network is not trusted");
    if (!take_prefix(&text, "unix://") && !take_prefix(&text, "unix:"))
        take_prefix(&text, "redis://");
    bool is_socket = text.length > 0 && text.data[0] == '/';
    if (is_socket ? copy_unescaped(text, redis->host, SOCKET_PATH_SIZE)
                  : take_credentials(redis, &text) && take_server(redis, text))
        return true;
    return schema_fail(
        place, "give HOST, HOST:PORT, redis://USER:PASSWORD@HOST:PORT/DATABASE or the path of a socket");
}

static bool read_password(struct config_state *state, struct schema_place place)
{
    struct error why;

    if (state->redis.password[0])
        return schema_fail(place, "state.redis has a password too: give only one");
    char *content = text_file_read(state->password_file, &why);
    if (!content)
        return schema_fail(place, "%s", why.text);
    size_t length = strcspn(content, "\n");
    bool fits = length > 0 && length < sizeof state->redis.password &&
                strspn(content + length, "\n") == strlen(content + length);
    if (fits)
        memcpy(state->redis.password, content, length);
    sodium_memzero(content, length);
    free(content);
    return fits || schema_fail(place, "the password must be one line of 1 to %zu bytes",
                               sizeof state->redis.password - 1);
}

static bool check_state(void *value, struct schema_place place)
{
    static const struct {
        const char *key, *needs;
    } dependents[] = {
        {"sync", "directory"}, {"password_file", "redis"}, {"name", "redis"}, {"standby", "redis"}};
    struct config_state *state = value;
    struct schema_place redis = schema_at(place, "redis");

    if (!place.node)
        return true;
    if (!state->directory[0] == !redis.node)
        return schema_fail(place, "give either \"directory\" or \"redis\"");
    for (size_t i = 0; i < COUNT_OF(dependents); i++)
        if (schema_at(place, dependents[i].key).node && !schema_at(place, dependents[i].needs).node)
            return schema_fail(schema_at(place, dependents[i].key), "this goes with state.%s: remove it",
                               dependents[i].needs);
    return (!redis.node || take_redis(&state->redis, redis)) &&
           (!state->password_file[0] || read_password(state, schema_at(place, "password_file")));
}

void config_state_settle(struct config *config, struct schema_place place)
{
    struct config_state *state = &config->state;
    const struct config_pfcp *pfcp = &config->pfcp;
    struct address_text address =
        address_text(address_is_set(pfcp->advertise.v4) ? pfcp->advertise.v4 : pfcp->advertise.v6);

    if (!state->name[0])
        snprintf(state->name, sizeof state->name, "%s", pfcp->node_id[0] ? pfcp->node_id : address.text);
    if (state->directory[0] && !schema_at(schema_at(place, "charging"), "directory").node)
        snprintf(config->charging.directory, sizeof config->charging.directory, "%s/charging",
                 state->directory);
}

static const struct schema_key state_keys[] = {
    {SCHEMA_KEY(struct config_state, directory), SCHEMA_STRING},
    {SCHEMA_KEY(struct config_state, sync), SCHEMA_BOOL, .fallback = "false"},
    {SCHEMA_KEY(struct config_state, redis), SCHEMA_SCALAR(parse_later)},
    {SCHEMA_KEY(struct config_state, password_file), SCHEMA_STRING},
    {SCHEMA_KEY(struct config_state, name), SCHEMA_SCALAR(config_parse_name)},
    {SCHEMA_KEY(struct config_state, standby), SCHEMA_BOOL, .fallback = "false"},
    {SCHEMA_KEY(struct config_state, timeout), SCHEMA_DURATION(50 * MILLISECOND, MINUTE), .fallback = "1s"},
    {SCHEMA_KEY(struct config_state, on_failure), SCHEMA_ENUM("refuse", "continue"), .fallback = "refuse"},
    {0},
};

const struct schema config_state_schema = {.keys = state_keys, .check = check_state};
