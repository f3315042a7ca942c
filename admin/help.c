/* What follows from the table of commands: help, completion, and the nearest to what was mistyped. */
#include <strings.h>

#include "admin/render.h"
#include "admin/selection.h"
#include "core/text.h"

/* The words that may stand for a placeholder among a command's arguments. */
static const struct {
    const char *placeholder, *words;
} offers[] = {
    {"FILTER", SELECTION_KEYS},
    {"SUBSCRIBER", SELECTION_KEYS},
    {"LEVEL", "error warning info debug"},
    {"FLOW", "uplink downlink tcp udp icmp qfi tunnel tos size"},
    {"LIMIT", "count for"},
};

static bool starts_with(struct bytes word, struct bytes start)
{
    return start.length <= word.length &&
           (start.length == 0 ||
            strncasecmp((const char *)word.data, (const char *)start.data, start.length) == 0);
}

/* Whether each word of `typed` starts the command's word in its place. What follows those is ignored. */
static bool begins(const struct command *command, struct bytes typed)
{
    struct bytes own = bytes_of_text(command->words);

    for (struct bytes word; (word = text_word(&own)).length > 0;)
        if (!starts_with(word, text_word(&typed)))
            return false;
    return true;
}

bool help(struct call *call)
{
    json_t *rows = json_array();

    for (const struct command *command = command_table; command->words; command++)
        if (begins(command, call->arguments))
            json_array_append_new(rows, json_pack("{s:s++, s:s}", "command", command->words,
                                                  *command->arguments ? " " : "", command->arguments,
                                                  "description", command->help));
    if (json_array_size(rows) > 0)
        return render_rows(call, "command description", rows);
    json_decref(rows);
    return help_refuse(call, call->arguments);
}

/* Completion. */

static void offer(json_t *set, struct bytes words, struct bytes start)
{
    for (struct bytes word; (word = text_word(&words)).length > 0;)
        if (starts_with(word, start))
            json_object_setn(set, (const char *)word.data, word.length, json_true());
}

/* Its lower-case words stand for themselves. */
static void offer_arguments(json_t *set, const char *arguments, struct bytes start)
{
    for (const char *next = arguments; *(next += strspn(next, " []|."));) {
        struct bytes word = {(const uint8_t *)next, strcspn(next, " []|.")};
        if (*next >= 'a')
            offer(set, word, start);
        for (size_t i = 0; i < COUNT_OF(offers); i++)
            if (bytes_equal(word, bytes_of_text(offers[i].placeholder)))
                offer(set, bytes_of_text(offers[i].words), start);
        next += word.length;
    }
}

/* The words that may follow `done`, and start with `start`. */
static json_t *next_words(struct bytes done, struct bytes start)
{
    json_t *set = json_object();

    for (const struct command *command = command_table; command->words; command++) {
        struct bytes own = bytes_of_text(command->words), rest = done, typed, word;
        do {
            word = text_word(&own);
            typed = text_word(&rest);
        } while (word.length > 0 && text_is(typed, call_quote(word).text));
        if (word.length == 0)
            offer_arguments(set, command->arguments, start);
        else if (typed.length == 0)
            offer(set, word, start);
    }
    return set;
}

bool help_complete(struct call *call, struct bytes line)
{
    struct bytes done = line;
    const char *word;
    json_t *value;

    while (done.length > 0 && done.data[done.length - 1] > ' ')
        done.length--;
    struct bytes start = {line.length ? line.data + done.length : NULL, line.length - done.length},
                 rest = done;
    json_t *set = next_words(text_is(text_word(&rest), "help") ? rest : done, start);
    json_object_foreach (set, word, value)
        fprintf(call->out, "%s\n", word);
    json_decref(set);
    return true;
}

/* Mistakes. */

/* As many words of `line` as `like` has, with single blanks between them. */
static struct bytes first_words(struct bytes line, const char *like, struct writer *room)
{
    struct bytes model = bytes_of_text(like);

    for (struct bytes word; text_word(&model).length > 0 && (word = text_word(&line)).length > 0;) {
        write_bytes(room, bytes_of_text(room->length > 0 ? " " : ""));
        write_bytes(room, word);
    }
    return writer_bytes(room);
}

/* One that was cut short counts as near. */
static const char *nearest_command(struct bytes line)
{
    struct text_guess guess = {0};
    const char *begun = NULL;

    for (const struct command *command = command_table; command->words; command++) {
        uint8_t buffer[64];
        struct writer room = writer_of(buffer, sizeof buffer);
        guess.typed = first_words(line, command->words, &room);
        text_guess_offer(&guess, command->words);
        if (!begun && begins(command, line))
            begun = command->words;
    }
    return begun ? begun : guess.best;
}

bool help_refuse(struct call *call, struct bytes line)
{
    struct bytes rest = line, first = text_word(&rest);
    json_t *followers = next_words(first, (struct bytes){0}), *value;
    bool is_verb_alone = json_object_size(followers) > 0 && text_word(&rest).length == 0;
    const char *nearest = is_verb_alone ? NULL : nearest_command(line), *word;
    struct error list = {""};

    json_object_foreach (followers, word, value)
        schema_list_word(&list, word);
    json_decref(followers);
    if (nearest)
        return error_set(&call->error, "unknown command \"%s\" (did you mean \"%s\"?)", call_quote(line).text,
                         nearest);
    if (list.text[0] && first.length > 0)
        return error_set(&call->error, "unknown command \"%s\": after \"%s\" comes one of: %s",
                         call_quote(line).text, call_quote(first).text, list.text);
    return error_set(&call->error, "unknown command \"%s\": \"help\" lists them", call_quote(line).text);
}

bool call_refuse_word(struct call *call, struct bytes word, const char *const *words)
{
    const char *nearest = text_nearest(word, words);
    struct error list = {""};

    if (nearest)
        return error_set(&call->error, "unknown word \"%s\" (did you mean \"%s\"?)", call_quote(word).text,
                         nearest);
    for (; *words; words++)
        schema_list_word(&list, *words);
    return error_set(&call->error, "unknown word \"%s\": it takes %s", call_quote(word).text, list.text);
}
