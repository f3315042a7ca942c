#include "core/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/json.h"
#include "core/quantity.h"

static const char *const level_names[] = {LOG_LEVEL_NAMES};
static _Atomic enum log_level most_verbose = LOG_INFO;
static _Atomic enum log_format line_format = LOG_TEXT;

void log_set_level(enum log_level level)
{
    most_verbose = level;
}

void log_set_format(enum log_format format)
{
    line_format = format;
}

const char *log_level_name(void)
{
    return level_names[most_verbose];
}

const char *log_format_name(void)
{
    return (const char *const[]){LOG_FORMAT_NAMES}[line_format];
}

bool log_is_on(enum log_level level)
{
    return level <= most_verbose;
}

static void escape_controls(const char *text, char *out)
{
    for (; *text; text++) {
        uint8_t byte = (uint8_t)*text;
        if (byte < ' ' || byte == 0x7f)
            out += snprintf(out, sizeof "\\xNN", "\\x%02x", byte);
        else
            *out++ = *text;
    }
    *out = '\0';
}

/* False if there is no memory, which may be just what the line is to say. */
static bool write_json(const char *time, const char *level, const char *message)
{
    json_t *event = json_pack("{s:s, s:s, s:o}", "time", time, "level", level, "message", json_text(message));
    char *line = json_dumps(event, JSON_ENSURE_ASCII);
    bool is_made = line;

    if (is_made)
        fprintf(stderr, "%s\n", line);
    free(line);
    json_decref(event);
    return is_made;
}

void log_write(enum log_level level, const char *format, ...)
{
    char message[768];
    char escaped[4 * sizeof message];
    va_list arguments;

    if (!log_is_on(level))
        return;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    escape_controls(message, escaped);

    struct quantity_text date = wall_text(clock_wall());
    if (line_format == LOG_TEXT || !write_json(date.text, level_names[level], escaped))
        fprintf(stderr, "%s %s: %s\n", date.text, level_names[level], escaped);
}
