/* ringway-bench packets. docs/bench.md describes the method. */
#include <stdlib.h>
#include <unistd.h>

#include "bench/baseline.h"
#include "bench/commands.h"
#include "bench/load.h"
#include "bench/report.h"
#include "bench/stop.h"

enum {
    MAX_SESSIONS = 100000,
    WINDOW = 32,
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

#define SERVING_INTERVAL (50 * MILLISECOND)
#define WARMING_TIME (100 * MILLISECOND)
#define DRAINING_TIME (30 * MILLISECOND)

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
    {"moderation", "MICROSECONDS", OPTION_NUMBER, FIELD(moderation), "100",
     "of receive interrupts; 0 is none", 0, 1000},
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

/* One trial's results. The first three are packets a second. */
enum figure {
    RATE, /* of the busy core; of the clock, where we do not know the core */
    OFFERED,
    DELIVERED,
    BUSY,      /* cores */
    STRANGERS, /* the part of that which the forwarder's own processes do not account for */
    FIGURES
};

struct test_case {
    enum load_direction direction;
    unsigned size;
    struct stream streams[SUBJECTS];
    double figures[SUBJECTS][FIGURES][REPORT_MAX_TRIALS];
};

struct run {
    struct settings settings;
    struct cores cores;
    struct stand {
        struct testbed bed;
        struct load load;
        struct fleet fleet;
        unsigned sessions;
    } upf, unconverged, baseline;
    struct flow *flows[SUBJECTS]; /* NULL for a subject that is not measured */
    struct test_case cases[2 * OPTION_MAX_NUMBERS];
    unsigned case_count;
};

static struct address ue_address(const struct run *run, unsigned index)
{
    struct address_pair pair = fleet_address(&run->settings.fleet, index);

    return address_is_set(pair.v4) ? pair.v4 : pair.v6;
}

static bool allocate_flows(struct run *run, enum subject subject, struct error *error)
{
    run->flows[subject] = calloc(run->settings.sessions, sizeof(struct flow));
    return run->flows[subject] || error_set(error, "out of memory");
}

static struct stand *stand_of(struct run *run, enum subject subject)
{
    return subject == BASELINE ? &run->baseline : subject == LOOPBACK ? &run->unconverged : &run->upf;
}

static bool add_sessions(struct run *run, enum subject subject, enum fleet_leg leg, struct error *error)
{
    struct stand *stand = stand_of(run, subject);
    struct fleet_job job = {.type = PFCP_ESTABLISHMENT_REQUEST,
                            .first = stand->sessions,
                            .count = run->settings.sessions,
                            .window = WINDOW,
                            .urrs = subject == ONE_URR ? 1 : run->settings.urrs,
                            .leg = leg};

    stand->sessions += job.count;
    return fleet_run(&stand->fleet, &job, error);
}

static bool establish(struct run *run, enum subject subject, struct error *error)
{
    const struct stand *stand = stand_of(run, subject);
    unsigned first = stand->sessions, count = run->settings.sessions;
    bool two_legs = subject == CONVERGED || subject == LOOPBACK;

    if (!allocate_flows(run, subject, error) ||
        !add_sessions(run, subject, two_legs ? FLEET_ANCHOR : FLEET_ONLY_LEG, error) ||
        (two_legs && !add_sessions(run, subject, FLEET_SGW, error)))
        return false;
    for (unsigned i = 0; i < count; i++) {
        const struct ue *ue = &stand->fleet.ues.items[stand->sessions - count + i];
        struct flow *flow = &run->flows[subject][i];
        *flow = (struct flow){.ue = ue_address(run, first + i), .downlink_teid = ue->downlink_teid};
        if (!fleet_uplink(ue, stand->load.gnb, &flow->uplink, error))
            return false;
    }
    return true;
}

/* Every UE's packets must have a way to the UPF, and the ends of the range stand for all. */
static bool open_stand(struct run *run, struct stand *stand, const struct testbed_settings *bed,
                       unsigned count, struct error *error)
{
    return testbed_open(&stand->bed, bed, &run->cores, error) &&
           fleet_open(&stand->fleet, stand->bed.smf, &run->settings.fleet, count, error) &&
           load_open(&stand->load, &stand->bed, ue_address(run, 0), run->settings.server, error) &&
           load_reaches(&stand->load, ue_address(run, count - 1), error);
}

static bool open_upf(struct run *run, struct error *error)
{
    const struct settings *settings = &run->settings;
    struct testbed_settings bed = settings->testbed;
    unsigned count = settings->sessions * (1 + (settings->urrs > 1) + 2 * bed.converged);

    if (!open_stand(run, &run->upf, &bed, count, error) || !establish(run, UPF, error) ||
        (settings->urrs > 1 && !establish(run, ONE_URR, error)))
        return false;
    bed.converged = false;
    return !settings->testbed.converged ||
           (establish(run, CONVERGED, error) &&
            open_stand(run, &run->unconverged, &bed, 2 * settings->sessions, error) &&
            establish(run, LOOPBACK, error));
}

static bool open_baseline(struct run *run, struct error *error)
{
    struct fleet_settings ues = {.first_ue.v4 = lab_address(LAB_FIRST_UE)};

    if (!allocate_flows(run, BASELINE, error) ||
        !testbed_open_baseline(&run->baseline.bed, &run->cores, error) ||
        !load_open(&run->baseline.load, &run->baseline.bed, ues.first_ue.v4, (struct address){0}, error))
        return false;
    for (unsigned i = 0; i < run->settings.sessions; i++) {
        struct flow *flow = &run->flows[BASELINE][i];
        flow->ue = fleet_address(&ues, i).v4;
        flow->downlink_teid = baseline_teid(flow->ue);
        struct ue ue = {.n3 = run->baseline.bed.peers.n3, .uplink_teid = flow->downlink_teid};
        if (!fleet_uplink(&ue, run->baseline.load.gnb, &flow->uplink, error))
            return false;
    }
    return true;
}

static bool add_case(struct run *run, enum load_direction direction, unsigned size, struct error *error)
{
    struct test_case *added = &run->cases[run->case_count++];

    added->direction = direction;
    added->size = size;
    for (enum subject subject = 0; subject < SUBJECTS; subject++) {
        struct stream *stream = &added->streams[subject];
        *stream = (struct stream){.load = &stand_of(run, subject)->load,
                                  .direction = direction,
                                  .size = size,
                                  .flows = run->flows[subject],
                                  .count = run->settings.sessions};
        if (stream->flows && !(stream_build(stream, error) && stream_check(stream, error)))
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
    run->cores = cpu_divide(settings->testbed.workers);
    run->cores.moderation = settings->moderation;
    if (settings->core != NO_CORE && !cpu_reserve(&run->cores, settings->core, error))
        return false;
    if (!open_upf(run, error) || !(settings->no_baseline || open_baseline(run, error)))
        return false;
    for (unsigned i = 0; i < settings->sizes.count; i++)
        for (unsigned direction = LOAD_UP; direction <= LOAD_DOWN; direction++)
            if ((settings->direction == BOTH || settings->direction == direction) &&
                !add_case(run, direction, settings->sizes.items[i], error))
                return false;
    return cpu_pin(run->cores.load, error);
}

static bool flood(struct run *run, struct stream *stream, nanos duration, struct error *error)
{
    for (nanos now = clock_now(), end = now + duration; now < end; now = clock_now())
        if (!stream_flood(stream, MIN(end, now + SERVING_INTERVAL), error) ||
            !load_serve(&run->upf.load, error) || !load_serve(&run->baseline.load, error) ||
            !load_serve(&run->unconverged.load, error))
            return false;
    return true;
}

static bool knows_upf_cores(const struct run *run)
{
    return run->upf.bed.lab.is_open || run->settings.core != NO_CORE;
}

struct reading {
    nanos time, idle;
    uint64_t sent;
    uint32_t arrived;
};

static bool take_reading(const struct stream *stream, const cpu_set_t *cores, struct reading *reading,
                         struct error *error)
{
    *reading =
        (struct reading){.time = clock_now(), .sent = stream->sent, .arrived = stream_arrivals(stream)};
    return cpu_idle_time(cores, &reading->idle, error);
}

static bool run_trial(struct run *run, struct stream *stream, enum subject subject, double figures[FIGURES],
                      struct error *error)
{
    const struct child *child = &stream->load->bed->child;
    cpu_set_t cores = subject == BASELINE ? cpu_first(&run->cores.upf) : run->cores.upf;
    struct reading from, to;

    if (!flood(run, stream, MIN(WARMING_TIME, run->settings.duration), error))
        return false;
    nanos process = child_usage(child).cpu;
    if (!take_reading(stream, &cores, &from, error) || !flood(run, stream, run->settings.duration, error) ||
        !take_reading(stream, &cores, &to, error))
        return false;
    process = child_usage(child).cpu - process;
    stop_wait(NULL, 0, clock_now() + DRAINING_TIME);

    double seconds = (double)(to.time - from.time) / SECOND;
    double busy = CPU_COUNT(&cores) * seconds - (double)(to.idle - from.idle) / SECOND;
    figures[BUSY] = MAX(busy, 1.0 / (double)sysconf(_SC_CLK_TCK)) / seconds;
    figures[STRANGERS] = child->pid ? figures[BUSY] - (double)process / SECOND / seconds : 0;
    figures[OFFERED] = (double)(to.sent - from.sent) / seconds;
    figures[DELIVERED] = (to.arrived - from.arrived) / seconds;
    figures[RATE] = figures[DELIVERED] / (subject == BASELINE || knows_upf_cores(run) ? figures[BUSY] : 1);
    return true;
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
            if (!run_trial(run, &test->streams[subject], subject, figures, error))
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
    if (run->cores.shared)
        return "There is one core, which the load shares with the forwarder, so the figures are too low.";
    for (const struct test_case *test = run->cases; test < run->cases + run->case_count; test++)
        for (enum subject subject = 0; subject < SUBJECTS; subject++)
            if (median(run, test, subject, STRANGERS) > 0.15)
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
    struct stand *const stands[] = {&run->baseline, &run->unconverged, &run->upf};
    for (size_t i = 0; i < COUNT_OF(stands); i++) {
        fleet_close(&stands[i]->fleet);
        load_close(&stands[i]->load);
        testbed_close(&stands[i]->bed);
    }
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
