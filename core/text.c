#include "core/text.h"

#include <stdio.h>
#include <strings.h>

struct bytes text_cut(struct bytes *text, char separator)
{
    const uint8_t *found = text->length ? memchr(text->data, separator, text->length) : NULL;
    struct reader reader = reader_of(*text);
    struct bytes head = read_bytes(&reader, found ? (size_t)(found - text->data) : text->length);

    read_skip(&reader, found ? 1 : 0);
    *text = read_rest(&reader);
    return head;
}

struct bytes text_word(struct bytes *text)
{
    struct reader reader = reader_of(*text);
    size_t length = 0;

    while (reader.left > 0 && reader.next[0] <= ' ')
        read_skip(&reader, 1);
    while (length < reader.left && reader.next[length] > ' ')
        length++;
    struct bytes word = read_bytes(&reader, length);
    *text = read_rest(&reader);
    return word;
}

bool text_is(struct bytes text, const char *word)
{
    return text.length == strlen(word) &&
           (text.length == 0 || strncasecmp((const char *)text.data, word, text.length) == 0);
}

bool text_to_number(struct bytes text, uint64_t max, uint64_t *number)
{
    uint64_t value = 0;

    for (size_t i = 0; i < text.length; i++) {
        unsigned digit = (unsigned)text.data[i] - '0';
        if (digit > 9 || __builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, digit, &value))
            return false;
    }
    if (text.length == 0 || value > max)
        return false;
    *number = value;
    return true;
}

const char *text_escape(struct bytes text, char *out, size_t size)
{
    size_t used = 0;

    for (size_t i = 0; i < text.length; i++) {
        uint8_t byte = text.data[i];
        bool plain = byte >= ' ' && byte <= '~' && byte != '\\';
        if (used + (plain ? 1 : 4) >= size)
            break;
        if (plain)
            out[used++] = (char)byte;
        else
            used += (size_t)snprintf(out + used, size - used, "\\x%02x", byte);
    }
    out[used] = '\0';
    return out;
}
