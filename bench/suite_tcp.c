/* One iperf3 flow between a UE and the server. Both ends and the gNB are on the load's core. */
#include <unistd.h>

#include "bench/netns.h"
#include "bench/radio.h"
#include "bench/stop.h"
#include "bench/suite.h"
#include "bench/tool.h"
#include "core/json.h"

enum {
    CONNECT_TRIES = 40
};

#define MEGABIT 1e6

struct ends {
    int ue; /* its namespace */
    struct child server;
};

static void run_server(UNUSED const void *unused, struct error *error)
{
    execlp("iperf3", "iperf3", "--server", "--bind", LAB_SERVER, NULL);
    error_set(error, "cannot run iperf3: %m");
}

/* The server takes a moment to listen, also after each test. */
static json_t *run_client(struct entrant *entrant, const char *const *words, struct stand_reading *from,
                          struct error *error)
{
    for (unsigned tries = 1; stop_check(error) && stand_read(entrant->stand, from, error); tries++) {
        json_t *report = tool_json(words, error);
        const char *complaint = json_string_value(json_object_get(report, "error"));
        if (report && !complaint)
            return report;
        if (complaint)
            error_set(error, "iperf3 failed: %s", complaint);
        json_decref(report);
        if (tries == CONNECT_TRIES || clock_now() - from->time > SECOND / 2)
            break;
        stop_wait(NULL, 0, clock_now() + 50 * MILLISECOND);
    }
    return NULL;
}

/* Its figures are in megabits. */
static bool run_flow(struct suite *suite, struct entrant *entrant, const struct ends *ends,
                     enum load_direction direction, unsigned round, struct error *error)
{
    bool is_timed = suite->settings.duration >= SECOND; /* it counts only whole seconds */
    char amount[24];
    const char *const words[] = {"iperf3",     "--client",
                                 LAB_SERVER,   "--json",
                                 "--zerocopy", "--connect-timeout",
                                 "2000",       "--congestion",
                                 "cubic",      is_timed ? "--time" : "--bytes",
                                 amount,       direction == LOAD_DOWN ? "--reverse" : NULL,
                                 NULL};
    struct stand_reading from = {0};
    double figures[FIGURES] = {0};

    suite_progress(suite, "%s, trial %u of %u", entrant->subject->name, round + 1, suite->settings.repeats);
    snprintf(amount, sizeof amount, "%.0f", (double)suite->settings.duration / (is_timed ? SECOND : 10));
    json_t *report = netns_enter(ends->ue, error) ? run_client(entrant, words, &from, error) : NULL;
    const json_t *received = json_object_get(json_object_get(report, "end"), "sum_received");
    double seconds = (double)(clock_now() - from.time) / SECOND;
    bool done = report && stand_read_since(entrant->stand, &from, figures, error);

    if (done) {
        figures[DELIVERED] = json_number_value(json_object_get(received, "bits_per_second")) / MEGABIT;
        figures[RATE] =
            8 * json_number_value(json_object_get(received, "bytes")) / MEGABIT / (figures[BUSY] * seconds);
    }
    json_decref(report);
    for (enum figure figure = 0; figure < FIGURES; figure++)
        entrant->trials[figure][round] = figures[figure];
    FOR_EACH_ENTRANT (other, suite)
        done = done && load_serve(&other->stand->load, error);
    return done;
}

static void add_row(struct suite *suite, json_t *rows, struct entrant *entrant, enum load_direction direction)
{
    const double *figures = entrant->figures, *baseline = suite->entrants[0].figures;

    entrant_settle(suite, entrant);
    bool had_time =
        suite_load_was_limit(suite, entrant, figures[BUSY] < 0.85 * CPU_COUNT(&entrant->stand->cores));
    suite_add_row(rows, entrant, direction,
                  JSON_FIELDS({"mbits", report_rate(figures[DELIVERED], 1)},
                              {"ratio", report_ratio(figures[DELIVERED], baseline[DELIVERED])},
                              {"mbits_per_busy_second", report_rate(figures[RATE], 1)},
                              {"busy_ratio", report_ratio(figures[RATE], baseline[RATE])},
                              {"busy", report_ratio(figures[BUSY], 1)},
                              {"limit", json_string(had_time ? "load" : "forwarder")}));
}

static bool compare_flows(struct suite *suite, struct ends *ends, json_t *rows, struct error *error)
{
    for (unsigned i = 0; i < suite->entrant_count; i++) {
        const struct entrant *entrant = &suite->entrants[i];
        const struct lab *lab = &entrant->stand->bed.lab;
        ends[i].ue = radio_open(lab, &entrant->flows[0], suite->settings.moderation, error);
        if (ends[i].ue < 0 || !child_start(&ends[i].server, lab->dn, NULL, false, run_server, NULL, error))
            return false;
    }
    FOR_EACH_DIRECTION (direction) {
        for (unsigned round = 0; round < suite->settings.repeats; round++)
            for (unsigned i = 0; i < suite->entrant_count; i++)
                if (!run_flow(suite, &suite->entrants[i], &ends[i], direction, round, error))
                    return false;
        FOR_EACH_ENTRANT (entrant, suite)
            add_row(suite, rows, entrant, direction);
    }
    return true;
}

bool suite_tcp(struct suite *suite, json_t *rows, struct error *error)
{
    struct ends ends[SUITE_MAX_SUBJECTS] = {{.ue = -1}, {.ue = -1}, {.ue = -1}};
    bool done = tool_run((const char *[]){"iperf3", "--version", NULL}, error) &&
                suite_enter_all(suite, error) && compare_flows(suite, ends, rows, error);

    for (size_t i = 0; i < COUNT_OF(ends); i++) {
        child_stop(&ends[i].server);
        peers_close(&ends[i].ue);
    }
    return done;
}
