#include "bench/storm.h"

#include <sys/socket.h>

#include "bench/stop.h"
#include "core/memory.h"
#include "net/udp_batch.h"

enum {
    BATCH = 64,
    MAX_MARKS = 8,
    MODEL_UE = 0x5a5a5a, /* a number that makes its own fields easy to find */
    ANSWER_SIZE = 4096,
    ARENA_SIZE = 1 << 20,
    REMEMBERED = 1 << 21, /* requests */
    UES = 12000000,       /* from LAB_FIRST_UE to the end of its subnet */
};

#define HEARTBEAT_INTERVAL (50 * MILLISECOND)
/* Far stricter than a real control plane, which waits for seconds and tries again. */
#define HEARTBEAT_TIMEOUT SECOND
#define LAST_ANSWER_TIMEOUT (2 * SECOND)
#define PACE (200 * MICROSECOND)

/* One establishment, from which the others are patched: encoding each would take longer than refusing it. */
struct model {
    uint8_t wire[ANSWER_SIZE];
    size_t length;
    unsigned mark_count;
    struct mark {
        size_t offset;
        uint32_t first; /* the value of that field for UE 0 */
    } marks[MAX_MARKS];
};

struct storm {
    struct fleet *fleet;
    bool keeps;
    int fd;
    struct udp_batch *output;
    struct arena arena;
    struct model model;
    struct storm_phase *phase;
    nanos now, ends_at, next_heartbeat;
    uint32_t sequence, next_ue, reduction;
    uint64_t unanswered, establishing;
    nanos sent_at[REMEMBERED]; /* by sequence number; 0 once it is answered */
    uint8_t request[ANSWER_SIZE], answers[BATCH][ANSWER_SIZE];
};

static void mark_field(struct model *model, uint32_t first)
{
    for (size_t offset = 0; offset < model->length && model->mark_count < MAX_MARKS; offset++) {
        struct reader field = reader_of((struct bytes){model->wire + offset, model->length - offset});
        if (read_u32(&field) == first + MODEL_UE)
            model->marks[model->mark_count++] = (struct mark){offset, first};
    }
}

/* The SEID, the TEIDs and the address all count up with the UE. */
static void make_model(struct model *model, const struct fleet *fleet, unsigned urrs)
{
    struct writer writer = writer_of(model->wire, sizeof model->wire);
    struct reader address = reader_of(address_bytes(&fleet->settings.first_ue.v4));
    struct ue ue;

    fleet_write_establishment(fleet, &(struct fleet_job){.urrs = urrs}, MODEL_UE, &ue, &writer);
    model->length = writer.length;
    mark_field(model, 1);
    mark_field(model, fleet->teid_base);
    mark_field(model, read_u32(&address));
}

static bool announce_features(struct smf *smf, struct error *error)
{
    struct pfcp_message response, request = {.header.type = PFCP_ASSOCIATION_UPDATE_REQUEST,
                                             .node_id = PFCP_IS(smf->node_id),
                                             .cp_features = PFCP_IS(PFCP_CP_LOAD | PFCP_CP_OVRL)};

    return smf_ask(smf, &request, 0, &response, error);
}

struct storm *storm_open(struct fleet *fleet, unsigned urrs, bool keeps, struct error *error)
{
    int fd = announce_features(fleet->smf, error)
                 ? peers_open((struct endpoint){fleet->smf->peers->smf, 0}, "--smf", error)
                 : -1;

    if (fd < 0)
        return NULL;
    struct storm *storm = allocate(sizeof *storm);
    storm->fleet = fleet;
    storm->keeps = keeps;
    storm->fd = fd;
    make_model(&storm->model, fleet, urrs);
    storm->output = udp_batch_new(fd, true);
    if (arena_init(&storm->arena, ARENA_SIZE))
        return storm;
    error_set(error, "out of memory");
    storm_close(storm);
    return NULL;
}

void storm_close(struct storm *storm)
{
    if (!storm)
        return;
    udp_batch_free(storm->output);
    peers_close(&storm->fd);
    arena_destroy(&storm->arena);
    free(storm);
}

static void send_encoded(struct storm *storm, struct writer *request)
{
    storm->sequence = (storm->sequence + 1) & PFCP_MAX_SEQUENCE;
    storm->sent_at[storm->sequence % REMEMBERED] = storm->now;
    storm->unanswered++;
    pfcp_set_sequence(request, storm->sequence);
    udp_batch_add(storm->output, &(struct endpoint){storm->fleet->smf->peers->upf, PFCP_PORT}, 0, UDP_NO_FLOW,
                  writer_bytes(request), (struct bytes){0});
}

/* A heartbeat or a deletion. Only the first has the time stamp. */
static void send_short(struct storm *storm, uint8_t type, uint64_t seid)
{
    struct writer request = writer_of(storm->request, sizeof storm->request);

    pfcp_encode(&request, &(struct pfcp_message){.header = {.type = type, .seid = seid},
                                                 .recovery_time = PFCP_IS(storm->fleet->smf->recovery_time)});
    send_encoded(storm, &request);
}

static void send_establishment(struct storm *storm)
{
    struct model *model = &storm->model;
    struct writer request = {.data = model->wire, .length = model->length};
    uint32_t index = storm->next_ue++ % UES;

    for (const struct mark *mark = model->marks; mark < model->marks + model->mark_count; mark++)
        write_uint_at(&request, mark->offset, mark->first + index, sizeof index);
    send_encoded(storm, &request);
    storm->phase->offered++;
    storm->establishing++;
}

static void take_establishment(struct storm *storm, const struct pfcp_message *answer)
{
    storm->establishing--;
    if (answer->cause.value == PFCP_CONGESTION) {
        storm->phase->congested++;
    } else if (!smf_cause_accepts(answer->cause.value)) {
        storm->phase->failed++;
    } else {
        storm->phase->accepted++;
        storm->phase->in_time += storm->now <= storm->ends_at;
        if (!storm->keeps)
            send_short(storm, PFCP_DELETION_REQUEST, answer->fseid.value.seid);
    }
}

static void take_answer(struct storm *storm, const struct pfcp_message *answer)
{
    struct storm_phase *phase = storm->phase;
    nanos *sent_at = &storm->sent_at[answer->header.sequence % REMEMBERED], wait = storm->now - *sent_at;

    if (*sent_at == 0)
        return;
    *sent_at = 0;
    storm->unanswered--;
    if (answer->header.type == PFCP_HEARTBEAT_RESPONSE) {
        phase->heartbeats_missed -= wait <= HEARTBEAT_TIMEOUT;
        phase->slowest_heartbeat = MAX(phase->slowest_heartbeat, wait);
        return;
    }
    phase->slowest_answer = MAX(phase->slowest_answer, wait);
    storm->reduction = answer->overload.value.metric.value;
    phase->most_reduction = MAX(phase->most_reduction, storm->reduction);
    if (answer->header.type == PFCP_ESTABLISHMENT_RESPONSE)
        take_establishment(storm, answer);
    else
        phase->failed += !smf_cause_accepts(answer->cause.value);
}

/* True if there may be more. */
static bool receive(struct storm *storm)
{
    struct iovec buffers[BATCH];
    struct mmsghdr messages[BATCH];
    struct pfcp_frame frame;
    struct pfcp_message answer;

    for (int i = 0; i < BATCH; i++) {
        buffers[i] = (struct iovec){storm->answers[i], ANSWER_SIZE};
        messages[i] = (struct mmsghdr){.msg_hdr = {.msg_iov = &buffers[i], .msg_iovlen = 1}};
    }
    int count = recvmmsg(storm->fd, messages, BATCH, MSG_DONTWAIT, NULL);
    storm->now = clock_now();
    for (int i = 0; i < count; i++) {
        struct reader datagram = reader_of((struct bytes){storm->answers[i], messages[i].msg_len});
        arena_reset(&storm->arena);
        if (pfcp_read_frame(&datagram, &frame) == PFCP_FRAME_OK &&
            pfcp_decode(&(struct pfcp_decoder){.arena = &storm->arena}, &frame, &answer))
            take_answer(storm, &answer);
    }
    return count == BATCH;
}

static bool is_due(const struct storm *storm, nanos start)
{
    const struct storm_phase *phase = storm->phase;

    if (phase->window)
        return storm->establishing < phase->window;
    return (double)phase->offered < phase->rate * (double)(storm->now - start) / SECOND;
}

/* True if more is due. A heartbeat counts as missed until its answer says otherwise. */
static bool offer(struct storm *storm, nanos start)
{
    if (storm->now >= storm->next_heartbeat) {
        storm->next_heartbeat = storm->now + HEARTBEAT_INTERVAL;
        storm->phase->heartbeats++;
        storm->phase->heartbeats_missed++;
        send_short(storm, PFCP_HEARTBEAT_REQUEST, 0);
        smf_serve(storm->fleet->smf);
    }
    for (unsigned i = 0; i < BATCH && is_due(storm, start); i++)
        send_establishment(storm);
    return is_due(storm, start);
}

static void take_turn(struct storm *storm, bool is_busy)
{
    udp_batch_flush(storm->output);
    if (!is_busy)
        stop_wait(&storm->fd, storm->phase->window ? 1 : 0, storm->now + PACE);
    while (receive(storm))
        continue;
    if (storm->phase->ends_when_calm && storm->reduction == 0)
        storm->ends_at = MIN(storm->ends_at, storm->now);
}

bool storm_run(struct storm *storm, struct storm_phase *phase, struct error *error)
{
    nanos start = clock_now();

    storm->phase = phase;
    storm->now = start;
    storm->ends_at = start + phase->duration;
    while (storm->now < storm->ends_at && !stop_signal())
        take_turn(storm, offer(storm, start));
    phase->elapsed = storm->ends_at - start;
    while (storm->unanswered > 0 && storm->now < storm->ends_at + LAST_ANSWER_TIMEOUT && !stop_signal())
        take_turn(storm, false);
    phase->failed += storm->unanswered - MIN(storm->unanswered, phase->heartbeats_missed);
    if (storm->unanswered > 0)
        memset(storm->sent_at, 0, sizeof storm->sent_at);
    storm->unanswered = storm->establishing = 0;
    return stop_check(error) && child_check(storm->fleet->smf->child, error);
}
