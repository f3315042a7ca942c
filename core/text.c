#include "core/text.h"

#include <ctype.h>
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

enum {
    MAX_GUESSED_LENGTH = 40
};

/* Edits that turn `a` into `b`: a letter added, dropped or changed, or two neighbours swapped. */
static size_t edit_distance(struct bytes a, struct bytes b)
{
    int cost[MAX_GUESSED_LENGTH + 1][MAX_GUESSED_LENGTH + 1];

    for (int i = 0; i <= MAX_GUESSED_LENGTH; i++)
        cost[i][0] = cost[0][i] = i;
    for (size_t i = 1; i <= a.length; i++) {
        for (size_t j = 1; j <= b.length; j++) {
            int from = tolower(a.data[i - 1]), to = tolower(b.data[j - 1]);
            int least = MIN(MIN(cost[i - 1][j], cost[i][j - 1]) + 1, cost[i - 1][j - 1] + (from != to));
            bool swapped = i > 1 && j > 1 && from == tolower(b.data[j - 2]) && to == tolower(a.data[i - 2]);
            cost[i][j] = swapped ? MIN(least, cost[i - 2][j - 2] + 1) : least;
        }
    }
    return (size_t)cost[a.length][b.length];
}

void text_guess_offer(struct text_guess *guess, const char *word)
{
    size_t longer = MAX(guess->typed.length, strlen(word));

    if (longer > MAX_GUESSED_LENGTH)
        return;
    size_t distance = edit_distance(guess->typed, bytes_of_text(word));
    if (distance <= (longer + 1) / 3 && (!guess->best || distance < guess->distance)) {
        guess->best = word;
        guess->distance = distance;
    }
}

const char *text_nearest(struct bytes typed, const char *const *words)
{
    struct text_guess guess = {.typed = typed};

    for (; *words; words++)
        text_guess_offer(&guess, *words);
    return guess.best;
}
