#include "core/text_file.h"

#include <errno.h>
#include <iconv.h>
#include <stdlib.h>
#include <wchar.h>

#include "core/memory.h"

enum {
    DELETE = 0x7f,
    NO_BREAK_SPACE = 0xa0,
    NARROW_NO_BREAK_SPACE = 0x202f,
    BYTE_ORDER_MARK = 0xfeff,
    MAX_UTF8_OCTETS = 4,
};

bool text_file_fail(struct error *error, const char *path, unsigned line, const char *format, ...)
{
    struct error message;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message.text, sizeof message.text, format, arguments);
    va_end(arguments);
    return error_set(error, "%s:%u: %s", path, line, message.text);
}

/* Reads to the end rather than asking for the size, so that a pipe works too. */
static bool read_whole(const char *path, struct writer *content, struct error *error)
{
    FILE *file = fopen(path, "rbe");

    if (!file)
        return error_set(error, "%s: cannot open the file: %m", path);
    content->length = fread(content->data, 1, content->capacity, file);
    bool whole = getc(file) == EOF;
    int failure = ferror(file) ? errno : 0;
    fclose(file);
    if (failure)
        return error_set(error, "%s: cannot read the file: %s", path, strerror(failure));
    return whole ||
           text_file_fail(error, path, 1, "the file is larger than %d MiB", TEXT_FILE_MAX_SIZE >> 20);
}

/* YAML 1.2, 5.2: by the byte-order mark, or else by the zeros around a first character that is ASCII. */
static const char *detect_encoding(struct bytes content)
{
    struct reader reader = reader_of(content);
    uint16_t first = read_u16(&reader);

    if (reader.failed)
        return "UTF-8";
    bool then_zeros = read_u16(&reader) == 0 && !reader.failed;
    if (first == 0)
        return "UTF-32BE";
    if (first == 0xfffe || (first & 0xff) == 0)
        return then_zeros ? "UTF-32LE" : "UTF-16LE";
    return first == 0xfeff || first >> 8 == 0 ? "UTF-16BE" : "UTF-8";
}

/* On failure, `out` holds all that precedes the first bad character. */
static bool convert(const char *from, const char *to, struct bytes in, struct writer *out)
{
    iconv_t converter;
    char *next = (char *)in.data, *place = (char *)out->data;
    size_t room = out->capacity;

    for (unsigned tries = 0; (intptr_t)(converter = iconv_open(to, from)) == -1; memory_make_room(tries++))
        if (errno != ENOMEM)
            return false;
    bool converted = iconv(converter, &next, &in.length, &place, &room) != (size_t)-1;
    iconv_close(converter);
    out->length = out->capacity - room;
    return converted;
}

static bool is_control(wchar_t character)
{
    return (character < ' ' && character != '\t' && character != '\n') ||
           (character >= DELETE && character < NO_BREAK_SPACE);
}

/* Works in place, and stops at a control character. Returns the line that it reached, and that character. */
static unsigned tidy(wchar_t *text, size_t *length, wint_t *control)
{
    size_t kept = 0;
    unsigned line = 1;

    *control = WEOF;
    for (size_t i = 0; i < *length && *control == WEOF; i++) {
        wchar_t character = text[i] == '\r' ? '\n' : text[i];
        if (character == BYTE_ORDER_MARK || (text[i] == '\r' && i + 1 < *length && text[i + 1] == '\n'))
            continue;
        if (is_control(character))
            *control = (wint_t)character;
        line += character == '\n';
        text[kept++] = character == NO_BREAK_SPACE || character == NARROW_NO_BREAK_SPACE ? ' ' : character;
    }
    *length = kept;
    return line;
}

static bool decode(const char *path, struct bytes content, wchar_t *wide, char *text, struct error *error)
{
    const char *encoding = detect_encoding(content);
    struct writer characters = writer_of(wide, content.length * sizeof *wide);
    struct writer out = writer_of(text, content.length * MAX_UTF8_OCTETS);
    bool valid = convert(encoding, "WCHAR_T", content, &characters);
    size_t length = characters.length / sizeof *wide;
    wint_t control;
    unsigned line = tidy(wide, &length, &control);

    if (control != WEOF)
        return text_file_fail(error, path, line,
                              "control character U+%04X: save the file as plain UTF-8 text", control);
    if (!valid || !convert("WCHAR_T", "UTF-8", (struct bytes){(uint8_t *)wide, length * sizeof *wide}, &out))
        return text_file_fail(error, path, line,
                              "the text is not valid %s: save the file in the UTF-8 encoding", encoding);
    text[out.length] = '\0';
    return true;
}

char *text_file_decode(const char *path, struct bytes content, struct error *error)
{
    wchar_t *wide = malloc((content.length + 1) * sizeof *wide);
    char *text = malloc(content.length * MAX_UTF8_OCTETS + 1);
    bool decoded =
        wide && text ? decode(path, content, wide, text, error) : error_set(error, "%s: out of memory", path);

    free(wide);
    if (decoded)
        return text;
    free(text);
    return NULL;
}

char *text_file_read(const char *path, struct error *error)
{
    struct writer content = writer_of(malloc(TEXT_FILE_MAX_SIZE), TEXT_FILE_MAX_SIZE);
    char *text = NULL;

    if (!content.data)
        error_set(error, "%s: out of memory", path);
    else if (read_whole(path, &content, error))
        text = text_file_decode(path, writer_bytes(&content), error);
    free(content.data);
    return text;
}
