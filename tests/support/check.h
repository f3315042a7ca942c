/* What every unit test may use. Each test has a process of its own, which frees what these return. */
#pragma once

#include <criterion/criterion.h>

#include "core/address.h"

/* Criterion reports each assertion that passes to its runner, which is too slow for a property's loop. */
#define REQUIRE(condition, ...)                                                       \
    do {                                                                              \
        if (!(condition)) {                                                           \
            cr_assert_fail("%s is false.%s", #condition, formatted(" " __VA_ARGS__)); \
            __builtin_unreachable();                                                  \
        }                                                                             \
    } while (0)

#define EXPECT_BYTES(actual, expected_hex) cr_expect_str_eq(hex_of(actual), hex_of(hex(expected_hex)))
#define EXPECT_ADDRESS(actual, expected) cr_expect_str_eq(address_text(actual).text, expected)
#define EXPECT_CONTAINS(text, part) cr_expect(strstr(text, part), "\"%s\" lacks \"%s\"", text, part)

/* Zeroed, and exactly so large, so that ASan sees an overrun. */
void *scratch(size_t size);
struct writer scratch_writer(size_t capacity);
PRINTF_LIKE(1) char *formatted(const char *format, ...);

/* Spaces between the octets are ignored. */
struct bytes hex(const char *digits);
const char *hex_of(struct bytes bytes);
struct address address(const char *text);
struct prefix prefix(const char *text);

/* The same numbers in every run, unless RINGWAY_SEED names another seed. */
uint64_t draw(void);
uint32_t draw_below(uint32_t limit);
/* A copy with a few octets changed, and perhaps cut short. It lasts until the next call. */
struct bytes mutated(struct bytes original);

/* The path of a file that holds `content` until the next call. */
const char *file_with(struct bytes content);
const char *content_of(const char *path);

/* From the first call on, standard error is kept for the second. */
void capture_log(void);
const char *captured_log(void);
