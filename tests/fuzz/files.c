/* The configuration and the policy, as files in any encoding. A policy is also primed by a control plane. */
#include <glob.h>
#include <stdlib.h>

#include "core/text.h"
#include "session/policy.h"
#include "session/primer.h"
#include "tests/fuzz/fuzz.h"

static const char *const values[] = {"0",
                                     "1",
                                     "2",
                                     "9",
                                     "1400",
                                     "65536",
                                     "4294967295",
                                     "18446744073709551616",
                                     "true",
                                     "off",
                                     "10ms",
                                     "1.5s",
                                     "8h",
                                     "64MiB",
                                     "4Mbps",
                                     "100MB",
                                     "a",
                                     "b",
                                     "n3",
                                     "n9",
                                     "ue0",
                                     "key",
                                     "/run/a",
                                     "192.0.2.1",
                                     "192.0.2.2",
                                     "203.0.113.1",
                                     "\"2001:db8::1\"",
                                     "\"fe80::1\"",
                                     "10.45.0.0/16",
                                     "10.0.0.0/8",
                                     "\"2001:db8:45::/48\"",
                                     "\"127.0.0.1:9090\"",
                                     "\"[::1]:162\"",
                                     "001-01",
                                     "00101",
                                     "a@b.example",
                                     "a.example",
                                     "\"*.example.com\"",
                                     "\"^a.*$\"",
                                     "\"http://a.example/b\"",
                                     "\"redis://a:1/2\"",
                                     "aes256-sha256-modp2048",
                                     "aes128gcm16-prfsha256-x25519",
                                     "permit out tcp from any 25 to assigned",
                                     "volume",
                                     "0x80000001",
                                     "start",
                                     "\"${A}\"",
                                     "\"${B:-1}\"",
                                     "&x 1",
                                     "*x",
                                     "~",
                                     "[]",
                                     "{}",
                                     "\"\\e\\n\\x9b\\0\"",
                                     "<<:",
                                     "\xef\xbb\xbf",
                                     "\r\n",
                                     "\t",
                                     "---",
                                     "!!str",
                                     "|",
                                     NULL};

static void write_text(struct writer *out, const char *text)
{
    write_bytes(out, bytes_of_text(text));
}

/* One that the key takes, if a few tries find it. */
static const char *any_value(const struct schema *schema, size_t size)
{
    const char *value = NULL;
    void *out = calloc(1, size);
    struct error why;

    for (unsigned tries = fuzz_below(16) ? 100 : 1; tries > 0; tries--) {
        value = fuzz_pick(schema->words && tries % 2 ? schema->words : values);
        struct bytes text = bytes_of_text(value);
        if (text.data[0] == '"')
            text = (struct bytes){text.data + 1, text.length - 2};
        if (out && schema->parse(&(struct schema_scalar){schema, text, out, size}, &why))
            break;
    }
    free(out);
    return value;
}

// NOLINTNEXTLINE(misc-no-recursion): bounded by the tables
static void write_any(struct writer *out, const struct schema *schema, size_t size)
{
    if (schema->parse) {
        write_text(out, any_value(schema, size));
        return;
    }
    write_text(out, schema->keys ? "{ " : "[ ");
    for (const struct schema_key *key = schema->keys; key && key->name; key++) {
        if (!key->required && fuzz_below(3))
            continue;
        write_text(out, key->name);
        write_text(out, ": ");
        write_any(out, key->schema, key->size);
        write_text(out, " , ");
    }
    for (unsigned count = schema->item ? 1 + fuzz_below(2) : 0; count > 0; count--) {
        write_any(out, schema->item, schema->item_size);
        write_text(out, " , ");
    }
    write_text(out, schema->keys ? "}" : "]");
}

static void write_line(struct writer *out, const struct schema_key *key)
{
    write_text(out, key->name);
    write_text(out, ": ");
    write_any(out, key->schema, key->size);
    write_text(out, "\n");
}

static void mutate_by(struct writer *text, const struct schema *schema)
{
    size_t count = 0;

    while (schema->keys[count].name)
        count++;
    if (fuzz_below(4))
        fuzz_mutate_bytes(text);
    else
        write_line(text, &schema->keys[fuzz_below(count)]);
}

/* The manual's examples. */
static void keep_examples(const char *path)
{
    static char text[UINT16_MAX];
    FILE *file = fopen(path, "re");

    CHECK(file, "%s: %m", path);
    text[fread(text, 1, sizeof text - 1, file)] = '\0';
    fclose(file);
    for (const char *start = text, *end;
         (start = strstr(start, "```yaml\n")) && (end = strstr(start += 8, "```"));)
        fuzz_keep((struct bytes){(const uint8_t *)start, (size_t)(end - start)});
}

static void seed_by(const struct schema *schema)
{
    uint8_t buffer[4096];
    glob_t found;

    for (const struct schema_key *key = schema->keys; key->name; key++) {
        for (int i = 0; i < 6; i++) {
            struct writer text = writer_of(buffer, sizeof buffer);
            write_line(&text, key);
            fuzz_keep(writer_bytes(&text));
        }
    }
    CHECK(glob(SOURCE_ROOT "/deploy/{,*/}{ringway,policy}.yaml", GLOB_BRACE, NULL, &found) == 0);
    for (size_t i = 0; i < found.gl_pathc; i++)
        fuzz_keep_file(found.gl_pathv[i]);
    globfree(&found);
    CHECK(glob(SOURCE_ROOT "/docs/*.md", 0, NULL, &found) == 0);
    for (size_t i = 0; i < found.gl_pathc; i++)
        keep_examples(found.gl_pathv[i]);
    globfree(&found);
    fuzz_keep(noted("fffe 'a'00 ':'00 0d00 0a00"));
}

/* One line, which starts with "input:LINE: ". */
static void check_error(const struct error *error)
{
    struct bytes text = bytes_of_text(error->text);
    uint64_t line;

    check_line(error->text);
    CHECK(text_is(text_cut(&text, ':'), "input") && text_to_number(text_cut(&text, ':'), UINT32_MAX, &line) &&
              line > 0 && text.length > 1,
          "%s", error->text);
}

static void start_config(void)
{
    CHECK(clearenv() == 0 && setenv("A", "192.0.2.1", 1) == 0 && setenv("C", "\x1b\xff", 1) == 0);
    fuzz_set_file("key", bytes_of_text("open sesame\n"));
    fuzz_set_file("/etc/ringway/psk", bytes_of_text("open sesame\n"));
    fuzz_set_file("/etc/ringway/bfd.key", bytes_of_text("open sesame\n"));
}

static void run_config(struct bytes input)
{
    struct config config;
    struct error error;

    fuzz_set_file("input", input);
    if (!config_load(&config, "input", &error)) {
        check_error(&error);
        return;
    }
    CHECK(config.workers > 0 && config.workers <= CONFIG_MAX_WORKERS && config.gtpu.count > 0);
    check_json(json_incref(config.description));
    config_free(&config);
}

static void seed_config(void)
{
    seed_by(&config_schema);
}

static void mutate_config(struct writer *text, UNUSED unsigned kind)
{
    mutate_by(text, &config_schema);
}

const struct fuzz_target fuzz_config = {
    .name = "config",
    .max_length = 4096,
    .brief_runs = 1500,
    .seed = seed_config,
    .run = run_config,
    .start = start_config,
    .mutate = mutate_config,
    .words = values,
};

static struct config plain_config;
static struct policy_file *no_policy;

static void start_policy(void)
{
    struct error error;

    fuzz_set_file("config", bytes_of_text("data_networks: {name: a, subnets: 10.45.0.0/16}"));
    CHECK(config_load(&plain_config, "config", &error), "%s", error.text);
    no_policy = policy_file_parse(&plain_config, "", bytes_of_text(""), &error);
}

/* What is good as a file means the same when it is primed, and can be deleted again. */
static void check_primed(struct bytes text, const struct policy_file *file)
{
    struct error error;
    struct policy_file *primed = primer_change(&plain_config, no_policy, text, false, &error);

    if (!primed) {
        check_line(error.text);
        CHECK(!file || file->entries.count == 0, "%s", error.text);
        return;
    }
    CHECK(!file || (primed->entries.count == file->entries.count && primed->urrs.count == file->urrs.count));
    struct policy_file *left = primer_change(&plain_config, primed, text, true, &error);
    CHECK(left && left->entries.count == 0, "%s", error.text);
    policy_file_release(left);
    policy_file_release(primed);
}

static void run_policy(struct bytes input)
{
    struct error error;
    struct policy_file *file = policy_file_parse(&plain_config, "input", input, &error);

    check_primed(input, file);
    if (!file) {
        check_error(&error);
        return;
    }
    FOR_EACH (entry, file->entries) {
        check_line(entry->name);
        CHECK(policy_file_find(file, bytes_of_text(entry->name)) == entry);
    }
    policy_file_release(file);
}

static void seed_policy(void)
{
    seed_by(&policy_schema);
}

static void mutate_policy(struct writer *text, UNUSED unsigned kind)
{
    mutate_by(text, &policy_schema);
}

const struct fuzz_target fuzz_policy = {
    .name = "policy",
    .max_length = 4096,
    .brief_runs = 1000,
    .seed = seed_policy,
    .run = run_policy,
    .start = start_policy,
    .mutate = mutate_policy,
    .words = values,
};
