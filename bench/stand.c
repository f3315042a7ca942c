#include "bench/stand.h"

#include <stdlib.h>
#include <unistd.h>

#include "bench/baseline.h"
#include "bench/stop.h"

enum {
    WINDOW = 64
};

#define SLICE (20 * MILLISECOND) /* of sending, between two turns of answering */
#define WARMING_TIME (100 * MILLISECOND)
#define SILENCE (20 * MILLISECOND)
#define LONGEST_DRAIN (2 * SECOND)
/* A flood far beyond what a forwarder takes would slow it down, since both cores then fight over its full
 * queue. */
#define EXCESS 1.15

static struct address ue_address(const struct fleet_settings *ues, unsigned index)
{
    struct address_pair pair = fleet_address(ues, index);

    return address_is_set(pair.v4) ? pair.v4 : pair.v6;
}

static struct stand *next_stand(struct stands *stands)
{
    stands->items[stands->count] = (struct stand){.company = stands, .cores = stands->cores.upf};
    return &stands->items[stands->count++];
}

/* Every UE's packets must have a way to the UPF, and the ends of the range stand for all. */
struct stand *stands_add(struct stands *stands, const struct testbed_settings *bed,
                         const struct fleet_settings *ues, unsigned sessions, struct address server,
                         struct error *error)
{
    struct stand *stand = next_stand(stands);
    bool is_open = testbed_open(&stand->bed, bed, &stands->cores, error) &&
                   fleet_open(&stand->fleet, stand->bed.smf, ues, sessions, error) &&
                   load_open(&stand->load, &stand->bed, ue_address(ues, 0), server, error) &&
                   load_reaches(&stand->load, ue_address(ues, sessions - 1), error);

    return is_open ? stand : NULL;
}

struct stand *stands_add_baseline(struct stands *stands, struct error *error)
{
    struct stand *stand = next_stand(stands);
    struct address first_ue = stand->fleet.settings.first_ue.v4 = lab_address(LAB_FIRST_UE);

    stand->cores = cpu_first(&stands->cores.upf);
    return testbed_open_baseline(&stand->bed, &stands->cores, error) &&
                   load_open(&stand->load, &stand->bed, first_ue, (struct address){0}, error)
               ? stand
               : NULL;
}

void stands_close(struct stands *stands, unsigned kept)
{
    while (stands->count > kept) {
        struct stand *stand = &stands->items[--stands->count];
        fleet_close(&stand->fleet);
        load_close(&stand->load);
        testbed_close(&stand->bed);
    }
}

bool stand_add_sessions(struct stand *stand, struct fleet_job job, struct error *error)
{
    job.type = PFCP_ESTABLISHMENT_REQUEST;
    job.first = stand->sessions;
    job.window = WINDOW;
    stand->sessions += job.count;
    return !stand->bed.smf || fleet_run(&stand->fleet, &job, error);
}

struct flow *stand_flows(const struct stand *stand, unsigned first, unsigned first_session, unsigned count,
                         struct error *error)
{
    struct flow *flows = calloc(count, sizeof *flows);
    bool done = flows != NULL;

    if (!flows)
        error_set(error, "out of memory");
    for (unsigned i = 0; done && i < count; i++) {
        struct address address = ue_address(&stand->fleet.settings, first + i);
        struct ue ue = stand->bed.smf ? stand->fleet.ues.items[first_session + i]
                                      : (struct ue){.n3 = stand->bed.peers.n3,
                                                    .uplink_teid = baseline_teid(address),
                                                    .downlink_teid = baseline_teid(address)};
        flows[i] = (struct flow){.ue = address, .downlink_teid = ue.downlink_teid};
        done = fleet_uplink(&ue, stand->load.gnb, &flows[i].uplink, error);
    }
    if (done)
        return flows;
    free(flows);
    return NULL;
}

bool stand_read(const struct stand *stand, struct stand_reading *reading, struct error *error)
{
    reading->process = child_usage(&stand->bed.child).cpu;
    reading->time = clock_now();
    return cpu_idle_time(&stand->cores, &reading->idle, error);
}

bool stand_read_since(const struct stand *stand, const struct stand_reading *from, double figures[FIGURES],
                      struct error *error)
{
    struct stand_reading to = {.time = clock_now()};

    if (!cpu_idle_time(&stand->cores, &to.idle, error))
        return false;
    double seconds = (double)(to.time - from->time) / SECOND;
    double busy = CPU_COUNT(&stand->cores) * seconds - (double)(to.idle - from->idle) / SECOND;
    double own = (double)(child_usage(&stand->bed.child).cpu - from->process) / SECOND;

    figures[BUSY] = MAX(busy, 1.0 / (double)sysconf(_SC_CLK_TCK)) / seconds;
    figures[STRANGERS] = stand->bed.child.pid ? figures[BUSY] - own / seconds : 0;
    return true;
}

bool stand_send(struct stand *stand, struct stream *stream, struct stream_pace pace, nanos duration,
                struct error *error)
{
    for (nanos now = clock_now(), end = now + duration; now < end; now = clock_now()) {
        if (!stream_send(stream, pace, MIN(end, now + SLICE), error))
            return false;
        for (unsigned i = 0; i < stand->company->count; i++)
            if (!load_serve(&stand->company->items[i].load, error))
                return false;
    }
    return true;
}

void stand_drain(const struct stream *stream)
{
    nanos deadline = clock_now() + LONGEST_DRAIN;
    uint32_t arrived;

    do {
        arrived = stream_arrivals(stream);
        stop_wait(NULL, 0, clock_now() + SILENCE);
    } while (arrived != stream_arrivals(stream) && clock_now() < deadline);
}

/* `best` is the highest rate that has arrived in a slice. */
static bool saturate(struct stand *stand, struct stream *stream, nanos duration, double *best,
                     struct error *error)
{
    for (nanos now = clock_now(), end = now + duration; now < end; now = clock_now()) {
        uint32_t arrived = stream_arrivals(stream);
        if (!stand_send(stand, stream, (struct stream_pace){.rate = EXCESS * *best, .in_bursts = true},
                        MIN(end - now, SLICE), error))
            return false;
        *best = MAX(*best, (stream_arrivals(stream) - arrived) * (double)SECOND /
                               (double)MAX(clock_now() - now, SLICE));
    }
    return true;
}

bool stand_trial(struct stand *stand, struct stream *stream, nanos duration, double figures[FIGURES],
                 struct error *error)
{
    struct stand_reading from;
    double best = 0;

    if (!saturate(stand, stream, MIN(WARMING_TIME, duration), &best, error) ||
        !stand_read(stand, &from, error))
        return false;
    uint64_t sent = stream->sent;
    uint32_t arrived = stream_arrivals(stream);
    if (!saturate(stand, stream, duration, &best, error))
        return false;
    double seconds = (double)(clock_now() - from.time) / SECOND;
    figures[OFFERED] = (double)(stream->sent - sent) / seconds;
    figures[DELIVERED] = (stream_arrivals(stream) - arrived) / seconds;
    if (!stand_read_since(stand, &from, figures, error))
        return false;
    figures[RATE] = figures[DELIVERED] / (CPU_COUNT(&stand->cores) > 0 ? figures[BUSY] : 1);
    stand_drain(stream);
    return true;
}
