/* The interactive shell. Tab completes and ? helps, both by asking the daemon. */
#include <histedit.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "admin/client.h"
#include "admin/protocol.h"

enum {
    HISTORY_LINES = 500,
    MAX_WORDS = 64,
};

static const struct client_options *options_of(EditLine *editor)
{
    void *options = NULL;

    el_get(editor, EL_CLIENTDATA, &options);
    return options;
}

struct line {
    char text[ADMIN_MAX_COMMAND];
};

static struct line line_so_far(EditLine *editor)
{
    const LineInfo *info = el_line(editor);
    struct line line;

    snprintf(line.text, sizeof line.text, "%.*s", (int)(info->cursor - info->buffer), info->buffer);
    return line;
}

/* How much all lines of `words` have in common with the first, its line feed included. */
static size_t common_length(const char *words)
{
    size_t length = strcspn(words, "\n") + 1;

    for (const char *word = words; *word; word += strcspn(word, "\n") + 1)
        while (strncmp(word, words, length) != 0)
            length--;
    return length;
}

static void list_words(char *words)
{
    for (char *end = words; (end = strchr(end, '\n')) && end[1];)
        *end = ' ';
    printf("\n%s", words);
}

static unsigned char complete(EditLine *editor, UNUSED int key)
{
    struct line line = line_so_far(editor);
    const char *blank = strrchr(line.text, ' ');
    size_t typed = strlen(blank ? blank + 1 : line.text), size = 0;
    char *words = NULL;
    FILE *out = open_memstream(&words, &size);

    if (!out)
        return CC_ERROR;
    client_complete(options_of(editor)->socket, line.text, out);
    fclose(out);
    size_t common = size > 0 && words[size - 1] == '\n' ? common_length(words) : 0;
    if (common > typed) {
        words[common] = '\0';
        words[common - 1] = words[common - 1] == '\n' ? ' ' : words[common - 1];
        el_insertstr(editor, words + typed);
    } else if (size > 0) {
        list_words(words);
    }
    free(words);
    if (size == 0)
        return CC_ERROR;
    return common > typed ? CC_REFRESH : CC_REDISPLAY;
}

static bool run(const struct client_options *options, char *const *words)
{
    struct error error;
    bool is_done = client_run(options, words, &error);

    if (!is_done)
        fprintf(stderr, "%s\n", error.text);
    return is_done;
}

static unsigned char help(EditLine *editor, UNUSED int key)
{
    struct line line = line_so_far(editor);

    putchar('\n');
    run(&(struct client_options){.socket = options_of(editor)->socket},
        (char *const[]){(char[]){"help"}, line.text, NULL});
    return CC_REDISPLAY;
}

static const char *prompt(UNUSED EditLine *editor)
{
    return "ringway> ";
}

/* A line takes --json and -w FILE, as the program does. False for one that ends the shell. */
static bool take_line(struct client_options options, const char *text, bool *is_done)
{
    char *copy = strdup(text), *rest = copy, *words[MAX_WORDS + 1] = {0};
    size_t count = 0;

    for (char *word;
         copy && count < MAX_WORDS && (word = strtok_r(rest, " \t\r\n", &rest)) && *word != '#';) {
        if (strcmp(word, "--json") == 0)
            options.json = true;
        else if (strcmp(word, "-w") == 0)
            options.capture = strtok_r(rest, " \t\r\n", &rest);
        else
            words[count++] = word;
    }
    bool ends = count == 1 && (strcmp(words[0], "exit") == 0 || strcmp(words[0], "quit") == 0);
    if (count > 0 && !ends)
        *is_done = run(&options, words);
    free(copy);
    return !ends;
}

/* A script stops at its first failure. */
static bool run_script(const struct client_options *options)
{
    char *text = NULL;
    size_t size = 0;
    bool is_done = true;

    while (is_done && getline(&text, &size, stdin) >= 0 && take_line(*options, text, &is_done))
        continue;
    free(text);
    return is_done;
}

static volatile sig_atomic_t was_interrupted;

static void on_interrupt(UNUSED int number)
{
    was_interrupted = true;
}

static void set_up(EditLine *editor, History *past, const struct client_options *options)
{
    HistEvent event;

    history(past, &event, H_SETSIZE, HISTORY_LINES);
    history(past, &event, H_SETUNIQUE, 1);
    el_set(editor, EL_CLIENTDATA, options);
    el_set(editor, EL_PROMPT, prompt);
    el_set(editor, EL_EDITOR, "emacs");
    el_set(editor, EL_SIGNAL, 1);
    el_set(editor, EL_HIST, history, past);
    el_set(editor, EL_ADDFN, "complete", "Complete a word", complete);
    el_set(editor, EL_ADDFN, "help", "List the commands that start so", help);
    el_set(editor, EL_BIND, "^I", "complete", NULL);
    el_set(editor, EL_BIND, "?", "help", NULL);
    el_set(editor, EL_BIND, "^R", "em-inc-search-prev", NULL);
    sigaction(SIGINT, &(struct sigaction){.sa_handler = on_interrupt}, NULL);
}

bool client_shell(const struct client_options *options)
{
    if (!isatty(STDIN_FILENO))
        return run_script(options);
    EditLine *editor = el_init("ringwayctl", stdin, stdout, stderr);
    History *past = history_init();
    bool is_done = true, goes_on = true;
    HistEvent event;
    int length;

    set_up(editor, past, options);
    puts("Tab completes, ? lists the commands, and exit leaves.");
    while (goes_on) {
        was_interrupted = false;
        const char *text = el_gets(editor, &length);
        if (text && text[strspn(text, " \t\n")])
            history(past, &event, H_ENTER, text);
        if (!text)
            putchar('\n');
        goes_on = text ? take_line(*options, text, &is_done) : was_interrupted;
    }
    history_end(past);
    el_end(editor);
    return true;
}
