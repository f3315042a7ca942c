/* ringway-bench packets. docs/bench.md describes the method. */
#include <stdlib.h>
#include <unistd.h>

#include "bench/commands.h"
#include "bench/report.h"
#include "bench/stand.h"

enum {
    MAX_SESSIONS = 100000,
    BOTH = LOAD_DOWN + 1,
    NO_CORE = CPU_SETSIZE,
};

/* What takes turns in each case. */
enum subject {
    UPF,
    BASELINE,
    ONE_URR,   /* the UPF again, through other sessions */
    CONVERGED, /* likewise, through sessions of two legs */
    LOOPBACK,  /* two legs in a second ringwayd, which does not converge them */
    SUBJECTS
};

struct settings {
    struct testbed_settings testbed;
    struct fleet_settings fleet;
    struct address server;
    struct option_numbers sizes;
    unsigned sessions, urrs, direction, repeats, moderation, core;
    nanos duration;
    bool no_baseline, json;
};

#define FIELD(name) offsetof(struct settings, name)
static const struct option_row options[] = {
    {"sessions", "N", OPTION_NUMBER, FIELD(sessions), "1000", "that take turns", 1, MAX_SESSIONS},
    {"urrs", "N", OPTION_NUMBER, FIELD(urrs), "1", "on each PDR; more are compared with one", 1,
     FLEET_MAX_URRS},
    {"converged", NULL, OPTION_FLAG, FIELD(testbed.converged),
     .help = "also UEs with two legs, with the converged datapath on and off"},
    {"sizes", "BYTES,...", OPTION_NUMBERS, FIELD(sizes), "64,1400", "of the UE's IP packets", LOAD_MIN_SIZE,
     LOAD_MAX_SIZE},
    {"direction", "up|down|both", OPTION_CHOICE, FIELD(direction), "both", .help = "each is measured alone"},
    {"seconds", "S", OPTION_DURATION, FIELD(duration), "1", .help = "of one trial"},
    {"repeats", "N", OPTION_NUMBER, FIELD(repeats), "5", "trials of each case; the median counts", 1,
     REPORT_MAX_TRIALS},
    {"moderation", "MICROSECONDS", OPTION_NUMBER, FIELD(moderation), "0", "of receive interrupts; 0 is none",
     0, 1000},
    {"no-baseline", NULL, OPTION_FLAG, FIELD(no_baseline), .help = "run the UPF alone, as for a profile"},
    {"json", NULL, OPTION_FLAG, FIELD(json), .help = "print JSON, with every trial"},
    {"server", "ADDRESS", OPTION_ADDRESS, FIELD(server),
     .help = "with --upf: ours in the data network (default: ours towards --ue)"},
    {"cpu", "N", OPTION_NUMBER, FIELD(core), NULL, "with --upf: the core of this host that it is pinned to",
     0, CPU_SETSIZE - 1},
    {0},
};

static const char about[] = "Measures how many packets a UPF forwards for each second that its core is busy, "
                            "and compares that with a\n"
                            "forwarder that makes one read and one write a packet. Without --upf it starts "
                            "the ringwayd beside it in\n"
                            "network namespaces of its own. That and the baseline take root.";

struct test_case {
    enum load_direction direction;
    unsigned size;
    struct stream streams[SUBJECTS];
    double figures[SUBJECTS][FIGURES][REPORT_MAX_TRIALS];
};

struct run {
    struct settings settings;
    struct stands stands;
    struct stand *upf, *unconverged, *baseline;
    struct flow *flows[SUBJECTS]; /* NULL for a subject that is not measured */
    struct test_case cases[2 * OPTION_MAX_NUMBERS];
    unsigned case_count;
};

static struct stand *stand_of(const struct run *run, enum subject subject)
{
    return subject == BASELINE ? run->baseline : subject == LOOPBACK ? run->unconverged : run->upf;
}

static bool establish(struct run *run, enum subject subject, struct error *error)
{
    struct stand *stand = stand_of(run, subject);
    unsigned first = stand->sessions;
    bool two_legs = subject == CONVERGED || subject == LOOPBACK;
    struct fleet_job job = {.count = run->settings.sessions,
                            .urrs = subject == ONE_URR ? 1 : run->settings.urrs,
                            .leg = two_legs ? FLEET_ANCHOR : FLEET_ONLY_LEG};

    if (!stand_add_sessions(stand, job, error))
        return false;
    job.leg = FLEET_SGW;
    if (two_legs && !stand_add_sessions(stand, job, error))
        return false;
    run->flows[subject] = stand_flows(stand, first, stand->sessions - job.count, job.count, error);
    return run->flows[subject] != NULL;
}

static bool knows_upf_cores(const struct run *run)
{
    return run->upf->bed.lab.is_open || run->settings.core != NO_CORE;
}

static bool open_upf(struct run *run, struct error *error)
{
    const struct settings *settings = &run->settings;
    struct testbed_settings bed = settings->testbed;
    unsigned count = settings->sessions * (1 + (settings->urrs > 1) + 2 * bed.converged);

    run->upf = stands_add(&run->stands, &bed, &settings->fleet, count, settings->server, error);
    if (!run->upf || !establish(run, UPF, error) || (settings->urrs > 1 && !establish(run, ONE_URR, error)))
        return false;
    if (!knows_upf_cores(run))
        CPU_ZERO(&run->upf->cores);
    if (!bed.converged)
        return true;
    if (!establish(run, CONVERGED, error))
        return false;
    bed.converged = false;
    run->unconverged =
        stands_add(&run->stands, &bed, &settings->fleet, 2 * settings->sessions, settings->server, error);
    return run->unconverged && establish(run, LOOPBACK, error);
}

static bool open_baseline(struct run *run, struct error *error)
{
    run->baseline = stands_add_baseline(&run->stands, error);
    return run->baseline && establish(run, BASELINE, error);
}

static bool add_case(struct run *run, enum load_direction direction, unsigned size, struct error *error)
{
    struct test_case *added = &run->cases[run->case_count++];

    added->direction = direction;
    added->size = size;
    for (enum subject subject = 0; subject < SUBJECTS; subject++) {
        struct stream *stream = &added->streams[subject];
        if (!run->flows[subject])
            continue;
        *stream = (struct stream){.load = &stand_of(run, subject)->load,
                                  .direction = direction,
                                  .size = size,
                                  .flows = run->flows[subject],
                                  .count = run->settings.sessions};
        if (!stream_build(stream, error) || !stream_check(stream, error))
            return false;
    }
    return true;
}

static bool prepare(struct run *run, struct error *error)
{
    const struct settings *settings = &run->settings;

    if (!address_is_set(settings->testbed.peers.upf) &&
        (settings->core != NO_CORE || address_is_set(settings->server)))
        return error_set(error, "--server and --cpu go with --upf");
    if (settings->testbed.converged &&
        (address_is_set(settings->testbed.peers.upf) || settings->testbed.command))
        return error_set(error,
                         "--converged starts two ringwayd, so it goes with neither --upf nor --command");
    run->stands.cores = cpu_divide(settings->testbed.workers);
    run->stands.cores.moderation = settings->moderation;
    if (settings->core != NO_CORE && !cpu_reserve(&run->stands.cores, settings->core, error))
        return false;
    if (!open_upf(run, error) || !(settings->no_baseline || open_baseline(run, error)))
        return false;
    for (unsigned i = 0; i < settings->sizes.count; i++)
        for (unsigned direction = LOAD_UP; direction <= LOAD_DOWN; direction++)
            if ((settings->direction == BOTH || settings->direction == direction) &&
                !add_case(run, direction, settings->sizes.items[i], error))
                return false;
    return cpu_pin(run->stands.cores.load, error);
}

/* A round visits every case and subject, so that a noisy moment spoils one trial of each at most. */
static bool run_round(struct run *run, unsigned round, struct error *error)
{
    double figures[FIGURES];

    if (isatty(STDERR_FILENO))
        fprintf(stderr, "Round %u of %u\n", round + 1, run->settings.repeats);
    for (struct test_case *test = run->cases; test < run->cases + run->case_count; test++) {
        for (enum subject subject = 0; subject < SUBJECTS; subject++) {
            if (!run->flows[subject])
                continue;
            if (!stand_trial(stand_of(run, subject), &test->streams[subject], run->settings.duration, figures,
                             error))
                return false;
            for (enum figure figure = 0; figure < FIGURES; figure++)
                test->figures[subject][figure][round] = figures[figure];
        }
    }
    return true;
}

static double median(const struct run *run, const struct test_case *test, enum subject subject,
                     enum figure figure)
{
    return report_median(test->figures[subject][figure], run->settings.repeats);
}

static json_t *trials_of(const struct run *run, const struct test_case *test, enum subject subject)
{
    json_t *trials = json_array();

    for (unsigned i = 0; run->flows[subject] && i < run->settings.repeats; i++)
        json_array_append_new(trials, report_rate(test->figures[subject][RATE][i], 1));
    return trials;
}

static json_t *describe_case(const struct run *run, const struct test_case *test)
{
    double rate = median(run, test, UPF, RATE);
    double baseline = median(run, test, BASELINE, RATE), one_urr = median(run, test, ONE_URR, RATE);
    double converged = median(run, test, CONVERGED, RATE), loopback = median(run, test, LOOPBACK, RATE);

    // clang-format off
    return json_pack("{ss si so so so so so so so so so so so so s{so so so so so}}",
        "direction", test->direction == LOAD_UP ? "up" : "down",
        "size", test->size,
        "rate", report_rate(rate, 1),
        "baseline", report_rate(baseline, run->flows[BASELINE] != NULL),
        "ratio", report_ratio(rate, baseline),
        "one_urr", report_rate(one_urr, run->flows[ONE_URR] != NULL),
        "urr_ratio", report_ratio(rate, one_urr),
        "converged", report_rate(converged, run->flows[CONVERGED] != NULL),
        "converged_ratio", report_ratio(converged, run->flows[CONVERGED] ? rate : 0),
        "loopback", report_rate(loopback, run->flows[LOOPBACK] != NULL),
        "loopback_ratio", report_ratio(loopback, run->flows[LOOPBACK] ? rate : 0),
        "offered", report_rate(median(run, test, UPF, OFFERED), 1),
        "delivered", report_rate(median(run, test, UPF, DELIVERED), 1),
        "busy", report_ratio(median(run, test, UPF, BUSY), knows_upf_cores(run)),
        "trials", "rate", trials_of(run, test, UPF),
                  "baseline", trials_of(run, test, BASELINE),
                  "one_urr", trials_of(run, test, ONE_URR),
                  "converged", trials_of(run, test, CONVERGED),
                  "loopback", trials_of(run, test, LOOPBACK));
    // clang-format on
}

static const char *caveat(const struct run *run)
{
    if (!knows_upf_cores(run))
        return "The UPF's core is not known (see --cpu), so its figure is what arrived in a second of the "
               "clock.";
    if (run->stands.cores.shared)
        return "There is one core, which the load shares with the forwarder, so the figures are too low.";
    for (const struct test_case *test = run->cases; test < run->cases + run->case_count; test++)
        for (enum subject subject = 0; subject < SUBJECTS; subject++)
            if (median(run, test, subject, STRANGERS) > STAND_TOLERATED_STRANGERS)
                return "Other programs used the forwarder's core, so the figures are too low.";
    return NULL;
}

static void print_text(const struct run *run, const json_t *cases)
{
    const struct settings *settings = &run->settings;
    const struct column columns[] = {
        {"direction", "direction"},
        {"size", "bytes"},
        {"rate", testbed_name(&settings->testbed)},
        {"baseline", "baseline"},
        {"ratio", "ratio"},
        {"one_urr", "one URR"},
        {"urr_ratio", "URR ratio"},
        {"converged", "converged"},
        {"converged_ratio", "of one leg"},
        {"loopback", "not converged"},
        {"loopback_ratio", "of one leg"},
        {"offered", "offered/s"},
        {"delivered", "delivered/s"},
        {"busy", "busy cores"},
        {0},
    };

    printf("Packets forwarded for each busy second of a core: medians of %u trials of %g s.\n"
           "%u sessions in turn, with %u URR%s on each PDR.\n\n",
           settings->repeats, (double)settings->duration / SECOND, settings->sessions, settings->urrs,
           settings->urrs == 1 ? "" : "s");
    report_table(cases, columns, "");
    if (caveat(run))
        printf("\n%s\n", caveat(run));
}

static void print_results(const struct run *run)
{
    const struct settings *settings = &run->settings;
    json_t *cases = json_array();

    for (unsigned i = 0; i < run->case_count; i++)
        json_array_append_new(cases, describe_case(run, &run->cases[i]));
    json_t *all = json_pack("{si si sf si ss? so}", "sessions", settings->sessions, "urrs", settings->urrs,
                            "seconds", (double)settings->duration / SECOND, "repeats", settings->repeats,
                            "caveat", caveat(run), "cases", cases);
    if (settings->json)
        report_json(all);
    else
        print_text(run, cases);
    json_decref(all);
}

static void clean_up(struct run *run)
{
    for (enum subject subject = 0; subject < SUBJECTS; subject++) {
        for (unsigned i = 0; i < run->case_count; i++)
            stream_free(&run->cases[i].streams[subject]);
        free(run->flows[subject]);
    }
    stands_close(&run->stands, 0);
}

bool packets_main(int argc, char **argv, struct error *error)
{
    static struct run run;
    struct settings *settings = &run.settings;
    const struct option_group groups[] = {{options, settings},
                                          {fleet_options, &settings->fleet},
                                          {testbed_options, &settings->testbed},
                                          {peers_options, &settings->testbed.peers},
                                          {0}};

    settings->core = NO_CORE;
    bool done = options_parse(argc, argv, about, groups, error) && prepare(&run, error);
    for (unsigned round = 0; done && round < settings->repeats; round++)
        done = run_round(&run, round, error);
    if (done)
        print_results(&run);
    clean_up(&run);
    return done;
}
