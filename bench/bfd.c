/* ringway-bench bfd and bfd-scale: how soon and how steadily BFD works under load, and what it costs. */
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "bench/bfd_lab.h"
#include "bench/commands.h"
#include "bench/load.h"
#include "bench/report.h"
#include "bench/stop.h"
#include "core/config_bfd.h"

enum {
    FLOWS = 1000,
    CHURNED = 1000,
    WINDOW = 256,
    PACKET_SIZE = 64,
    MODERATION = 100,
};

#define TURN (5 * MILLISECOND)

struct run;

/* Something that loads the daemon, over and over, on a thread of its own. */
struct stressor {
    struct run *run;
    bool (*step)(struct run *run, struct error *error);
    pthread_t thread;
    bool is_running, has_failed;
    struct error error;
};

struct run {
    struct bfd_lab lab;
    nanos duration;
    unsigned cuts;
    bool json;

    struct fleet fleet;
    struct load load;
    struct flow flows[FLOWS];
    struct stream streams[2];
    struct stressor traffic, churn;
    atomic_bool is_over;
    uint32_t arrivals; /* as last read; it wraps */
    _Atomic uint64_t offered, delivered, requests;
};

#define FIELD(name) offsetof(struct run, name)
#define TIMER_ROWS(interval, multiple)                                                                    \
    {                                                                                                     \
        "interval", "MILLISECONDS", OPTION_NUMBER, FIELD(lab.milliseconds), interval, "of both ends", 10, \
        1000},                                                                                            \
    {                                                                                                     \
        "multiplier", "N", OPTION_NUMBER, FIELD(lab.multiplier), multiple, "of both ends", 1, 20          \
    }

static const struct option_row detection_options[] = {
    TIMER_ROWS("50", "3"),
    {"seconds", "S", OPTION_DURATION, FIELD(duration), "300", .help = "in which to count flaps"},
    {"cuts", "N", OPTION_NUMBER, FIELD(cuts), "10", "to time after that", 1, REPORT_MAX_TRIALS},
    {"json", NULL, OPTION_FLAG, FIELD(json), .help = "print JSON"},
    {0},
};

static const struct option_row scale_options[] = {
    {"sessions", "N", OPTION_NUMBER, FIELD(lab.sessions), "1000", "of BFD", 1, CONFIG_MAX_BFD_SESSIONS},
    TIMER_ROWS("150", "3"),
    {"seconds", "S", OPTION_DURATION, FIELD(duration), "10", .help = "to measure for"},
    {"json", NULL, OPTION_FLAG, FIELD(json), .help = "print JSON"},
    {0},
};

/* The load. */

static bool flood(struct run *run, struct error *error)
{
    bool done = stream_flood(&run->streams[LOAD_UP], clock_now() + TURN, error) &&
                stream_flood(&run->streams[LOAD_DOWN], clock_now() + TURN, error);
    uint32_t arrivals = stream_arrivals(&run->streams[LOAD_UP]) + stream_arrivals(&run->streams[LOAD_DOWN]);

    run->delivered += (uint32_t)(arrivals - run->arrivals);
    run->arrivals = arrivals;
    run->offered = run->streams[LOAD_UP].sent + run->streams[LOAD_DOWN].sent;
    return done;
}

static bool run_procedure(struct run *run, uint8_t type, unsigned first, unsigned count, struct error *error)
{
    struct fleet_job job = {.type = type, .first = first, .count = count, .window = WINDOW, .urrs = 1};
    bool done = fleet_run(&run->fleet, &job, error);

    run->requests += job.accepted;
    return done;
}

static bool churn(struct run *run, struct error *error)
{
    return run_procedure(run, PFCP_ESTABLISHMENT_REQUEST, FLOWS, CHURNED, error) &&
           run_procedure(run, PFCP_MODIFICATION_REQUEST, FLOWS, CHURNED, error) &&
           run_procedure(run, PFCP_DELETION_REQUEST, FLOWS, CHURNED, error) && load_serve(&run->load, error);
}

static void *stress(void *argument)
{
    struct stressor *stressor = argument;

    while (!stressor->run->is_over && !stressor->has_failed)
        stressor->has_failed = !stressor->step(stressor->run, &stressor->error);
    stressor->run->is_over = true;
    return NULL;
}

static bool start_stressor(struct stressor *stressor, const cpu_set_t *cores, struct error *error)
{
    stressor->is_running = pthread_create(&stressor->thread, NULL, stress, stressor) == 0;
    if (stressor->is_running && cores)
        pthread_setaffinity_np(stressor->thread, sizeof *cores, cores);
    return stressor->is_running || error_set(error, "cannot start a thread");
}

static bool end_stressor(struct stressor *stressor, struct error *error)
{
    if (!stressor->is_running)
        return true;
    stressor->run->is_over = true;
    pthread_join(stressor->thread, NULL);
    return !stressor->has_failed || error_set(error, "%s", stressor->error.text);
}

static bool build_streams(struct run *run, struct error *error)
{
    for (unsigned i = 0; i < FLOWS; i++) {
        const struct ue *ue = &run->fleet.ues.items[i];
        run->flows[i] = (struct flow){.ue = fleet_address(&run->fleet.settings, i).v4,
                                      .downlink_teid = ue->downlink_teid};
        if (!fleet_uplink(ue, run->load.gnb, &run->flows[i].uplink, error))
            return false;
    }
    for (enum load_direction direction = LOAD_UP; direction <= LOAD_DOWN; direction++) {
        struct stream *stream = &run->streams[direction];
        *stream = (struct stream){.load = &run->load,
                                  .direction = direction,
                                  .size = PACKET_SIZE,
                                  .flows = run->flows,
                                  .count = FLOWS};
        if (!stream_build(stream, error) || !stream_check(stream, error))
            return false;
    }
    return true;
}

/* One core must outdo the daemon with packets, so the churn runs on the daemon's. */
static bool start_load(struct run *run, struct error *error)
{
    struct fleet_settings ues = {.first_ue.v4 = lab_address(LAB_FIRST_UE), .dnn = "internet"};

    run->traffic = (struct stressor){.run = run, .step = flood};
    run->churn = (struct stressor){.run = run, .step = churn};
    return fleet_open(&run->fleet, run->lab.bed.smf, &ues, FLOWS + CHURNED, error) &&
           load_open(&run->load, &run->lab.bed, ues.first_ue.v4, (struct address){0}, error) &&
           run_procedure(run, PFCP_ESTABLISHMENT_REQUEST, 0, FLOWS, error) && build_streams(run, error) &&
           start_stressor(&run->traffic, NULL, error) &&
           start_stressor(&run->churn, &run->lab.cores.upf, error);
}

/* Measuring. */

struct reading {
    nanos time, cpu;
    uint64_t offered, delivered, requests;
    struct bfd_tally tally;
};

static struct reading reading_now(struct run *run)
{
    return (struct reading){.time = clock_now(),
                            .cpu = child_usage(&run->lab.bed.child).cpu,
                            .offered = run->offered,
                            .delivered = run->delivered,
                            .requests = run->requests};
}

/* Asking costs the daemon time, so that is outside the period. */
static bool observe(struct run *run, struct reading *change, struct error *error)
{
    struct bfd_tally before, after;

    if (!bfd_lab_tally(&run->lab, &before, error))
        return false;
    struct reading from = reading_now(run);
    while (clock_now() < from.time + run->duration && !run->is_over && !stop_signal())
        stop_wait(NULL, 0, from.time + run->duration);
    struct reading to = reading_now(run);
    if (!stop_check(error) || !bfd_lab_tally(&run->lab, &after, error))
        return false;
    *change = (struct reading){
        to.time - from.time,         to.cpu - from.cpu,
        to.offered - from.offered,   to.delivered - from.delivered,
        to.requests - from.requests, {after.up, after.downs - before.downs, after.packets - before.packets}};
    return true;
}

static json_t *measure_detection(struct run *run, struct error *error)
{
    double detection = run->lab.milliseconds * run->lab.multiplier, silences[REPORT_MAX_TRIALS], worst = 0;
    struct reading change;

    if (!bfd_lab_open(&run->lab, error) || !start_load(run, error) || !observe(run, &change, error))
        return NULL;
    for (unsigned i = 0; i < run->cuts; i++) {
        nanos silence;
        if (!bfd_lab_cut(&run->lab, &silence, error))
            return NULL;
        silences[i] = (double)silence / MILLISECOND;
        worst = MAX(worst, silences[i]);
    }
    double seconds = (double)change.time / SECOND;
    // clang-format off
    return json_pack("{so sI so so so so so si so so}",
        "seconds", report_ratio(seconds, 1),
        "flaps", (json_int_t)change.tally.downs,
        "offered_per_second", report_rate((double)change.offered, seconds),
        "delivered_per_second", report_rate((double)change.delivered, seconds),
        "requests_per_second", report_rate((double)change.requests, seconds),
        "busy_cores", report_ratio((double)change.cpu, (double)change.time),
        "detection_time_ms", report_rate(detection, 1),
        "cuts", run->cuts,
        "median_ms", report_ratio(report_median(silences, run->cuts), 1),
        "worst_ms", report_ratio(worst, 1));
    // clang-format on
}

static json_t *measure_scale(struct run *run, struct error *error)
{
    struct reading change;

    if (!bfd_lab_open(&run->lab, error) || !observe(run, &change, error))
        return NULL;
    // clang-format off
    return json_pack("{si sI so so}",
        "up", change.tally.up,
        "flaps", (json_int_t)change.tally.downs,
        "bfd_packets_per_second", report_rate((double)change.tally.packets, (double)change.time / SECOND),
        "percent_of_a_core", report_ratio(100.0 * (double)change.cpu, (double)change.time));
    // clang-format on
}

static bool finish(struct run *run, json_t *result, struct error *error)
{
    static const struct column columns[] = {
        {"seconds", "seconds"},
        {"up", "sessions up"},
        {"flaps", "flaps"},
        {"offered_per_second", "offered/s"},
        {"delivered_per_second", "delivered/s"},
        {"requests_per_second", "requests/s"},
        {"busy_cores", "busy cores"},
        {"detection_time_ms", "detection ms"},
        {"cuts", "cuts"},
        {"median_ms", "median ms"},
        {"worst_ms", "worst ms"},
        {"bfd_packets_per_second", "BFD packets/s"},
        {"percent_of_a_core", "% of a core"},
        {0},
    };
    bool done = end_stressor(&run->traffic, error);
    json_t *rows = json_pack("[o*]", result);

    done = end_stressor(&run->churn, error) && done && result;
    if (done && run->json)
        report_json(result);
    else if (done)
        report_table(rows, columns, "");
    json_decref(rows);
    stream_free(&run->streams[LOAD_UP]);
    stream_free(&run->streams[LOAD_DOWN]);
    fleet_close(&run->fleet);
    load_close(&run->load);
    bfd_lab_close(&run->lab);
    return done;
}

bool bfd_main(int argc, char **argv, struct error *error)
{
    static const char about[] =
        "Saturates a ringwayd with packets and session churn, counts the flaps of its BFD session with\n"
        "BIRD, and then times how soon it detects cuts. It takes root, bird and nft.";
    static struct run run = {.lab = {.sessions = 1, .moderation = MODERATION}};
    const struct option_group groups[] = {
        {detection_options, &run}, {testbed_options, &run.lab.settings}, {0}};

    return options_parse(argc, argv, about, groups, error) &&
           finish(&run, measure_detection(&run, error), error);
}

bool bfd_scale_main(int argc, char **argv, struct error *error)
{
    static const char about[] =
        "Measures the CPU time of a ringwayd that does nothing but keep BFD sessions with BIRD.\n"
        "It takes root and bird.";
    static struct run run;
    const struct option_group groups[] = {{scale_options, &run}, {testbed_options, &run.lab.settings}, {0}};

    return options_parse(argc, argv, about, groups, error) && finish(&run, measure_scale(&run, error), error);
}
