/*
 * As much of Criterion as the thread tests use. The real one maps memory at addresses that ThreadSanitizer
 * does not allow. Here a process runs one test, which the first fault ends: see tests/tsan/runner.c.
 */
#pragma once

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct runner_entry {
    const char *suite, *test; /* no test for the suite itself */
    void (*run)(void), (*init)(void), (*fini)(void);
    unsigned timeout; /* check_threads.py has its own */
    struct runner_entry *next;
};

enum {
    RUNNER_SKIPPED = 77
};

void runner_add(struct runner_entry *entry);

#define RUNNER_ADD(name, ...)                                 \
    __attribute__((constructor)) static void add_##name(void) \
    {                                                         \
        static struct runner_entry entry = {__VA_ARGS__};     \
        runner_add(&entry);                                   \
    }

#define TestSuite(name, ...) RUNNER_ADD(name, .suite = #name, __VA_ARGS__) struct runner_entry
#define Test(group, name)                                         \
    static void name(void);                                       \
    RUNNER_ADD(name, .suite = #group, .test = #name, .run = name) \
    static void name(void)

#define RUNNER_END(status, ...) \
    (fprintf(stderr, "%s:%d: ", __FILE__, __LINE__), fprintf(stderr, __VA_ARGS__), _Exit(status))
#define cr_assert_fail(...) RUNNER_END(EXIT_FAILURE, __VA_ARGS__)
#define cr_skip_test(...) RUNNER_END(RUNNER_SKIPPED, __VA_ARGS__)
#define cr_assert(condition, ...) \
    ((condition) ? (void)0 : cr_assert_fail(#condition " is false. " __VA_ARGS__))
#define cr_expect cr_assert
#define cr_expect_not(condition) cr_assert(!(condition))
#define cr_expect_eq(a, b) cr_assert((a) == (b))
