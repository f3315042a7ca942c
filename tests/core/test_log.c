#include "core/log.h"

#include <regex.h>

#include "tests/support/check.h"

TestSuite(log, .init = capture_log);

static bool matches(const char *text, const char *pattern)
{
    regex_t compiled;

    REQUIRE(regcomp(&compiled, pattern, REG_EXTENDED | REG_NOSUB) == 0);
    bool found = regexec(&compiled, text, 0, NULL, 0) == 0;
    regfree(&compiled);
    return found;
}

Test(log, an_event_is_one_line_with_its_time_and_level)
{
    log_warning("peer %s", "a\nb\33[0m");
    cr_expect(
        matches(captured_log(), "^[0-9-]{10}T[0-9:]{8}\\.[0-9]{3}Z warning: peer a\\\\x0ab\\\\x1b\\[0m\n$"),
        "%s", captured_log());
}

Test(log, the_level_hides_what_is_more_verbose)
{
    log_debug("hidden");
    log_info("shown");
    log_set_level(LOG_ERROR);
    log_warning("hidden");
    EXPECT_CONTAINS(captured_log(), "info: shown");
    cr_expect_null(strstr(captured_log(), "hidden"));
}

Test(log, a_long_message_is_cut)
{
    char *controls = memset(scratch(5001), '\1', 5000);

    log_error("%s", controls);
    cr_expect(matches(captured_log(), "error: (\\\\x01)+\n$"));
}

Test(log, a_flood_is_limited)
{
    nanos start = clock_now();
    unsigned lines = 0;

    for (int i = 0; i < 1000; i++)
        log_limited(LOG_ERROR, "again");
    for (const char *next = captured_log(); *next; next++)
        lines += *next == '\n';
    cr_expect(lines >= 10 && lines <= 10 + (clock_now() - start) / SECOND);
}
