/* What targets check, and the notation of their seeds. */
#include <ctype.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/memory.h"
#include "core/text.h"
#include "tests/fuzz/fuzz.h"

void fuzz_fail(const char *file, int line, const char *condition, const char *format, ...)
{
    char message[1024];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    dprintf(2, "%s:%d: check failed: %s.%s\n", file, line, condition, message);
    abort();
}

/* U+0080 to U+009F are controls too, and some terminals obey them. */
static bool is_control(struct bytes text, size_t at)
{
    uint8_t octet = text.data[at];

    return octet < ' ' || octet == 0x7f ||
           (octet == 0xc2 && at + 1 < text.length && (text.data[at + 1] & 0xe0) == 0x80);
}

void check_text(struct bytes text, const char *allowed)
{
    char shown[512];

    for (size_t i = 0; i < text.length; i++) {
        size_t start = i - MIN(i, 80);
        CHECK(!is_control(text, i) || (text.data[i] && strchr(allowed, text.data[i])), "%s",
              text_escape((struct bytes){text.data + start, text.length - start}, shown, sizeof shown));
    }
}

void check_line(const char *text)
{
    check_text(bytes_of_text(text), "");
}

// NOLINTNEXTLINE(misc-no-recursion): as deep as the code under test went
void check_json(json_t *value)
{
    const char *key;
    json_t *member;
    size_t i;

    CHECK(value);
    if (json_is_string(value))
        check_text((struct bytes){(const uint8_t *)json_string_value(value), json_string_length(value)}, "");
    json_array_foreach(value, i, member) check_json(json_incref(member));
    json_object_foreach (value, key, member) {
        check_line(key);
        check_json(json_incref(member));
    }
    json_decref(value);
}

void check_within(struct bytes part, struct bytes whole)
{
    CHECK(part.length == 0 ||
          (part.data >= whole.data && part.data + part.length <= whole.data + whole.length));
}

struct bytes fuzz_copy(struct bytes bytes)
{
    struct writer copy = writer_of(allocate(bytes.length), bytes.length);

    write_bytes(&copy, bytes);
    return writer_bytes(&copy);
}

void fuzz_free(struct bytes copy)
{
    free((void *)copy.data);
}

static struct address address_of(struct bytes text)
{
    struct address address;

    CHECK(address_parse(text, &address), "%.*s", (int)text.length, text.data);
    return address;
}

const char *fuzz_file_with(struct bytes content)
{
    static char path[32];
    static int fd;

    if (!path[0]) {
        fd = memfd_create("input", MFD_CLOEXEC);
        CHECK(fd >= 0 && fchmod(fd, S_IRUSR | S_IWUSR) == 0, "%m");
        snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    }
    CHECK(ftruncate(fd, 0) == 0 && pwrite(fd, content.data, content.length, 0) == (ssize_t)content.length);
    return path;
}

struct address fuzz_address(const char *text)
{
    return address_of(bytes_of_text(text));
}

/* Writes what starts at `next`, which opens and closes nothing, and returns its last character. */
static const char *write_atom(struct writer *out, const char *next)
{
    char *end = NULL;

    if (*next == '#') {
        write_u16(out, (uint16_t)strtoul(next + 1, &end, 10));
        return end - 1;
    }
    if (*next == '\'' || *next == '<') {
        end = strchr(next + 1, *next == '<' ? '>' : '\'');
        CHECK(end, "%s", next);
        struct bytes text = {(const uint8_t *)next + 1, (size_t)(end - next - 1)};
        if (*next == '<')
            write_address(out, address_of(text));
        else
            write_bytes(out, text);
        return end;
    }
    CHECK(isxdigit(next[0]) && isxdigit(next[1]), "%s", next);
    write_u8(out, (uint8_t)strtoul((char[]){next[0], next[1], '\0'}, NULL, 16));
    return next + 1;
}

void write_notation(struct writer *out, const char *notation)
{
    size_t starts[16], depth = 0;

    for (const char *next = notation; *next; next++) {
        size_t width = *next == '[' || *next == ']' ? 2 : 1;
        if (*next == '[' || *next == '(') {
            CHECK(depth < COUNT_OF(starts));
            starts[depth++] = out->length;
            write_uint(out, 0, width);
        } else if (*next == ']' || *next == ')') {
            CHECK(depth > 0, "%s", notation);
            size_t start = starts[--depth];
            write_uint_at(out, start, out->length - start - width, width);
        } else if (*next != ' ') {
            next = write_atom(out, next);
        }
    }
    CHECK(depth == 0, "%s", notation);
}

struct bytes noted(const char *format, ...)
{
    static uint8_t buffers[4][4096];
    static unsigned turn;
    struct writer out = writer_of(buffers[turn++ % COUNT_OF(buffers)], sizeof *buffers);
    char notation[8192];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(notation, sizeof notation, format, arguments);
    va_end(arguments);
    write_notation(&out, notation);
    CHECK(!out.failed);
    return writer_bytes(&out);
}
