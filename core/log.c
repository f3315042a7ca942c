#include "core/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>

static enum log_level most_verbose = LOG_INFO;

void log_set_level(enum log_level level)
{
    most_verbose = level;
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

void log_write(enum log_level level, const char *format, ...)
{
    static const char *const names[] = {"error", "warning", "info", "debug"};
    char message[768];
    char escaped[4 * sizeof message];
    char date[32];
    va_list arguments;
    struct tm calendar;

    if (!log_is_on(level))
        return;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    escape_controls(message, escaped);

    nanos wall = clock_wall();
    time_t seconds = (time_t)(wall / SECOND);
    strftime(date, sizeof date, "%FT%T", gmtime_r(&seconds, &calendar));
    fprintf(stderr, "%s.%03uZ %s: %s\n", date, (unsigned)(wall % SECOND / MILLISECOND), names[level],
            escaped);
}
