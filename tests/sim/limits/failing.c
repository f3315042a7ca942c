/* The program's own allocator, in front of the sanitizer's or the C library's. */
#include <errno.h>

#include "tests/sim/limits/client.h"

// NOLINTBEGIN(bugprone-reserved-identifier, cert-dcl37-c, cert-dcl51-cpp,
// readability-inconsistent-declaration-parameter-name)
__attribute__((weak)) void *__interceptor_malloc(size_t size),
    *__interceptor_calloc(size_t count, size_t size), *__interceptor_realloc(void *block, size_t size);
void *__libc_malloc(size_t size), *__libc_calloc(size_t count, size_t size),
    *__libc_realloc(void *block, size_t size);

/* The loader allocates before a sanitizer is ready. */
#define BARE __attribute__((no_sanitize("address", "thread", "undefined")))

unsigned allocations_exempt;
static _Thread_local unsigned countdown;

void fail_allocation(unsigned nth)
{
    countdown = nth;
}

bool allocation_has_failed(void)
{
    bool has_failed = countdown == 0;

    countdown = 0;
    return has_failed;
}

BARE static bool fails(void)
{
    if (countdown == 0 || allocations_exempt > 0 || --countdown > 0)
        return false;
    errno = ENOMEM;
    return true;
}

BARE void *malloc(size_t size)
{
    return fails() ? NULL : (__interceptor_malloc ? __interceptor_malloc : __libc_malloc)(size);
}

BARE void *calloc(size_t count, size_t size)
{
    return fails() ? NULL : (__interceptor_calloc ? __interceptor_calloc : __libc_calloc)(count, size);
}

BARE void *realloc(void *block, size_t size)
{
    return fails() ? NULL : (__interceptor_realloc ? __interceptor_realloc : __libc_realloc)(block, size);
}
// NOLINTEND(bugprone-reserved-identifier, cert-dcl37-c, cert-dcl51-cpp,
// readability-inconsistent-declaration-parameter-name)
