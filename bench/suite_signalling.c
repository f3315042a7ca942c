/* The steps in which the SMF works while packets flow. It then has a thread of its own. */
#include <pthread.h>
#include <stdatomic.h>
#include <sys/resource.h>

#include "bench/stop.h"
#include "bench/suite.h"
#include "core/json.h"

enum {
    WINDOW = 64,
    MOST_TIMED = 10000,       /* requests of one procedure, in one trial */
    PROBES = 4000,            /* packets a second, while sessions are added */
    MODIFICATION_RATE = 5000, /* a second */
    MODIFICATION_BURST = 5,
    SMF_NICENESS = 10, /* so that packets leave on time */
};

#define TURN (10 * MILLISECOND)

struct signaller {
    struct stand *stand;
    bool (*work)(struct signaller *signaller);
    unsigned count; /* of the sessions to add, or of the modifications that were made */
    atomic_bool is_over;
    bool has_succeeded;
    struct error error;
    pthread_t thread;
};

static void *signal_meanwhile(void *argument)
{
    struct signaller *signaller = argument;

    signaller->has_succeeded = signaller->work(signaller);
    signaller->is_over = true;
    return NULL;
}

static bool start_signaller(struct signaller *signaller, struct error *error)
{
    signaller->stand->load.smf_is_away =
        pthread_create(&signaller->thread, NULL, signal_meanwhile, signaller) == 0;
    return signaller->stand->load.smf_is_away || error_set(error, "cannot start a thread");
}

static bool end_signaller(struct signaller *signaller, struct error *error)
{
    signaller->is_over = true;
    pthread_join(signaller->thread, NULL);
    signaller->stand->load.smf_is_away = false;
    return signaller->has_succeeded || error_set(error, "%s", signaller->error.text);
}

/* The sweep. */

static bool add_sessions(struct signaller *signaller)
{
    setpriority(PRIO_PROCESS, 0, SMF_NICENESS);
    return stand_add_sessions(signaller->stand, (struct fleet_job){.count = signaller->count, .urrs = 1},
                              &signaller->error);
}

/* Packets of the sessions that it has go on meanwhile. The longest that one of them takes is the longest
 * pause. */
static bool grow(struct suite *suite, struct entrant *entrant, unsigned sessions, json_t *level,
                 struct error *error)
{
    struct signaller signaller = {entrant->stand, add_sessions, .count = sessions - entrant->stand->sessions};
    struct stream *stream = &entrant->stream;
    bool done = true;

    suite_progress(suite, "%s, growing to %u sessions", entrant->subject->name, sessions);
    if (!entrant->flows)
        return stand_add_sessions(entrant->stand, (struct fleet_job){.count = sessions, .urrs = 1}, error);
    if (!entrant_choose_flows(entrant, suite->settings.sessions, error) ||
        !entrant_aim(entrant, LOAD_DOWN, SUITE_SMALL, error))
        return false;
    uint32_t arrived = stream_arrivals(stream);
    sink_forget_delays(stream->sink);
    nanos start = clock_now();
    if (!start_signaller(&signaller, error))
        return false;
    while (done && !signaller.is_over)
        done =
            stand_send(entrant->stand, stream,
                       (struct stream_pace){.rate = PROBES, .is_timed = true, .sleeps = true}, TURN, error);
    if (!end_signaller(&signaller, error) || !done)
        return false;
    double seconds = (double)(clock_now() - start) / SECOND;
    stand_drain(stream);
    json_object_update_new(
        level, JSON_FIELDS({"grown_per_second", report_rate(signaller.count, seconds)},
                           {"longest_pause_ms", report_ratio((double)stream->sink->longest, MILLISECOND)},
                           {"p999_pause_ms", report_ratio(sink_delay(stream->sink, 0.999), 1000)},
                           {"lost_while_growing",
                            json_count((uint32_t)stream->sent - (stream_arrivals(stream) - arrived))}));
    return true;
}

static unsigned timed_requests(const struct suite *suite)
{
    return MIN(MOST_TIMED, suite->settings.max_sessions);
}

/* Sessions beyond the level are established and deleted. Those that are modified are old ones. */
static bool time_procedures(struct suite *suite, struct entrant *entrant, json_t *level, struct error *error)
{
    static const struct {
        uint8_t type;
        const char *by_clock, *by_cpu;
    } procedures[] = {
        {PFCP_ESTABLISHMENT_REQUEST, "establishments", "establishments_per_cpu_second"},
        {PFCP_MODIFICATION_REQUEST, "modifications", "modifications_per_cpu_second"},
        {PFCP_DELETION_REQUEST, "deletions", "deletions_per_cpu_second"},
    };
    struct stand *stand = entrant->stand;
    unsigned count = timed_requests(suite), repeats = suite->settings.repeats;
    double by_clock[COUNT_OF(procedures)][REPORT_MAX_TRIALS], by_cpu[COUNT_OF(procedures)][REPORT_MAX_TRIALS];

    suite_progress(suite, "%s, signalling at %u sessions", entrant->subject->name, stand->sessions);
    for (unsigned turn = 0; turn < repeats * COUNT_OF(procedures); turn++) {
        unsigned round = turn / COUNT_OF(procedures), i = turn % COUNT_OF(procedures);
        bool is_old = procedures[i].type == PFCP_MODIFICATION_REQUEST;
        struct fleet_job job = {.type = procedures[i].type,
                                .first = is_old ? stand->sessions / repeats * round : stand->sessions,
                                .count = count,
                                .window = WINDOW,
                                .urrs = 1};
        nanos cpu = child_usage(&stand->bed.child).cpu, start = clock_now();
        if (!fleet_run(&stand->fleet, &job, error))
            return false;
        by_clock[i][round] = count * (double)SECOND / (double)(clock_now() - start);
        by_cpu[i][round] = count * (double)SECOND / (double)MAX(child_usage(&stand->bed.child).cpu - cpu, 1);
    }
    for (size_t i = 0; i < COUNT_OF(procedures); i++) {
        json_object_set_new(level, procedures[i].by_clock,
                            report_rate(report_median(by_clock[i], repeats), 1));
        json_object_set_new(level, procedures[i].by_cpu, report_rate(report_median(by_cpu[i], repeats), 1));
    }
    return true;
}

/* What the first level was like. */
struct origin {
    double rates[2], resident_bytes;
};

static bool measure_rates(struct suite *suite, struct entrant *entrant, struct origin *origin, json_t *level,
                          struct error *error)
{
    json_t *rates = json_array();

    json_object_set_new(level, "packets", rates);
    if (!entrant_choose_flows(entrant, entrant->stand->sessions, error))
        return false;
    FOR_EACH_DIRECTION (direction) {
        if (!suite_compare(suite, direction, SUITE_SMALL, error))
            return false;
        if (entrant->stand->sessions == suite->settings.sessions)
            origin->rates[direction] = entrant->figures[RATE];
        const json_t *row = suite_add_rate(suite, rates, entrant, origin->rates[direction], json_object());
        json_object_set(level, direction == LOAD_UP ? "up" : "down", json_object_get(row, "rate"));
        json_object_set(level, direction == LOAD_UP ? "up_ratio" : "down_ratio",
                        json_object_get(row, "ratio"));
    }
    return true;
}

static void measure_memory(const struct suite *suite, const struct entrant *entrant, struct origin *origin,
                           json_t *level)
{
    double resident = (double)child_usage(&entrant->stand->bed.child).resident_bytes;
    unsigned added = entrant->stand->sessions - suite->settings.sessions;

    if (added == 0)
        origin->resident_bytes = resident;
    json_object_set_new(level, "resident_mib", report_ratio(resident, 1 << 20));
    json_object_set_new(level, "bytes_per_session",
                        report_rate(MAX(resident - origin->resident_bytes, 0), added));
}

static bool sweep(struct suite *suite, const struct subject *subject, json_t *rows, struct error *error)
{
    unsigned most = suite->settings.max_sessions;
    struct entrant *entrant = suite_enter(suite, subject, most + timed_requests(suite), error);
    struct origin origin = {0};

    for (unsigned sessions = suite->settings.sessions; entrant; sessions = MIN(10 * sessions, most)) {
        json_t *level =
            JSON_FIELDS({"subject", json_text(subject->name)}, {"sessions", json_count(sessions)});
        json_array_append_new(rows, level);
        if (!grow(suite, entrant, sessions, level, error) ||
            !measure_rates(suite, entrant, &origin, level, error) ||
            !time_procedures(suite, entrant, level, error))
            return false;
        measure_memory(suite, entrant, &origin, level);
        if (sessions == most)
            return true;
    }
    return false;
}

bool suite_sweep(struct suite *suite, json_t *rows, struct error *error)
{
    FOR_EACH_UPF (subject, suite) {
        if (!sweep(suite, subject, rows, error))
            return false;
        suite_clear(suite);
    }
    return true;
}

/* Packets during modifications. */

/* It goes round the sessions that carry the packets. Each request moves a downlink to another TEID. */
static bool modify_steadily(struct signaller *signaller)
{
    unsigned sessions = signaller->stand->sessions;

    for (nanos start = clock_now(); !signaller->is_over;) {
        nanos next = start + signaller->count * SECOND / MODIFICATION_RATE;
        stop_wait(NULL, 0, next);
        unsigned late = (unsigned)((MAX(clock_now(), next) - next) * MODIFICATION_RATE / SECOND);
        struct fleet_job job = {
            .type = PFCP_MODIFICATION_REQUEST, .first = signaller->count % sessions, .window = WINDOW};
        job.count = MIN(MODIFICATION_BURST + late, sessions - job.first);
        if (!fleet_run(&signaller->stand->fleet, &job, &signaller->error))
            return false;
        signaller->count += job.count;
    }
    return true;
}

static bool trial_while_modifying(struct suite *suite, struct entrant *entrant, unsigned round, double *rate,
                                  struct error *error)
{
    struct signaller signaller = {.stand = entrant->stand, .work = modify_steadily};
    nanos start = clock_now();

    if (!start_signaller(&signaller, error))
        return false;
    bool done = entrant_trial(suite, entrant, round, error);
    done = end_signaller(&signaller, error) && done;
    *rate = signaller.count * (double)SECOND / (double)(clock_now() - start);
    return done;
}

static bool compare_with_modifications(struct suite *suite, struct entrant *entrant, json_t *rows,
                                       struct error *error)
{
    unsigned repeats = suite->settings.repeats;
    double quiet[REPORT_MAX_TRIALS], modifications[REPORT_MAX_TRIALS];

    for (unsigned round = 0; round < repeats; round++) {
        if (!entrant_trial(suite, entrant, round, error))
            return false;
        quiet[round] = entrant->trials[RATE][round];
        if (!trial_while_modifying(suite, entrant, round, &modifications[round], error))
            return false;
    }
    entrant_settle(suite, entrant);
    suite_add_rate(suite, rows, entrant, report_median(quiet, repeats),
                   JSON_FIELDS({"modifications", report_rate(report_median(modifications, repeats), 1)},
                               {"plain", report_rate(report_median(quiet, repeats), 1)}));
    return true;
}

bool suite_modifications(struct suite *suite, json_t *rows, struct error *error)
{
    FOR_EACH_UPF (subject, suite) {
        struct entrant *entrant = suite_enter_with_sessions(suite, subject, 0, error);
        FOR_EACH_DIRECTION (direction)
            if (!entrant || !entrant_choose_flows(entrant, entrant->flow_count, error) ||
                !entrant_aim(entrant, direction, SUITE_SMALL, error) ||
                !compare_with_modifications(suite, entrant, rows, error))
                return false;
        suite_clear(suite);
    }
    return true;
}
