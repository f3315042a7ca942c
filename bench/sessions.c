/* ringway-bench sessions: establishes sessions, modifies each, and deletes them, against the clock. */
#include "bench/commands.h"
#include "bench/fleet.h"
#include "bench/report.h"
#include "bench/testbed.h"
#include "core/proposal.h"

struct settings {
    struct testbed_settings testbed;
    struct fleet_settings fleet;
    unsigned sessions, urrs, window;
    nanos duration;
    const char *esp;
    bool ipsec, json;
};

#define FIELD(name) offsetof(struct settings, name)
static const struct option_row options[] = {
    {"sessions", "N", OPTION_NUMBER, FIELD(sessions), "50000", "to establish", 1, 2000000},
    {"urrs", "N", OPTION_NUMBER, FIELD(urrs), "1", "on each PDR", 1, FLEET_MAX_URRS},
    {"window", "N", OPTION_NUMBER, FIELD(window), "64", "requests under way at once", 1, SMF_MAX_WINDOW},
    {"seconds", "S", OPTION_DURATION, FIELD(duration), "60", .help = "after which to establish no more"},
    {"ipsec", NULL, OPTION_FLAG, FIELD(ipsec), .help = "measure again through an IPsec tunnel, and compare"},
    {"esp", "PROPOSAL", OPTION_TEXT, FIELD(esp), "aes256gcm16", .help = "of that tunnel"},
    {"json", NULL, OPTION_FLAG, FIELD(json), .help = "print JSON"},
    {0},
};

static const char about[] =
    "Measures how many sessions a UPF establishes, modifies and deletes a second. Without --upf it starts "
    "the\n"
    "ringwayd beside it in network namespaces of its own, which takes root, and also counts its CPU time.";

static const struct procedure {
    const char *name;
    uint8_t type;
} procedures[] = {
    {"establishment", PFCP_ESTABLISHMENT_REQUEST},
    {"modification", PFCP_MODIFICATION_REQUEST},
    {"deletion", PFCP_DELETION_REQUEST},
};

struct run {
    struct settings settings;
    struct testbed bed;
    struct fleet fleet;
    unsigned count; /* of the sessions */
    json_t *rows;
};

static bool measure(struct run *run, const struct procedure *procedure, struct error *error)
{
    struct child_usage before = child_usage(&run->bed.child);
    nanos start = clock_now();
    struct fleet_job job = {
        .type = procedure->type,
        .count = run->count,
        .window = run->settings.window,
        .urrs = run->settings.urrs,
        .deadline = procedure->type == PFCP_ESTABLISHMENT_REQUEST ? start + run->settings.duration : 0};

    run->bed.smf->retransmissions = 0;
    if (!fleet_run(&run->fleet, &job, error))
        return false;
    double seconds = (double)(clock_now() - start) / SECOND;
    struct child_usage after = child_usage(&run->bed.child);
    run->count = job.accepted;
    // clang-format off
    json_array_append_new(run->rows, json_pack("{ss si so so si so}",
        "procedure", procedure->name,
        "requests", job.accepted,
        "per_second", report_rate(job.accepted, seconds),
        "per_cpu_second", report_rate(job.accepted, ((double)after.cpu - (double)before.cpu) / SECOND),
        "retransmissions", run->bed.smf->retransmissions,
        "resident_mib", report_ratio((double)after.resident_bytes, run->bed.child.pid ? 1 << 20 : 0)));
    // clang-format on
    return true;
}

static bool measure_all(struct run *run, struct error *error)
{
    struct cores cores = cpu_divide(run->settings.testbed.workers);

    run->count = run->settings.sessions;
    if (!testbed_open(&run->bed, &run->settings.testbed, &cores, error) || !cpu_pin(cores.load, error) ||
        !fleet_open(&run->fleet, run->bed.smf, &run->settings.fleet, run->count, error))
        return false;
    for (size_t i = 0; i < COUNT_OF(procedures); i++)
        if (!measure(run, &procedures[i], error))
            return false;
    return true;
}

static void end_run(struct run *run)
{
    fleet_close(&run->fleet);
    testbed_close(&run->bed);
}

static bool check_ipsec(const struct settings *settings, struct error *error)
{
    struct error why;

    if (address_is_set(settings->testbed.peers.upf) || settings->testbed.command)
        return error_set(error, "--ipsec goes with neither --upf nor --command");
    return proposals_parse(bytes_of_text(settings->esp), false, &(struct proposals){0}, &why) ||
           error_set(error, "--esp %s", why.text);
}

/* With a fresh daemon, so that the two runs start alike. */
static bool compare_with_ipsec(struct run *clear, struct error *error)
{
    struct run run = {.settings = clear->settings, .rows = json_array()};

    end_run(clear);
    run.settings.testbed.esp = run.settings.esp;
    bool done = measure_all(&run, error);
    for (size_t i = 0; done && i < COUNT_OF(procedures); i++) {
        json_t *row = json_array_get(clear->rows, i);
        json_t *rate = json_object_get(json_array_get(run.rows, i), "per_second");
        json_object_set(row, "ipsec_per_second", rate);
        json_object_set(row, "ipsec_per_cpu_second",
                        json_object_get(json_array_get(run.rows, i), "per_cpu_second"));
        json_object_set_new(
            row, "ipsec_ratio",
            report_ratio(json_number_value(rate), json_number_value(json_object_get(row, "per_second"))));
    }
    json_decref(run.rows);
    end_run(&run);
    return done;
}

bool sessions_main(int argc, char **argv, struct error *error)
{
    static const struct column columns[] = {
        {"procedure", "procedure"},         {"requests", "requests"},
        {"per_second", "a second"},         {"per_cpu_second", "a CPU second"},
        {"retransmissions", "sent again"},  {"resident_mib", "resident MiB"},
        {"ipsec_per_second", "over IPsec"}, {"ipsec_per_cpu_second", "a CPU second"},
        {"ipsec_ratio", "ratio"},           {0},
    };
    struct run run = {.rows = json_array()};
    const struct option_group groups[] = {{options, &run.settings},
                                          {fleet_options, &run.settings.fleet},
                                          {testbed_options, &run.settings.testbed},
                                          {peers_options, &run.settings.testbed.peers},
                                          {0}};

    bool done = options_parse(argc, argv, about, groups, error) &&
                (!run.settings.ipsec || check_ipsec(&run.settings, error)) && measure_all(&run, error) &&
                (!run.settings.ipsec || compare_with_ipsec(&run, error));
    if (done && run.settings.json)
        report_json(run.rows);
    else if (done)
        report_table(run.rows, columns, "");
    json_decref(run.rows);
    end_run(&run);
    return done;
}
