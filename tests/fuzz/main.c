/*
 * One program for all targets, under libFuzzer's main():
 *
 *     fuzz --list                                  each target's name, longest input and brief count of runs
 *     fuzz --target=NAME [--seeds=FOLDER] ...      writes the seeds there, and goes on with libFuzzer's own
 */
#include <stdio.h>
#include <stdlib.h>

#include "core/log.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerInitialize(const int *count, char ***arguments);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t length);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t length, size_t capacity, unsigned seed);
size_t LLVMFuzzerCustomCrossOver(const uint8_t *a, size_t a_length, const uint8_t *b, size_t b_length,
                                 uint8_t *out, size_t capacity, unsigned seed);

static const struct fuzz_target *const targets[] = {
    &fuzz_pfcp,    &fuzz_sdf,   &fuzz_gtpu,   &fuzz_inspection, &fuzz_bfd,
    &fuzz_ike,     &fuzz_esp,   &fuzz_config, &fuzz_policy,     &fuzz_capture,
    &fuzz_session, &fuzz_state, &fuzz_batch,  &fuzz_key,        &fuzz_admin,
};

static const struct fuzz_target *target;
static const char *seed_folder;

void fuzz_keep(struct bytes seed)
{
    static unsigned count;
    char path[4096];

    snprintf(path, sizeof path, "%s/seed-%04u", seed_folder, count++);
    FILE *file = fopen(path, "we");
    CHECK(file && fwrite(seed.data, 1, seed.length, file) == seed.length && fclose(file) == 0, "%s: %m",
          path);
}

void fuzz_keep_file(const char *path)
{
    static uint8_t content[UINT16_MAX];
    FILE *file = fopen(path, "re");

    CHECK(file, "%s: %m", path);
    fuzz_keep((struct bytes){content, fread(content, 1, sizeof content, file)});
    fclose(file);
}

/* libFuzzer leaves alone what starts with two dashes. */
static const char *option(char **arguments, const char *start)
{
    for (; *arguments; arguments++)
        if (strncmp(*arguments, start, strlen(start)) == 0)
            return *arguments + strlen(start);
    return NULL;
}

int LLVMFuzzerInitialize(UNUSED const int *count, char ***arguments)
{
    const char *name = option(*arguments, "--target=");
    bool lists = option(*arguments, "--list");

    for (size_t i = 0; i < COUNT_OF(targets); i++) {
        if (lists)
            printf("%s %zu %u\n", targets[i]->name, targets[i]->max_length, targets[i]->brief_runs);
        else if (name && strcmp(name, targets[i]->name) == 0)
            target = targets[i];
    }
    if (!target) {
        if (!lists)
            fprintf(stderr, "Give --target=NAME, with a name that --list prints.\n");
        exit(!lists);
    }
    log_set_level(LOG_ERROR);
    json_object_seed(1);
    if (target->start)
        target->start();
    seed_folder = option(*arguments, "--seeds=");
    if (seed_folder)
        target->seed();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t length)
{
    fuzz_reset_chance();
    target->run((struct bytes){data, length});
    return 0;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t length, size_t capacity, unsigned seed)
{
    struct writer input = writer_of(data, capacity);

    input.length = MIN(length, capacity);
    fuzz_mutate(target, &input, seed);
    return input.length;
}

size_t LLVMFuzzerCustomCrossOver(const uint8_t *a, size_t a_length, const uint8_t *b, size_t b_length,
                                 uint8_t *out, size_t capacity, unsigned seed)
{
    struct writer child = writer_of(out, capacity);

    fuzz_cross(target, (struct bytes){a, a_length}, (struct bytes){b, b_length}, &child, seed);
    return child.length;
}
