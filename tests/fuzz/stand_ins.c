/* What takes the place of the real thing, beside tests/sim/world.h: for the same run each time, for ASan's
 * sight, and to keep inputs away from the machine's files. */
#include <ifaddrs.h>
#include <sanitizer/asan_interface.h>
#include <sodium.h>

#include "core/arena.h"
#include "core/memory.h"
#include "core/secret.h"
#include "core/table.h"
#include "core/text_file.h"
#include "tests/fuzz/fuzz.h"
#include "tests/sim/world.h"

/* Chance. libcrypto's own is left, so MODP and ECP keys differ from run to run. */

static uint64_t draws;

static void fill(void *const buffer, const size_t size)
{
    uint8_t seed[randombytes_SEEDBYTES] = {0};

    draws++;
    memcpy(seed, &draws, sizeof draws);
    randombytes_buf_deterministic(buffer, size, seed);
}

static uint32_t draw(void)
{
    uint32_t number;

    fill(&number, sizeof number);
    return number;
}

/* Before core/hash.c draws its keys. */
__attribute__((constructor(101))) static void replace_chance(void)
{
    static randombytes_implementation fixed = {.random = draw, .buf = fill};

    randombytes_set_implementation(&fixed);
}

void fuzz_reset_chance(void)
{
    draws = 0;
    world_seed(1);
}

/* Keys on the heap, where a leak shows. */

void *sodium_malloc(const size_t size)
{
    return malloc(size);
}

void sodium_free(void *ptr)
{
    free(ptr);
}

/* An arena with a gap after each piece, so that an overrun or a use after a reset shows. */

enum {
    ARENA_GAP = 16,
    ARENA_MOST = 2 << 20, /* far more than a short input needs */
};

bool arena_init(struct arena *arena, size_t capacity)
{
    capacity = MIN(capacity, ARENA_MOST);
    *arena = (struct arena){.memory = reallocate(NULL, capacity), .capacity = capacity};
    return true;
}

void arena_reset(struct arena *arena)
{
    ASAN_POISON_MEMORY_REGION(arena->memory, arena->used);
    arena->used = 0;
}

void arena_destroy(struct arena *arena)
{
    free(arena->memory);
    *arena = (struct arena){0};
}

void *arena_reserve(struct arena *arena, size_t count, size_t size)
{
    size_t length, left = arena->capacity - arena->used;

    if (__builtin_mul_overflow(count, size, &length) || length > left ||
        (length + 7) / 8 * 8 + ARENA_GAP > left)
        return NULL;
    uint8_t *piece = arena->memory + arena->used;
    size_t room = (length + 7) / 8 * 8 + ARENA_GAP;
    ASAN_POISON_MEMORY_REGION(piece, room);
    ASAN_UNPOISON_MEMORY_REGION(piece, length);
    arena->used += room;
    return piece;
}

void *arena_take(struct arena *arena, size_t count, size_t size)
{
    void *room = arena_reserve(arena, count, size);

    return room ? memset(room, 0, count * size) : NULL;
}

/* Room that is reserved and never touched costs nothing, but for ASan. The linker's --wrap leads here. A
 * short mailbox is also one that a script can fill. */

__typeof__(table_init) real_table_init __asm__("__real_table_init"), small_table_init
    __asm__("__wrap_table_init");
__typeof__(mailbox_new) real_mailbox_new __asm__("__real_mailbox_new"), small_mailbox_new
    __asm__("__wrap_mailbox_new");

bool small_table_init(struct table *table, size_t limit, size_t link_offset, size_t key_offset,
                      size_t key_size)
{
    return real_table_init(table, MIN(limit, 64), link_offset, key_offset, key_size);
}

struct mailbox *small_mailbox_new(unsigned lanes, unsigned depth)
{
    return real_mailbox_new(lanes, MIN(depth, 8));
}

/* Files. */

static struct file {
    const char *name;
    struct bytes content;
} files[8];

static struct file *find_file(const char *name)
{
    struct file *file = files;

    while (file->name && strcmp(file->name, name) != 0)
        file++;
    return file;
}

void fuzz_set_file(const char *name, struct bytes content)
{
    struct file *file = find_file(name);

    CHECK(file < files + COUNT_OF(files) - 1);
    *file = (struct file){name, content};
}

char *text_file_read(const char *path, struct error *error)
{
    const struct file *file = find_file(path);

    if (file->name)
        return text_file_decode(path, file->content, error);
    error_set(error, "%s: cannot open the file", path);
    return NULL;
}

__typeof__(secret_key_read) fake_key_read __asm__("__wrap_secret_key_read");

struct secret_key *fake_key_read(const char *path, struct error *remark)
{
    const struct file *file = find_file(path);
    struct secret_key *key = file->name ? secret_new(sizeof *key) : NULL;

    error_set(remark, "%s", key ? "" : "cannot open the file");
    if (key)
        key->length = 1;
    return key;
}

/* The machine has no addresses. */
int getifaddrs(struct ifaddrs **ifap)
{
    *ifap = NULL;
    return 0;
}
