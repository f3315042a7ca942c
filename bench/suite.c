#include "bench/suite.h"

#include <stdlib.h>
#include <unistd.h>

#include "bench/stop.h"
#include "core/hash.h"
#include "core/json.h"

enum {
    BAR_WIDTH = 16
};

/* With less of the time busy, a forwarder that loses nothing could have taken more. */
#define SATURATED 0.95

void suite_progress(const struct suite *suite, const char *format, ...)
{
    static const char full[BAR_WIDTH + 1] = "################";
    unsigned seconds = (unsigned)((clock_now() - suite->start) / SECOND);
    va_list arguments;

    if (!isatty(STDERR_FILENO))
        return;
    fputs("\r\033[K", stderr);
    if (!format)
        return;
    fprintf(stderr, "[%-*.*s] %u:%02u %s: ", BAR_WIDTH,
            (int)(BAR_WIDTH * suite->step_number / suite->step_count), full, seconds / 60, seconds % 60,
            suite->step);
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
}

void suite_warn(struct suite *suite, const char *format, ...)
{
    struct error warning;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(warning.text, sizeof warning.text, format, arguments);
    va_end(arguments);
    for (size_t i = 0; i < json_array_size(suite->warnings); i++)
        if (strcmp(json_string_value(json_array_get(suite->warnings, i)), warning.text) == 0)
            return;
    json_array_append_new(suite->warnings, json_text(warning.text));
}

struct entrant *suite_enter(struct suite *suite, const struct subject *subject, unsigned capacity,
                            struct error *error)
{
    struct entrant *entrant = &suite->entrants[suite->entrant_count++];

    suite_progress(suite, "starting %s", subject->name);
    *entrant = (struct entrant){.subject = subject};
    entrant->stand = subject->is_baseline ? stands_add_baseline(&suite->stands, error)
                                          : stands_add(&suite->stands, &subject->bed, &suite->settings.fleet,
                                                       capacity, (struct address){0}, error);
    return entrant->stand ? entrant : NULL;
}

struct entrant *suite_enter_with_sessions(struct suite *suite, const struct subject *subject,
                                          unsigned filters, struct error *error)
{
    struct fleet_job job = {.count = suite->settings.sessions, .urrs = 1, .filters = filters};
    struct entrant *entrant = suite_enter(suite, subject, job.count, error);

    return entrant && stand_add_sessions(entrant->stand, job, error) &&
                   entrant_choose_flows(entrant, job.count, error)
               ? entrant
               : NULL;
}

bool suite_enter_all(struct suite *suite, struct error *error)
{
    FOR_EACH (subject, suite->subjects)
        if (!suite_enter_with_sessions(suite, subject, 0, error))
            return false;
    return true;
}

/* They are ours, so their sessions need no deleting. */
void suite_clear(struct suite *suite)
{
    FOR_EACH_ENTRANT (entrant, suite) {
        stream_free(&entrant->stream);
        free(entrant->flows);
    }
    for (unsigned i = 0; i < suite->stands.count; i++)
        fleet_abandon(&suite->stands.items[i].fleet);
    suite->entrant_count = 0;
    stands_close(&suite->stands, 0);
}

bool entrant_choose_flows(struct entrant *entrant, unsigned count, struct error *error)
{
    free(entrant->flows);
    entrant->flows = stand_flows(entrant->stand, 0, 0, count, error);
    entrant->flow_count = count;
    for (unsigned left = count; entrant->flows && left > 1; left--) {
        struct flow *last = &entrant->flows[left - 1], *other = &entrant->flows[random_u64() % left],
                    kept = *last;
        *last = *other;
        *other = kept;
    }
    return entrant->flows != NULL;
}

bool entrant_aim(struct entrant *entrant, enum load_direction direction, unsigned size, struct error *error)
{
    stream_free(&entrant->stream);
    entrant->stream = (struct stream){.load = &entrant->stand->load,
                                      .direction = direction,
                                      .size = size,
                                      .flows = entrant->flows,
                                      .count = entrant->flow_count};
    return stream_build(&entrant->stream, error) &&
           (entrant->stream.sink ||
            error_set(
                error,
                "the kernel refuses the BPF program that counts the load (\"packets\" does without)")) &&
           stream_check(&entrant->stream, error);
}

static const char *direction_name(enum load_direction direction)
{
    return direction == LOAD_UP ? "up" : "down";
}

bool entrant_trial(struct suite *suite, struct entrant *entrant, unsigned round, struct error *error)
{
    double figures[FIGURES];

    suite_progress(suite, "%s, %s, trial %u of %u", entrant->subject->name,
                   direction_name(entrant->stream.direction), round + 1, suite->settings.repeats);
    if (!stand_trial(entrant->stand, &entrant->stream, suite->settings.duration, figures, error))
        return false;
    for (enum figure figure = 0; figure < FIGURES; figure++)
        entrant->trials[figure][round] = figures[figure];
    return true;
}

void entrant_settle(struct suite *suite, struct entrant *entrant)
{
    for (enum figure figure = 0; figure < FIGURES; figure++)
        entrant->figures[figure] = report_median(entrant->trials[figure], suite->settings.repeats);
    if (entrant->figures[STRANGERS] > STAND_TOLERATED_STRANGERS)
        suite_warn(suite, "%s: other programs used the core of %s, so its figures are too low.", suite->step,
                   entrant->subject->name);
}

bool suite_compare(struct suite *suite, enum load_direction direction, unsigned size, struct error *error)
{
    FOR_EACH_ENTRANT (entrant, suite)
        if (!entrant_aim(entrant, direction, size, error))
            return false;
    for (unsigned round = 0; round < suite->settings.repeats; round++)
        FOR_EACH_ENTRANT (entrant, suite)
            if (!entrant_trial(suite, entrant, round, error))
                return false;
    FOR_EACH_ENTRANT (entrant, suite)
        entrant_settle(suite, entrant);
    return true;
}

json_t *suite_add_row(json_t *rows, const struct entrant *entrant, enum load_direction direction,
                      json_t *more)
{
    json_t *row = JSON_FIELDS({"subject", json_text(entrant->subject->name)},
                              {"direction", json_string(direction_name(direction))});

    json_object_update_new(row, more);
    json_array_append_new(rows, row);
    return row;
}

bool suite_load_was_limit(struct suite *suite, const struct entrant *entrant, bool was)
{
    if (was)
        suite_warn(suite, "%s: the load generator was the limit for %s, which had time to spare.",
                   suite->step, entrant->subject->name);
    return was;
}

json_t *suite_add_rate(struct suite *suite, json_t *rows, const struct entrant *entrant, double reference,
                       json_t *more)
{
    const double *figures = entrant->figures;
    bool had_time = figures[DELIVERED] >= 0.98 * figures[OFFERED] &&
                    figures[BUSY] < SATURATED * CPU_COUNT(&entrant->stand->cores);
    json_t *trials = json_array();

    for (unsigned i = 0; i < suite->settings.repeats; i++)
        json_array_append_new(trials, report_rate(entrant->trials[RATE][i], 1));
    json_object_update_new(
        more,
        JSON_FIELDS(
            {"rate", report_rate(figures[RATE], 1)}, {"ratio", report_ratio(figures[RATE], reference)},
            {"offered", report_rate(figures[OFFERED], 1)}, {"delivered", report_rate(figures[DELIVERED], 1)},
            {"busy", report_ratio(figures[BUSY], 1)},
            {"limit", json_string(suite_load_was_limit(suite, entrant, had_time) ? "load" : "forwarder")},
            {"trials", trials}));
    return suite_add_row(rows, entrant, entrant->stream.direction, more);
}
