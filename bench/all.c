/* ringway-bench all. docs/bench.md describes the steps. */
#include <limits.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "bench/chart.h"
#include "bench/commands.h"
#include "bench/stop.h"
#include "bench/suite.h"
#include "core/json.h"
#include "core/text.h"

#define FIELD(name) offsetof(struct suite_settings, name)
static const struct option_row options[] = {
    {"output", "PATH", OPTION_TEXT, FIELD(output), "ringway-bench", "writes PATH.json and PATH.svg",
     .max = PATH_MAX - 8},
    {"only", "STEP,...", OPTION_TEXT, FIELD(only),
     .help = "of rates, lossless, latency, filters, modifications, workers, tcp and sweep"},
    {"sessions", "N", OPTION_NUMBER, FIELD(sessions), "1000", "that take turns; the sweep starts there", 1,
     100000},
    {"max-sessions", "N", OPTION_NUMBER, FIELD(max_sessions), "1000000", "where the sweep ends", 1, 1900000},
    {"seconds", "S", OPTION_DURATION, FIELD(duration), "1", .help = "of one trial"},
    {"repeats", "N", OPTION_NUMBER, FIELD(repeats), "3", "trials of each case; the median counts", 1,
     REPORT_MAX_TRIALS},
    {"moderation", "MICROSECONDS", OPTION_NUMBER, FIELD(moderation), "0", "of receive interrupts; 0 is none",
     0, 1000},
    {"no-xdp", NULL, OPTION_FLAG, FIELD(no_xdp),
     .help = "measure ringwayd only without AF_XDP; --xdp is only with"},
    {"name", "TEXT", OPTION_TEXT, FIELD(name), "UPF", "what to call the UPF of --command", .max = 16},
    {"json", NULL, OPTION_FLAG, FIELD(json), .help = "print the JSON instead of tables"},
    {0},
};

static const char about[] =
    "Measures ringwayd with and without AF_XDP, or the UPF of --command, beside a baseline forwarder: "
    "packet\n"
    "rates, loss, latency, filters, workers, TCP, and signalling and memory up to a million sessions.\n"
    "It runs in network namespaces of its own, which takes root, for about six minutes.";

// clang-format off
#define COLUMNS(...) (const struct column[]){{"subject", ""}, {"direction", "direction"}, __VA_ARGS__, {0}}
#define LOAD_COLUMNS {"delivered", "delivered/s"}, {"busy", "busy cores"}, {"limit", "limit"}

static const struct step {
    const char *name;
    suite_step *run;
    struct table {
        const char *title;
        const struct column *columns;
    } tables[3];
} steps[] = {
    {"rates", suite_rates, {{"Packets for each busy second of a core",
        COLUMNS({"size", "bytes"}, {"rate", "rate"}, {"ratio", "of baseline"}, {"offered", "offered/s"}, LOAD_COLUMNS)}}},
    {"lossless", suite_lossless, {{"Packets of 64 bytes a second, with under 0.1% loss",
        COLUMNS({"rate", "rate"}, {"ratio", "of baseline"}, {"limit", "limit"})}}},
    {"latency", suite_latency, {{"Latency in microseconds",
        COLUMNS({"load", "load"}, {"offered", "offered/s"}, {"median_us", "median"}, {"p99_us", "99th percentile"})}}},
    {"filters", suite_filters, {{"Packets for each busy second, with 64 SDF filters on each PDR",
        COLUMNS({"rate", "rate"}, {"plain", "with none"}, {"ratio", "ratio"}, LOAD_COLUMNS)}}},
    {"modifications", suite_modifications, {{"Packets for each busy second, during modifications",
        COLUMNS({"modifications", "modifications/s"}, {"rate", "rate"}, {"plain", "with none"}, {"ratio", "ratio"},
                LOAD_COLUMNS)}}},
    {"workers", suite_workers, {{"The cost of a packet, by number of workers",
        COLUMNS({"workers", "workers"}, {"cores", "cores"}, {"ns_per_packet", "ns"},
                {"handed_off_percent", "% handed off"}, LOAD_COLUMNS)}}},
    {"tcp", suite_tcp, {{"One iperf3 flow",
        COLUMNS({"mbits", "Mbit/s"}, {"ratio", "of baseline"}, {"mbits_per_busy_second", "Mbit/busy s"},
                {"busy_ratio", "of baseline"}, {"busy", "busy cores"}, {"limit", "limit"})}}},
    {"sweep", suite_sweep, {
        {"Packets for each busy second, spread over all sessions",
         COLUMNS({"sessions", "sessions"}, {"up", "up"}, {"up_ratio", "of first"}, {"down", "down"},
                 {"down_ratio", "of first"}, {"resident_mib", "resident MiB"}, {"bytes_per_session", "bytes/session"})},
        {"Requests a second, and for each second of CPU time",
         COLUMNS({"sessions", "sessions"}, {"establishments", "establish"}, {"establishments_per_cpu_second", "CPU"},
                 {"modifications", "modify"}, {"modifications_per_cpu_second", "CPU"}, {"deletions", "delete"},
                 {"deletions_per_cpu_second", "CPU"})},
        {"The delay of packets while the tables grew to each size",
         COLUMNS({"sessions", "sessions"}, {"grown_per_second", "added/s"}, {"longest_pause_ms", "longest ms"},
                 {"p999_pause_ms", "99.9th percentile"}, {"lost_while_growing", "lost"})}}},
};
// clang-format on

/* A bit for each step. */
static bool choose_steps(const char *only, unsigned *chosen, struct error *error)
{
    *chosen = only ? 0 : (1U << COUNT_OF(steps)) - 1;
    for (struct bytes rest = bytes_of_text(only ? only : ""); rest.length > 0;) {
        struct bytes name = text_cut(&rest, ',');
        size_t i = 0;
        while (i < COUNT_OF(steps) && !text_is(name, steps[i].name))
            i++;
        if (i == COUNT_OF(steps))
            return error_set(error, "--only: there is no step \"%.*s\" (--help lists them)", (int)name.length,
                             name.data);
        *chosen |= 1U << i;
    }
    return true;
}

static struct error processor_name(void)
{
    FILE *file = fopen("/proc/cpuinfo", "re");
    struct error name = {"unknown processor"};
    char line[256];

    while (file && fgets(line, sizeof line, file) && sscanf(line, "model name : %200[^\n]", name.text) != 1)
        continue;
    if (file)
        fclose(file);
    return name;
}

static json_t *describe_machine(void)
{
    struct utsname system = {0};
    struct error processor = processor_name(), summary;
    long cores = sysconf(_SC_NPROCESSORS_ONLN);

    uname(&system);
    error_set(&summary, "%s, %ld cores, Linux %s, veth", processor.text, cores, system.release);
    return JSON_FIELDS({"processor", json_text(processor.text)}, {"cores", json_integer(cores)},
                       {"kernel", json_text(system.release)}, {"summary", json_text(summary.text)});
}

static json_t *describe_run(const struct suite *suite, int argc, char **argv)
{
    const struct suite_settings *settings = &suite->settings;
    json_t *words = json_pack("[s]", "ringway-bench"), *subjects = json_array();

    for (int i = 0; i < argc; i++)
        json_array_append_new(words, json_text(argv[i]));
    FOR_EACH (subject, suite->subjects)
        json_array_append_new(subjects, json_text(subject->name));
    return JSON_FIELDS({"version", json_string(RINGWAY_VERSION)}, {"time", json_time(clock_wall())},
                       {"command", words}, {"machine", describe_machine()},
                       {"sessions", json_count(settings->sessions)},
                       {"seconds", json_real((double)settings->duration / SECOND)},
                       {"repeats", json_count(settings->repeats)}, {"subjects", subjects},
                       {"warnings", json_incref(suite->warnings)});
}

/* Whatever cannot start is found out now. Without AF_XDP, the rest can still be measured. */
static bool choose_subjects(struct suite *suite, struct error *error)
{
    const struct suite_settings *settings = &suite->settings;
    struct subject *subjects = suite->subjects.items;
    bool is_ours = !settings->testbed.command;

    subjects[0] = (struct subject){"baseline", .is_baseline = true};
    subjects[1] = (struct subject){!is_ours                ? settings->name
                                   : settings->testbed.xdp ? "ringwayd+xdp"
                                                           : "ringwayd",
                                   .bed = settings->testbed};
    subjects[2] = (struct subject){"ringwayd+xdp", .bed = settings->testbed};
    subjects[2].bed.xdp = true;
    suite->subjects.count = 2;
    bool starts = suite_enter(suite, &subjects[1], 1, error);
    suite_clear(suite);
    if (!starts || !is_ours || settings->no_xdp || settings->testbed.xdp)
        return starts;
    if (suite_enter(suite, &subjects[2], 1, error))
        suite->subjects.count++;
    else
        suite_warn(suite, "AF_XDP is left out: %s", error->text);
    suite_clear(suite);
    return stop_check(error);
}

static bool save(const char *prefix, const char *suffix, const json_t *results, struct error *error)
{
    char path[PATH_MAX];

    snprintf(path, sizeof path, "%s.%s", prefix, suffix);
    FILE *file = fopen(path, "we");
    if (!file)
        return error_set(error, "cannot write %s: %m", path);
    if (strcmp(suffix, "svg") == 0)
        chart_write(file, results);
    else
        report_json_to(file, results);
    bool is_written = !ferror(file);
    return (fclose(file) == 0 && is_written) || error_set(error, "cannot write %s: %m", path);
}

static bool save_both(const struct suite *suite, const json_t *results, struct error *error)
{
    return save(suite->settings.output, "json", results, error) &&
           save(suite->settings.output, "svg", results, error);
}

/* A step that fails keeps the rows that it has, and the others still run. */
static bool run_step(struct suite *suite, const struct step *step, json_t *results)
{
    json_t *rows = json_array();
    struct error failure;

    suite->step = step->name;
    if (!isatty(STDERR_FILENO))
        fprintf(stderr, "Step %u of %u: %s\n", suite->step_number + 1, suite->step_count, step->name);
    bool done = step->run(suite, rows, &failure);
    suite_clear(suite);
    suite_progress(suite, NULL);
    suite->step_number++;
    json_object_set_new(results, step->name, rows);
    if (!done)
        suite_warn(suite, "%s failed: %s", step->name, failure.text);
    for (size_t i = 0; !suite->settings.json && json_array_size(rows) > 0 && i < COUNT_OF(step->tables) &&
                       step->tables[i].title;
         i++) {
        printf("%s\n\n", step->tables[i].title);
        report_table(rows, step->tables[i].columns, "  ");
        putchar('\n');
    }
    fflush(stdout);
    return done;
}

static void print_end(const struct suite *suite, const json_t *results)
{
    if (suite->settings.json) {
        report_json(results);
        return;
    }
    for (size_t i = 0; i < json_array_size(suite->warnings); i++)
        report_line("Warning: ", json_string_value(json_array_get(suite->warnings, i)));
    printf("Wrote %s.json and %s.svg.\n", suite->settings.output, suite->settings.output);
}

/* The files are written before the first step and after each, so a bad path is found early and Ctrl-C loses
 * little. */
static bool run_steps(struct suite *suite, unsigned chosen, json_t *results, struct error *error)
{
    const char *failed = NULL;

    if (!save_both(suite, results, error))
        return false;
    for (size_t i = 0; i < COUNT_OF(steps) && !stop_signal(); i++) {
        if (chosen >> i & 1 && !run_step(suite, &steps[i], results))
            failed = steps[i].name;
        if (!save_both(suite, results, error))
            return false;
    }
    print_end(suite, results);
    if (stop_signal())
        return error_set(error, "interrupted");
    return !failed || error_set(error, "the step \"%s\" failed: the warnings say why", failed);
}

static bool prepare(struct suite *suite, unsigned *chosen, struct error *error)
{
    const struct suite_settings *settings = &suite->settings;

    if (!choose_steps(settings->only, chosen, error))
        return false;
    if (settings->max_sessions < settings->sessions)
        return error_set(error, "--max-sessions is below --sessions");
    if (settings->no_xdp && settings->testbed.xdp)
        return error_set(error, "give --xdp or --no-xdp, not both");
    if (!address_is_set(settings->fleet.first_ue.v4))
        return error_set(error, "--ue needs an IPv4 address here");
    suite->step_count = (unsigned)__builtin_popcount(*chosen);
    suite->two_cores = cpu_divide(2).upf;
    suite->stands.cores = cpu_divide(settings->testbed.workers);
    suite->stands.cores.moderation = settings->moderation;
    if (suite->stands.cores.shared)
        suite_warn(
            suite,
            "There is one core, which the load shares with the forwarder, so the figures are too low.");
    bool done = cpu_pin(suite->stands.cores.load, error) && choose_subjects(suite, error);
    suite_progress(suite, NULL);
    return done;
}

bool all_main(int argc, char **argv, struct error *error)
{
    static struct subject subjects[SUITE_MAX_SUBJECTS];
    static struct suite suite = {.subjects.items = subjects, .step = "setting up"};
    const struct option_group groups[] = {{options, &suite.settings},
                                          {fleet_options, &suite.settings.fleet},
                                          {testbed_options, &suite.settings.testbed},
                                          {0}};
    json_t *results = NULL;
    unsigned chosen = 0;

    suite.warnings = json_array();
    suite.start = clock_now();
    if (options_parse(argc, argv, about, groups, error) && prepare(&suite, &chosen, error))
        results = describe_run(&suite, argc, argv);
    bool done = results && run_steps(&suite, chosen, results, error);
    json_decref(results);
    json_decref(suite.warnings);
    return done;
}
