#include "tests/support/check.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "core/text_file.h"

struct block {
    struct block *next;
    _Alignas(max_align_t) uint8_t data[];
};

/* Reachable to the end, and so no leak. */
static struct block *blocks;

void *scratch(size_t size)
{
    struct block *block = calloc(1, sizeof *block + size);

    if (!block)
        abort();
    block->next = blocks;
    blocks = block;
    return block->data;
}

struct writer scratch_writer(size_t capacity)
{
    return writer_of(scratch(capacity), capacity);
}

char *formatted(const char *format, ...)
{
    va_list arguments;
    char *text;

    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    if (length < 0)
        abort();
    char *kept = memcpy(scratch((size_t)length + 1), text, (size_t)length + 1);
    free(text);
    return kept;
}

struct bytes hex(const char *digits)
{
    size_t count = 0;

    for (const char *next = digits; *next; next++)
        count += *next != ' ';
    struct writer out = scratch_writer(count / 2);
    for (const char *next = digits; *(next += strspn(next, " ")); next += 2) {
        REQUIRE(isxdigit(next[0]) && isxdigit(next[1]), "Bad hex at: %s", next);
        write_u8(&out, (uint8_t)strtoul((char[]){next[0], next[1], '\0'}, NULL, 16));
    }
    return writer_bytes(&out);
}

const char *hex_of(struct bytes bytes)
{
    char *digits = scratch(2 * bytes.length + 1);

    for (size_t i = 0; i < bytes.length; i++)
        snprintf(digits + 2 * i, 3, "%02x", bytes.data[i]);
    return digits;
}

struct address address(const char *text)
{
    struct address parsed;

    REQUIRE(address_parse(bytes_of_text(text), &parsed), "%s", text);
    return parsed;
}

struct prefix prefix(const char *text)
{
    struct prefix parsed;

    REQUIRE(prefix_parse(bytes_of_text(text), &parsed), "%s", text);
    return parsed;
}

uint64_t draw(void)
{
    static unsigned short state[3];
    static bool seeded;

    if (!seeded) {
        const char *chosen = getenv("RINGWAY_SEED");
        unsigned long seed = chosen ? strtoul(chosen, NULL, 0) : 1;
        state[1] = (unsigned short)seed;
        state[2] = (unsigned short)(seed >> 16);
        seeded = true;
    }
    uint64_t high = (uint32_t)jrand48(state);
    return high << 32 | (uint32_t)jrand48(state);
}

uint32_t draw_below(uint32_t limit)
{
    return (uint32_t)((draw() >> 32) * limit >> 32);
}

struct bytes mutated(struct bytes original)
{
    static uint8_t *copy;
    size_t length = draw_below(4) ? original.length : 1 + draw_below((uint32_t)original.length);

    free(copy);
    copy = malloc(length);
    REQUIRE(copy);
    memcpy(copy, original.data, length);
    for (unsigned changes = draw_below(4); changes-- > 0;) {
        uint8_t *octet = &copy[draw_below((uint32_t)length)];
        *octet = (uint8_t)(draw_below(2) ? draw() : *octet ^ 1U << draw_below(8));
    }
    return (struct bytes){copy, length};
}

const char *file_with(struct bytes content)
{
    static int fd = -1;

    if (fd < 0)
        fd = memfd_create("test", 0);
    REQUIRE(ftruncate(fd, 0) == 0 && pwrite(fd, content.data, content.length, 0) == (ssize_t)content.length);
    return formatted("/proc/self/fd/%d", fd);
}

const char *content_of(const char *path)
{
    struct error error;
    char *text = text_file_read(path, &error);

    REQUIRE(text, "%s", error.text);
    const char *kept = formatted("%s", text);
    free(text);
    return kept;
}

/* Only the stream moves, so that a sanitizer's report still reaches the real standard error. */
void capture_log(void)
{
    stderr = tmpfile();
    REQUIRE(stderr);
}

const char *captured_log(void)
{
    fflush(stderr);
    return content_of(formatted("/proc/self/fd/%d", fileno(stderr)));
}
