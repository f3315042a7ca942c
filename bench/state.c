/*
 * ringway-bench state: what saved state costs, and how soon it is back. docs/state.md describes the method.
 */
#include <stdlib.h>

#include "bench/commands.h"
#include "bench/report.h"
#include "bench/stand.h"

enum {
    WINDOW = 64,
    PACKET_SIZE = 64,
    CHECKED_AFTER_RESTART = 32,
    MODERATION = 100,
};

enum subject {
    WITHOUT,
    WITH,
    SUBJECTS
};

static const struct measure {
    const char *name;
    uint8_t request; /* 0 for packets */
    enum load_direction direction;
} measures[] = {
    {"establishments", .request = PFCP_ESTABLISHMENT_REQUEST},
    {"modifications", .request = PFCP_MODIFICATION_REQUEST},
    {"deletions", .request = PFCP_DELETION_REQUEST},
    {"uplink packets", .direction = LOAD_UP},
    {"downlink packets", .direction = LOAD_DOWN},
};

struct settings {
    struct testbed_settings testbed;
    struct fleet_settings fleet;
    unsigned sessions, active, repeats;
    nanos duration;
    bool json;
};

#define FIELD(name) offsetof(struct settings, name)
static const struct option_row options[] = {
    {"sessions", "N", OPTION_NUMBER, FIELD(sessions), "100000", "to establish, and to restore", 1, 2000000},
    {"active", "N", OPTION_NUMBER, FIELD(active), "1000", "of those, that carry the packets", 1, 100000},
    {"seconds", "S", OPTION_DURATION, FIELD(duration), "1.7", .help = "of one trial of packets"},
    {"repeats", "N", OPTION_NUMBER, FIELD(repeats), "3", "trials of each; the median counts", 1,
     REPORT_MAX_TRIALS},
    {"json", NULL, OPTION_FLAG, FIELD(json), .help = "print JSON"},
    {0},
};

static const char about[] =
    "Compares a ringwayd that keeps its state in a directory with one that keeps none, and then\n"
    "kills the first and times its return. It starts both, which takes root.";

struct run {
    struct settings settings;
    struct stands stands;
    double rates[COUNT_OF(measures)][SUBJECTS][REPORT_MAX_TRIALS];
    double restarts[REPORT_MAX_TRIALS];
};

static bool open_stands(struct run *run, struct error *error)
{
    struct settings *settings = &run->settings;

    if (settings->testbed.command)
        return error_set(error, "this measures ringwayd, so it does not go with --command");
    settings->active = MIN(settings->active, settings->sessions);
    run->stands.cores = cpu_divide(settings->testbed.workers);
    run->stands.cores.moderation = MODERATION;
    for (enum subject subject = 0; subject < SUBJECTS; subject++) {
        settings->testbed.saves_state = subject == WITH;
        if (!stands_add(&run->stands, &settings->testbed, &settings->fleet, settings->sessions,
                        (struct address){0}, error))
            return false;
    }
    return cpu_pin(run->stands.cores.load, error);
}

static bool time_requests(struct run *run, struct stand *stand, const struct measure *measure, double *rate,
                          struct error *error)
{
    struct fleet_job job = {
        .type = measure->request, .count = run->settings.sessions, .window = WINDOW, .urrs = 1};
    nanos start = clock_now();
    bool is_done = fleet_run(&stand->fleet, &job, error);

    *rate = job.accepted / ((double)(clock_now() - start) / SECOND);
    return is_done;
}

/* Through the `count` sessions that were made last. With no `rate`, it only sees that packets pass. */
static bool send_packets(struct run *run, struct stand *stand, enum load_direction direction, unsigned count,
                         double *rate, struct error *error)
{
    unsigned first = run->settings.sessions - count;
    struct flow *flows = stand_flows(stand, first, first, count, error);
    struct stream stream = {
        .load = &stand->load, .direction = direction, .size = PACKET_SIZE, .flows = flows, .count = count};
    double figures[FIGURES] = {0};

    if (!flows)
        return false;
    bool is_done = stream_build(&stream, error) && stream_check(&stream, error) &&
                   (!rate || stand_trial(stand, &stream, run->settings.duration, figures, error));
    if (rate)
        *rate = figures[RATE];
    stream_free(&stream);
    free(flows);
    return is_done;
}

/* The two take turns, so that a noisy moment spoils one trial of each at most. */
static bool run_rounds(struct run *run, bool of_requests, struct error *error)
{
    for (unsigned round = 0; round < run->settings.repeats; round++) {
        for (size_t i = 0; i < COUNT_OF(measures) * SUBJECTS; i++) {
            const struct measure *measure = &measures[i / SUBJECTS];
            struct stand *stand = &run->stands.items[i % SUBJECTS];
            double *rate = &run->rates[i / SUBJECTS][i % SUBJECTS][round];
            if ((measure->request != 0) == of_requests &&
                !(of_requests
                      ? time_requests(run, stand, measure, rate, error)
                      : send_packets(run, stand, measure->direction, run->settings.active, rate, error)))
                return false;
        }
    }
    return true;
}

static bool time_restart(struct run *run, double *seconds, struct error *error)
{
    struct stand *stand = &run->stands.items[WITH];
    unsigned count = MIN(CHECKED_AFTER_RESTART, run->settings.sessions);

    child_kill(&stand->bed.child);
    nanos start = clock_now();
    bool is_back = testbed_restart(&stand->bed, &run->settings.testbed, &run->stands.cores, error) &&
                   send_packets(run, stand, LOAD_UP, count, NULL, error) &&
                   send_packets(run, stand, LOAD_DOWN, count, NULL, error);
    *seconds = (double)(clock_now() - start) / SECOND;
    return is_back;
}

static bool measure_all(struct run *run, struct error *error)
{
    struct fleet_job job = {.count = run->settings.sessions, .urrs = 1};
    bool is_well = open_stands(run, error) && run_rounds(run, true, error) &&
                   stand_add_sessions(&run->stands.items[WITHOUT], job, error) &&
                   stand_add_sessions(&run->stands.items[WITH], job, error) && run_rounds(run, false, error);

    for (unsigned round = 0; is_well && round < run->settings.repeats; round++)
        is_well = time_restart(run, &run->restarts[round], error);
    /* Each must still be there to be modified. */
    return is_well && time_requests(run, &run->stands.items[WITH], &measures[1], &(double){0}, error);
}

static void print_results(const struct run *run)
{
    static const struct column columns[] = {{"measure", "a second"},
                                            {"without", "without state"},
                                            {"with", "with LMDB"},
                                            {"ratio", "ratio"},
                                            {0}};
    const struct settings *settings = &run->settings;
    double restart = report_median(run->restarts, settings->repeats);
    json_t *rows = json_array();

    for (size_t i = 0; i < COUNT_OF(measures); i++) {
        double without = report_median(run->rates[i][WITHOUT], settings->repeats);
        double with = report_median(run->rates[i][WITH], settings->repeats);
        json_array_append_new(rows, json_pack("{ss so so so}", "measure", measures[i].name, "without",
                                              report_rate(without, 1), "with", report_rate(with, 1), "ratio",
                                              report_ratio(with, without)));
    }
    json_t *all = json_pack("{si si so so}", "sessions", settings->sessions, "active", settings->active,
                            "rates", rows, "restart_seconds", report_ratio(restart, 1));
    if (settings->json) {
        report_json(all);
    } else {
        report_table(rows, columns, "");
        printf("\nAfter kill -9, %u sessions forward again %.2f s after the start.\n", settings->sessions,
               restart);
    }
    json_decref(all);
}

bool state_main(int argc, char **argv, struct error *error)
{
    static struct run run;
    const struct option_group groups[] = {{options, &run.settings},
                                          {fleet_options, &run.settings.fleet},
                                          {testbed_options, &run.settings.testbed},
                                          {0}};
    bool done = options_parse(argc, argv, about, groups, error) && measure_all(&run, error);

    if (done)
        print_results(&run);
    stands_close(&run.stands, 0);
    return done;
}
