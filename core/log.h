/* The log: one line an event, on standard error. Any thread may call. Control characters are escaped. */
#pragma once

#include "core/rate_limit.h"

enum log_level {
    LOG_ERROR,
    LOG_WARNING,
    LOG_INFO,
    LOG_DEBUG,
};

enum log_format {
    LOG_TEXT,
    LOG_JSON,
};

#define LOG_LEVEL_NAMES "error", "warning", "info", "debug"
#define LOG_FORMAT_NAMES "text", "json"

void log_set_level(enum log_level level);
void log_set_format(enum log_format format);
const char *log_level_name(void);
const char *log_format_name(void);
bool log_is_on(enum log_level level);

PRINTF_LIKE(2) void log_write(enum log_level level, const char *format, ...);

#define log_error(...) log_write(LOG_ERROR, __VA_ARGS__)
#define log_warning(...) log_write(LOG_WARNING, __VA_ARGS__)
#define log_info(...) log_write(LOG_INFO, __VA_ARGS__)
/* Its arguments are not worked out unless it is written. */
#define log_debug(...) (log_is_on(LOG_DEBUG) ? log_write(LOG_DEBUG, __VA_ARGS__) : (void)0)

/* For whatever outside input can repeat: ten lines, then one a second, from each place and thread. */
#define log_limited(level, ...)                             \
    do {                                                    \
        static _Thread_local struct rate_limit limit_;      \
        if (rate_limit_allows(&limit_, clock_now(), 1, 10)) \
            log_write(level, __VA_ARGS__);                  \
    } while (0)
