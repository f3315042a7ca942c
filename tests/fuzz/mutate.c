/* Changes to inputs, and scripts: a change to one step leaves the others whole. */
#include <stdlib.h>

#include "tests/fuzz/fuzz.h"

enum {
    STEP_HEADER = 4
};

size_t LLVMFuzzerMutate(uint8_t *data, size_t length, size_t capacity);

static unsigned chance;
static const char *const *known_words;

unsigned fuzz_below(size_t limit)
{
    return limit ? (unsigned)((size_t)rand_r(&chance) % limit) : 0;
}

const char *fuzz_pick(const char *const *words)
{
    size_t count = 0;

    while (words[count])
        count++;
    return words[fuzz_below(count)];
}

void fuzz_replace(struct writer *data, size_t offset, size_t length, struct bytes with)
{
    if (data->length - length + with.length > data->capacity)
        return;
    struct bytes copy = fuzz_copy(with);
    memmove(data->data + offset + with.length, data->data + offset + length, data->length - offset - length);
    memcpy(data->data + offset, copy.data, copy.length);
    data->length = data->length - length + with.length;
    fuzz_free(copy);
}

/* Before or in place of a word that is there. */
static void put_word(struct writer *data)
{
    size_t start = fuzz_below(data->length + 1), end;

    while (start > 0 && data->data[start - 1] > ' ' && fuzz_below(16))
        start--;
    for (end = start; end < data->length && data->data[end] > ' ' && fuzz_below(16);)
        end++;
    bool replaces = fuzz_below(2);
    fuzz_replace(data, start, replaces ? end - start : 0, bytes_of_text(replaces ? "" : " "));
    fuzz_replace(data, start, 0, bytes_of_text(fuzz_pick(known_words)));
}

void fuzz_mutate_bytes(struct writer *data)
{
    /* Short inputs run fast, so few changes may add much. */
    size_t more = fuzz_below(32) ? 16 : 2048, room = MIN(data->capacity, data->length + more);

    if (known_words && fuzz_below(3) == 0)
        put_word(data);
    else if (room > 0)
        data->length = LLVMFuzzerMutate(data->data, data->length, room);
}

bool step_next(struct reader *script, struct step *step)
{
    step->kind = read_u8(script);
    step->argument = read_u8(script);
    step->data = read_bytes(script, read_u16(script));
    return !script->failed;
}

void step_write(struct writer *script, uint8_t kind, uint8_t argument, struct bytes data)
{
    write_u8(script, kind);
    write_u8(script, argument);
    write_u16(script, (uint16_t)data.length);
    write_bytes(script, data);
}

static uint8_t seed_buffer[UINT16_MAX];
static struct writer seed_writer = {.data = seed_buffer, .capacity = sizeof seed_buffer};

void seed_step(uint8_t kind, uint8_t argument, struct bytes data)
{
    step_write(&seed_writer, kind, argument, data);
}

struct bytes seed_script(void)
{
    CHECK(!seed_writer.failed);
    return writer_bytes(&seed_writer);
}

void seed_end(void)
{
    fuzz_keep(seed_script());
    seed_writer.length = 0;
}

/* Any step with its header, or nothing if there is none. */
static struct bytes any_step(struct bytes script)
{
    struct reader reader = reader_of(script);
    struct bytes chosen = {script.data, 0};
    struct step step;

    for (unsigned count = 1; step_next(&reader, &step); count++)
        if (fuzz_below(count) == 0)
            chosen = (struct bytes){step.data.data - STEP_HEADER, STEP_HEADER + step.data.length};
    return chosen;
}

static void insert_step(struct writer *script, struct bytes step)
{
    struct bytes beside = any_step(writer_bytes(script));

    fuzz_replace(script, (size_t)(beside.data - script->data) + (fuzz_below(4) ? beside.length : 0), 0, step);
}

static void mutate_data(const struct fuzz_target *target, struct writer *data, unsigned kind)
{
    if (target->mutate)
        target->mutate(data, kind);
    else
        fuzz_mutate_bytes(data);
}

static void mutate_step(const struct fuzz_target *target, struct writer *script, struct bytes step)
{
    static uint8_t buffer[STEP_HEADER + UINT16_MAX];
    struct writer data = writer_of(buffer + STEP_HEADER, UINT16_MAX), header = writer_of(buffer, STEP_HEADER);

    write_from(&data, step.data + STEP_HEADER, step.length - STEP_HEADER);
    mutate_data(target, &data, step.data[0] % target->step_kinds);
    write_from(&header, step.data, 2);
    write_u16(&header, (uint16_t)data.length);
    fuzz_replace(script, (size_t)(step.data - script->data), step.length,
                 (struct bytes){buffer, STEP_HEADER + data.length});
}

static void mutate_script(const struct fuzz_target *target, struct writer *script)
{
    struct bytes step = any_step(writer_bytes(script));
    size_t offset = (size_t)(step.data - script->data);
    uint8_t fresh[STEP_HEADER] = {fuzz_below(target->step_kinds), fuzz_below(fuzz_below(2) ? 8 : 256)};

    switch (step.length ? fuzz_below(16) : 0) {
    case 0:
        insert_step(script, (struct bytes){fresh, sizeof fresh});
        break;
    case 1:
        insert_step(script, step);
        break;
    case 2:
        fuzz_replace(script, offset, step.length, (struct bytes){0});
        break;
    case 3:
        script->data[offset] = fresh[0];
        break;
    case 4:
        script->data[offset + 1] = fresh[1];
        break;
    case 5:
        script->data[offset + 1] ^= 1 << fuzz_below(8);
        break;
    default:
        /* Most steps with no data need none. */
        for (int tries = 0; tries < 3 && step.length == STEP_HEADER; tries++)
            step = any_step(writer_bytes(script));
        mutate_step(target, script, step);
    }
}

void fuzz_mutate(const struct fuzz_target *target, struct writer *input, unsigned seed)
{
    chance = seed;
    known_words = target->words;
    if (target->step_kinds)
        mutate_script(target, input);
    else
        mutate_data(target, input, 0);
}

void fuzz_cross(const struct fuzz_target *target, struct bytes a, struct bytes b, struct writer *out,
                unsigned seed)
{
    write_bytes(out, a);
    /* libFuzzer would cross as often as it mutates. */
    chance = seed;
    if (fuzz_below(4)) {
        fuzz_mutate(target, out, chance);
    } else if (target->step_kinds) {
        insert_step(out, any_step(b));
    } else {
        size_t at = fuzz_below(out->length), from = fuzz_below(2) ? MIN(at, b.length) : fuzz_below(b.length);
        fuzz_replace(out, at, out->length - at, (struct bytes){b.data + from, b.length - from});
    }
}
