#include "core/config.h"
#include "tests/support/check.h"

static struct config config;
static struct error error;

static bool load(const char *text)
{
    config_free(&config);
    return config_load(&config, file_with(bytes_of_text(text)), &error);
}

Test(config_state, the_record_files_go_under_the_directory_unless_told)
{
    cr_assert(load("state: {directory: /srv/upf}"), "%s", error.text);
    cr_expect_str_eq(config.charging.directory, "/srv/upf/charging");
    cr_assert(load("{state: {directory: /srv/upf}, charging: {directory: /cdr}}"));
    cr_expect_str_eq(config.charging.directory, "/cdr");
}

Test(config_state, redis_is_named_in_any_usual_way)
{
    static const char *const cases[][2] = {
        {"db.example", "db.example 6379 0  "},
        {"10.0.0.3:7000", "10.0.0.3 7000 0  "},
        {"2001:db8::3", "2001:db8::3 6379 0  "},
        {"[2001:db8::3]:7000", "2001:db8::3 7000 0  "},
        {"REDIS://10.0.0.3/", "10.0.0.3 6379 0  "},
        {"redis://upf:a%2Fb@c@db:1/2", "db 1 2 upf a/b@c"},
        {"redis://:word@db", "db 6379 0  word"},
        {"/run/redis.sock", "/run/redis.sock 0 0  "},
        {"unix:///run/redis.sock", "/run/redis.sock 0 0  "},
    };
    const struct config_redis *redis = &config.state.redis;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_assert(load(formatted("state: {redis: '%s'}", cases[i][0])), "%s", error.text);
        cr_expect_str_eq(formatted("%s %u %u %s %s", redis->host, redis->port, redis->database, redis->user,
                                   redis->password),
                         cases[i][1]);
    }
}

Test(config_state, each_mistake_is_named_and_no_password_is_shown)
{
    static const char *const cases[][2] = {
        {"{timeout: 1s}", "give either \"directory\" or \"redis\""},
        {"{directory: /a, redis: b}", "give either \"directory\" or \"redis\""},
        {"{directory: /a, standby: true}", "state.standby: this goes with state.redis"},
        {"{redis: b, sync: true}", "state.sync: this goes with state.directory"},
        {"{redis: 'redis://:hidden@b:99999'}", "state.redis: give HOST"},
        {"{redis: 'http://b'}", "state.redis: give HOST"},
        {"{redis: ''}", "redis"},
        {"{redis: 'rediss://:hidden@b'}", "TLS is not supported"},
        {"{redis: ':hidden@b', password_file: /a}", "give only one"},
        {"{redis: b, password_file: /nowhere}", "/nowhere"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_expect(!load(formatted("state: %s", cases[i][0])), "%s", cases[i][0]);
        EXPECT_CONTAINS(error.text, cases[i][1]);
        cr_expect(!strstr(error.text, "hidden"));
    }
}
