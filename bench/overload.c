/* ringway-bench overload: finds a UPF's best rate of establishments, offers it a multiple, and sees it
 * recover. */
#include "bench/commands.h"
#include "bench/report.h"
#include "bench/storm.h"
#include "bench/testbed.h"

#define RECOVERY_LIMIT (30 * SECOND)
#define LIGHT_LOAD 0.2 /* of the best rate */

struct run {
    struct testbed_settings settings;
    unsigned factor, repeats, urrs;
    nanos trial, duration;
    bool keeps, json;

    struct testbed bed;
    struct fleet fleet;
    struct storm *storm;
    unsigned window; /* that gives the best rate */
    double best;     /* as last measured */
    double ratio;    /* of the last phase's rate to that */
    json_t *rows;
};

#define FIELD(name) offsetof(struct run, name)
static const struct option_row options[] = {
    {"factor", "N", OPTION_NUMBER, FIELD(factor), "3", "times the best rate to offer", 1, 20},
    {"trial", "S", OPTION_DURATION, FIELD(trial), "1", .help = "for each try at the best rate"},
    {"seconds", "S", OPTION_DURATION, FIELD(duration), "3", .help = "of each overload"},
    {"repeats", "N", OPTION_NUMBER, FIELD(repeats), "7", "rounds of a try and an overload", 1,
     REPORT_MAX_TRIALS},
    {"urrs", "N", OPTION_NUMBER, FIELD(urrs), "1", "on each PDR", 1, STORM_MAX_URRS},
    {"keep", NULL, OPTION_FLAG, FIELD(keeps),
     .help = "delete no session, so that all requests are establishments"},
    {"json", NULL, OPTION_FLAG, FIELD(json), .help = "print JSON"},
    {0},
};

static const char about[] =
    "Finds the best rate at which a UPF establishes sessions, offers it a multiple of that, and\n"
    "times its recovery. It starts the UPF in network namespaces of its own, which takes root.";

static bool run_phase(struct run *run, const char *name, struct storm_phase phase, struct error *error)
{
    nanos start = clock_now(), cpu = child_usage(&run->bed.child).cpu;

    if (!storm_run(run->storm, &phase, error))
        return false;
    struct child_usage usage = child_usage(&run->bed.child);
    double seconds = (double)phase.elapsed / SECOND, rate = (double)phase.in_time / seconds;
    if (phase.window)
        run->best = rate;
    run->ratio = run->best > 0 ? rate / run->best : 0;
    // clang-format off
    json_array_append_new(run->rows, json_pack("{ss so so so so so sI si si so so si so so}",
        "phase", name,
        "seconds", report_ratio(seconds, 1),
        "offered_per_second", report_rate((double)phase.offered, seconds),
        "completed_per_second", report_rate((double)phase.in_time, seconds),
        "of_best", report_ratio(rate, phase.window ? 0 : run->best),
        "congested_per_second", report_rate((double)phase.congested, seconds),
        "failed", (json_int_t)phase.failed,
        "heartbeats", phase.heartbeats,
        "heartbeats_missed", phase.heartbeats_missed,
        "slowest_heartbeat_ms", report_rate((double)phase.slowest_heartbeat, MILLISECOND),
        "slowest_answer_ms", report_rate((double)phase.slowest_answer, MILLISECOND),
        "reduction_percent", phase.most_reduction,
        "busy_cores", report_ratio((double)(usage.cpu - cpu), (double)(clock_now() - start)),
        "resident_mib", report_rate((double)usage.resident_bytes, 1 << 20)));
    // clang-format on
    return true;
}

static bool find_window(struct run *run, struct error *error)
{
    static const unsigned windows[] = {64, 256, 1024};
    char name[32];
    double best = 0;

    for (size_t i = 0; i < COUNT_OF(windows); i++) {
        snprintf(name, sizeof name, "window %u", windows[i]);
        if (!run_phase(run, name, (struct storm_phase){.window = windows[i], .duration = run->trial}, error))
            return false;
        run->window = run->best > best ? windows[i] : run->window;
        best = MAX(best, run->best);
    }
    return best > 0 || error_set(error, "the UPF established no session");
}

/* Each overload has a try of its own just before it, so that a noisy moment spoils one ratio at most. */
static bool run_rounds(struct run *run, struct error *error)
{
    double ratios[REPORT_MAX_TRIALS];

    for (unsigned i = 0; i < run->repeats; i++) {
        if (!run_phase(run, "best", (struct storm_phase){.window = run->window, .duration = run->trial},
                       error) ||
            !run_phase(run, "overload",
                       (struct storm_phase){.rate = run->factor * run->best, .duration = run->duration},
                       error))
            return false;
        ratios[i] = run->ratio;
    }
    json_array_append_new(run->rows, json_pack("{ss so}", "phase", "median", "of_best",
                                               report_ratio(report_median(ratios, run->repeats), 1)));
    return true;
}

static bool recover(struct run *run, struct error *error)
{
    struct storm_phase recovery = {
        .rate = LIGHT_LOAD * run->best, .duration = RECOVERY_LIMIT, .ends_when_calm = true};
    struct storm_phase afterwards = {.rate = LIGHT_LOAD * run->best, .duration = run->trial};

    return run_phase(run, "recovery", recovery, error) && run_phase(run, "afterwards", afterwards, error);
}

static bool measure(struct run *run, struct error *error)
{
    struct cores cores = cpu_divide(run->settings.workers);
    struct fleet_settings ues = {.first_ue.v4 = lab_address(LAB_FIRST_UE), .dnn = "internet"};

    if (!testbed_open(&run->bed, &run->settings, &cores, error) || !cpu_pin(cores.load, error) ||
        !fleet_open(&run->fleet, run->bed.smf, &ues, 1, error))
        return false;
    run->storm = storm_open(&run->fleet, run->urrs, run->keeps, error);
    return run->storm && find_window(run, error) && run_rounds(run, error) && recover(run, error);
}

bool overload_main(int argc, char **argv, struct error *error)
{
    static const struct column columns[] = {
        {"phase", "phase"},
        {"seconds", "seconds"},
        {"offered_per_second", "offered/s"},
        {"completed_per_second", "completed/s"},
        {"of_best", "of best"},
        {"congested_per_second", "congested/s"},
        {"failed", "failed"},
        {"heartbeats_missed", "missed"},
        {"slowest_heartbeat_ms", "heartbeat ms"},
        {"slowest_answer_ms", "answer ms"},
        {"reduction_percent", "reduction"},
        {"busy_cores", "busy"},
        {"resident_mib", "MiB"},
        {0},
    };
    struct run run = {.rows = json_array()};
    const struct option_group groups[] = {{options, &run}, {testbed_options, &run.settings}, {0}};

    bool done = options_parse(argc, argv, about, groups, error) && measure(&run, error);
    if (done && run.json)
        report_json(run.rows);
    else if (done)
        report_table(run.rows, columns, "");
    json_decref(run.rows);
    storm_close(run.storm);
    fleet_close(&run.fleet);
    testbed_close(&run.bed);
    return done;
}
