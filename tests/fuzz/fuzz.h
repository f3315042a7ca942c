/* What every fuzz target is, and may use. docs/testing.md says how to run them. */
#pragma once

#include "core/address.h"
#include "core/json.h"

/* One step of an input that is a script. It is stored as its kind, its argument, a length of two octets, and
 * the data. */
struct step {
    uint8_t kind, argument;
    struct bytes data;
};

struct fuzz_target {
    const char *name;
    size_t max_length;
    unsigned brief_runs; /* about a second's worth, for scripts/test */
    unsigned step_kinds; /* 0 unless an input is a script */
    void (*seed)(void);  /* calls fuzz_keep() */
    void (*run)(struct bytes input);
    /* Optional. */
    void (*start)(void);
    /* Changes an input, or the data of a step of that kind. */
    void (*mutate)(struct writer *data, unsigned kind);
    const char *const *words; /* for fuzz_mutate_bytes() to put in. NULL ends them. */
};

extern const struct fuzz_target fuzz_pfcp, fuzz_sdf, fuzz_gtpu, fuzz_inspection, fuzz_bfd, fuzz_ike, fuzz_esp,
    fuzz_config, fuzz_policy, fuzz_capture, fuzz_session, fuzz_state, fuzz_batch, fuzz_key, fuzz_admin;

#define WORDS(...) ((const char *const[]){__VA_ARGS__, NULL})

/* check.c */
#define CHECK(condition, ...) \
    ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition, " " __VA_ARGS__))
PRINTF_LIKE(4)
_Noreturn void fuzz_fail(const char *file, int line, const char *condition, const char *format, ...);
/* No control character, but for those in `allowed`. */
void check_text(struct bytes text, const char *allowed);
void check_line(const char *text);
/* The same for each key and string. It takes the value. */
void check_json(json_t *value);
void check_within(struct bytes part, struct bytes whole);

/* A copy from malloc that ends where ASan sees an overrun. */
struct bytes fuzz_copy(struct bytes bytes);
void fuzz_free(struct bytes copy);
/* The path of a file in memory that only its owner may read. It has this content until the next call. */
const char *fuzz_file_with(struct bytes content);
struct address fuzz_address(const char *text);
/*
 * Writes the bytes that `notation` describes: hexadecimal digits, 'text', <an address>, and what is in
 * [brackets] after its length of two octets, or in (parentheses) after one of one. "#21" is a decimal number
 * of two octets, so "#21[04]" is a PFCP IE.
 */
void write_notation(struct writer *out, const char *notation);
/* The same, until the fourth call after this one. */
PRINTF_LIKE(1) struct bytes noted(const char *format, ...);

/* main.c */
void fuzz_keep(struct bytes seed);
void fuzz_keep_file(const char *path);

/* mutate.c */
void fuzz_mutate(const struct fuzz_target *target, struct writer *input, unsigned seed);
void fuzz_cross(const struct fuzz_target *target, struct bytes a, struct bytes b, struct writer *out,
                unsigned seed);
/* For seeds and mutators. A run must depend on its input alone. */
unsigned fuzz_below(size_t limit);
const char *fuzz_pick(const char *const *words);
void fuzz_mutate_bytes(struct writer *data);
/* Does nothing if there is no room. */
void fuzz_replace(struct writer *data, size_t offset, size_t length, struct bytes with);

bool step_next(struct reader *script, struct step *step);
void step_write(struct writer *script, uint8_t kind, uint8_t argument, struct bytes data);
/* For seeds: adds to a script, and keeps that and begins another. */
void seed_step(uint8_t kind, uint8_t argument, struct bytes data);
struct bytes seed_script(void);
void seed_end(void);

/* stand_ins.c. Each run starts with the same chance. */
void fuzz_reset_chance(void);
/*
 * What is found under that name as a text file or a key. No other file is, so no input can name a real one.
 */
void fuzz_set_file(const char *name, struct bytes content);
