/* The steps that need only packets. */
#include "bench/stop.h"
#include "bench/suite.h"
#include "bench/tool.h"
#include "core/json.h"

enum {
    SEARCH_STEPS = 5,
    LOW_LOAD = 1000, /* packets a second */
};

#define TOLERATED_LOSS 0.001
/* A packet that comes later than this after the last was sent counts as lost: a deep queue is not speed. */
#define LATENESS (10 * MILLISECOND)
/* Long requests are fragments, and come from the gNB's address. AF_XDP leaves such a peer to the kernel until
 * it pauses. */
#define PAUSE_AFTER_FRAGMENTS (300 * MILLISECOND)

bool suite_rates(struct suite *suite, json_t *rows, struct error *error)
{
    static const struct {
        const char *name;
        unsigned octets;
    } sizes[] = {{"64", 64}, {"imix", LOAD_IMIX}, {"1400", 1400}};

    if (!suite_enter_all(suite, error))
        return false;
    FOR_EACH_DIRECTION (direction) {
        for (size_t i = 0; i < COUNT_OF(sizes); i++) {
            if (!suite_compare(suite, direction, sizes[i].octets, error))
                return false;
            FOR_EACH_ENTRANT (entrant, suite)
                suite_add_rate(suite, rows, entrant, suite->entrants[0].figures[RATE],
                               JSON_FIELDS({"size", json_string(sizes[i].name)}));
        }
    }
    return true;
}

/* The highest rate with little loss. */

struct attempt {
    double offered, delivered; /* a second */
    bool has_passed;
};

static bool attempt_rate(struct suite *suite, struct entrant *entrant, double rate, struct attempt *attempt,
                         struct error *error)
{
    struct stream *stream = &entrant->stream;
    uint64_t sent = stream->sent;
    uint32_t arrived = stream_arrivals(stream);
    nanos start = clock_now();

    suite_progress(suite, "%s, %.0f packets a second", entrant->subject->name, rate);
    if (!stand_send(entrant->stand, stream, (struct stream_pace){.rate = rate, .in_bursts = true},
                    suite->settings.duration, error))
        return false;
    double seconds = (double)(clock_now() - start) / SECOND;
    stop_wait(NULL, 0, clock_now() + LATENESS);
    attempt->offered = (double)(stream->sent - sent) / seconds;
    attempt->delivered = (stream_arrivals(stream) - arrived) / seconds;
    attempt->has_passed = attempt->delivered > (1 - TOLERATED_LOSS) * attempt->offered;
    stand_drain(stream);
    return true;
}

/* RFC 2544 26.1. It starts with all that the load can do, and searches up to a little above what then
 * arrived. */
static bool search_rate(struct suite *suite, struct entrant *entrant, double *best, bool *is_limited,
                        struct error *error)
{
    struct attempt attempt;

    if (!attempt_rate(suite, entrant, 0, &attempt, error))
        return false;
    double low = 0, high = MIN(attempt.offered, 1.5 * attempt.delivered);
    *is_limited = attempt.has_passed;
    *best = attempt.has_passed ? attempt.offered : 0;
    for (unsigned step = 0; !*is_limited && high > 0 && step < SEARCH_STEPS; step++) {
        double rate = (low + high) / 2;
        if (!attempt_rate(suite, entrant, rate, &attempt, error))
            return false;
        *(attempt.has_passed ? &low : &high) = rate;
        *best = attempt.has_passed ? MAX(*best, attempt.offered) : *best;
    }
    return true;
}

bool suite_lossless(struct suite *suite, json_t *rows, struct error *error)
{
    if (!suite_enter_all(suite, error))
        return false;
    FOR_EACH_DIRECTION (direction) {
        double baseline = 0, best = 0;
        bool is_limited = false;
        FOR_EACH_ENTRANT (entrant, suite) {
            if (!entrant_aim(entrant, direction, SUITE_SMALL, error) ||
                !search_rate(suite, entrant, &best, &is_limited, error))
                return false;
            baseline = entrant->subject->is_baseline ? best : baseline;
            suite_add_row(rows, entrant, direction,
                          JSON_FIELDS({"rate", report_rate(best, 1)}, {"ratio", report_ratio(best, baseline)},
                                      {"limit", json_string(suite_load_was_limit(suite, entrant, is_limited)
                                                                ? "load"
                                                                : "forwarder")}));
        }
    }
    return true;
}

/* Latency. */

enum latency_load {
    LOW,
    HALF,     /* of what the baseline can take, for all alike */
    OWN_HALF, /* of what each can take */
    LATENCY_LOADS
};

enum {
    MEDIAN,
    TAIL,
    RATE_SENT,
    LATENCY_FIGURES
};

static bool time_packets(struct suite *suite, struct entrant *entrant, double rate,
                         double figures[LATENCY_FIGURES][REPORT_MAX_TRIALS], unsigned round,
                         struct error *error)
{
    struct stream *stream = &entrant->stream;
    nanos duration = suite->settings.duration / 2;
    uint64_t sent = stream->sent;

    suite_progress(suite, "%s, %.0f packets a second", entrant->subject->name, rate);
    sink_forget_delays(stream->sink);
    if (!stand_send(entrant->stand, stream,
                    (struct stream_pace){.rate = MAX(rate, LOW_LOAD), .is_timed = true}, duration, error))
        return false;
    stand_drain(stream);
    figures[MEDIAN][round] = sink_delay(stream->sink, 0.5);
    figures[TAIL][round] = sink_delay(stream->sink, 0.99);
    figures[RATE_SENT][round] = (double)(stream->sent - sent) * SECOND / (double)duration;
    return true;
}

static bool compare_latency(struct suite *suite, enum latency_load load, json_t *rows, struct error *error)
{
    static const char *const names[] = {"low", "half", "own half"};
    double figures[SUITE_MAX_SUBJECTS][LATENCY_FIGURES][REPORT_MAX_TRIALS];
    unsigned repeats = suite->settings.repeats, first = load == OWN_HALF;

    for (unsigned round = 0; round < repeats; round++) {
        for (unsigned i = first; i < suite->entrant_count; i++) {
            double capacity = suite->entrants[load == OWN_HALF ? i : 0].trials[DELIVERED][0];
            if (!time_packets(suite, &suite->entrants[i], load == LOW ? LOW_LOAD : capacity / 2, figures[i],
                              round, error))
                return false;
        }
    }
    for (unsigned i = first; i < suite->entrant_count; i++)
        suite_add_row(rows, &suite->entrants[i], suite->entrants[i].stream.direction,
                      JSON_FIELDS({"load", json_string(names[load])},
                                  {"offered", report_rate(report_median(figures[i][RATE_SENT], repeats), 1)},
                                  {"median_us", report_rate(report_median(figures[i][MEDIAN], repeats), 1)},
                                  {"p99_us", report_rate(report_median(figures[i][TAIL], repeats), 1)}));
    return true;
}

bool suite_latency(struct suite *suite, json_t *rows, struct error *error)
{
    if (!suite_enter_all(suite, error))
        return false;
    FOR_EACH_DIRECTION (direction) {
        FOR_EACH_ENTRANT (entrant, suite)
            if (!entrant_aim(entrant, direction, SUITE_SMALL, error) ||
                !entrant_trial(suite, entrant, 0, error))
                return false;
        for (enum latency_load load = LOW; load < LATENCY_LOADS; load++)
            if (!compare_latency(suite, load, rows, error))
                return false;
    }
    return true;
}

/* Two of a kind, side by side. */

bool suite_filters(struct suite *suite, json_t *rows, struct error *error)
{
    FOR_EACH_UPF (subject, suite) {
        struct entrant *plain = suite_enter_with_sessions(suite, subject, 0, error);
        struct entrant *filtered =
            plain ? suite_enter_with_sessions(suite, subject, FLEET_MAX_FILTERS, error) : NULL;
        if (!filtered)
            return false;
        for (nanos end = clock_now() + PAUSE_AFTER_FRAGMENTS; subject->bed.xdp && clock_now() < end;)
            stop_wait(NULL, 0, end);
        FOR_EACH_DIRECTION (direction) {
            if (!suite_compare(suite, direction, SUITE_SMALL, error))
                return false;
            suite_add_rate(suite, rows, filtered, plain->figures[RATE],
                           JSON_FIELDS({"filters", json_count(FLEET_MAX_FILTERS)},
                                       {"plain", report_rate(plain->figures[RATE], 1)}));
        }
        suite_clear(suite);
    }
    return true;
}

static bool read_hand_offs(const struct entrant *entrant, double *count, struct error *error)
{
    json_t *stats = tool_show(&entrant->stand->bed, "stats", error);

    for (size_t i = 0; i < json_array_size(stats); i++) {
        const json_t *row = json_array_get(stats, i);
        if (strcmp(json_string_value(json_object_get(row, "counter")), "packets.handed_off") == 0)
            *count = json_number_value(json_object_get(row, "value"));
    }
    json_decref(stats);
    return stats != NULL;
}

static bool compare_workers(struct suite *suite, enum load_direction direction, json_t *rows,
                            struct error *error)
{
    double before[2] = {0}, after = 0;
    uint64_t arrived[2];

    for (unsigned i = 0; i < 2; i++) {
        const struct sink *sink = suite->entrants[i].stand->load.ends[!direction].sink;
        arrived[i] = sink ? sink->packets : 0;
        if (!read_hand_offs(&suite->entrants[i], &before[i], error))
            return false;
    }
    if (!suite_compare(suite, direction, SUITE_SMALL, error))
        return false;
    for (unsigned i = 0; i < 2; i++) {
        const struct entrant *entrant = &suite->entrants[i];
        if (!read_hand_offs(entrant, &after, error))
            return false;
        suite_add_rate(suite, rows, entrant, suite->entrants[0].figures[RATE],
                       JSON_FIELDS({"workers", json_count(entrant->subject->bed.workers)},
                                   {"cores", json_count((uint64_t)CPU_COUNT(&entrant->stand->cores))},
                                   {"ns_per_packet", report_rate(SECOND, entrant->figures[RATE])},
                                   {"handed_off_percent",
                                    report_ratio(100 * (after - before[i]),
                                                 (double)(entrant->stream.sink->packets - arrived[i]))}));
    }
    return true;
}

static bool compare_subject_workers(struct suite *suite, const struct subject *subject, json_t *rows,
                                    struct error *error)
{
    struct subject variants[2] = {*subject, *subject};
    struct cores usual = suite->stands.cores;
    bool done = true;

    for (unsigned i = 0; done && i < COUNT_OF(variants); i++) {
        variants[i].bed.workers = i + 1;
        suite->stands.cores.upf = i == 0 ? cpu_first(&suite->two_cores) : suite->two_cores;
        done = suite_enter_with_sessions(suite, &variants[i], 0, error);
    }
    suite->stands.cores = usual;
    done = done && compare_workers(suite, LOAD_UP, rows, error) &&
           compare_workers(suite, LOAD_DOWN, rows, error);
    suite_clear(suite);
    return done;
}

/* Only ringwayd can be told its number of workers. */
bool suite_workers(struct suite *suite, json_t *rows, struct error *error)
{
    if (suite->settings.testbed.command)
        return true;
    if (CPU_COUNT(&suite->two_cores) < 2)
        suite_warn(suite, "%s: two workers share one core here, so this shows their cost and not their gain.",
                   suite->step);
    FOR_EACH_UPF (subject, suite)
        if (!compare_subject_workers(suite, subject, rows, error))
            return false;
    return true;
}
