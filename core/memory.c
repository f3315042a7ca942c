#include "core/memory.h"

#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    RESERVE_SIZE = 64 << 20, /* two of the allocator's segments */
    /* With the reserve gone, another thread may yet free something. */
    MAX_TRIES = 500,
    PAUSE_MICROSECONDS = 10000,
};

static void *_Atomic reserve;
static atomic_bool has_run_out;

void memory_keep_reserve(void)
{
    void *none = NULL;

    has_run_out = false;
    if (reserve)
        return;
    void *mapped = mmap(NULL, RESERVE_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapped != MAP_FAILED && !atomic_compare_exchange_strong(&reserve, &none, mapped))
        munmap(mapped, RESERVE_SIZE);
}

size_t memory_reserve_lacking(void)
{
    return reserve ? 0 : RESERVE_SIZE;
}

bool memory_has_run_out(void)
{
    return atomic_load_explicit(&has_run_out, memory_order_relaxed);
}

void memory_make_room(unsigned tries)
{
    void *mapped = atomic_exchange(&reserve, NULL);

    has_run_out = true;
    if (mapped) {
        munmap(mapped, RESERVE_SIZE);
    } else if (tries >= MAX_TRIES) {
        log_error("out of memory");
        abort();
    } else if (tries > 0) {
        usleep(PAUSE_MICROSECONDS);
    }
}
