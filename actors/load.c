#include "actors/load.h"

#include <time.h>

#include "actors/control.h"
#include "actors/ipsec.h"
#include "core/cpus.h"
#include "core/log.h"

enum {
    FULL = 100,
    /* Three quarters of a mailbox lane. The rest is for modifications and deletions. */
    WORKER_LIMIT = ACTOR_MAILBOX_DEPTH / 4 * 3,
};

/* Measuring. */

struct load_parts load_parts(const struct control *control)
{
    const struct load *load = &control->load;

    return (struct load_parts){.sessions = (uint64_t)control->sessions * FULL / control->config->max_sessions,
                               .memory = load->memory.percent,
                               .workers = load->worker_time.percent,
                               .control = MAX(load->control_time.percent, load->gateway_time.percent),
                               .rate = load->rate_percent};
}

unsigned load_percent(const struct control *control)
{
    struct load_parts parts = load_parts(control);
    unsigned fullness = MAX(parts.sessions, parts.memory);

    return MAX(MAX(fullness, parts.rate), MAX(parts.workers, parts.control));
}

static nanos time_used(pthread_t thread)
{
    struct timespec used;
    clockid_t clock;

    if (pthread_getcpuclockid(thread, &clock) != 0 || clock_gettime(clock, &used) != 0)
        return 0;
    return (nanos)used.tv_sec * SECOND + (nanos)used.tv_nsec;
}

static void read_gauge(struct usage_gauge *gauge, nanos used, nanos available)
{
    gauge->percent = used > gauge->used ? MIN(FULL, (used - gauge->used) * FULL / available) : 0;
    gauge->used = used;
}

static void read_gauges(struct control *control, nanos elapsed)
{
    const struct node *node = control->actor.node;
    const struct gateway *gateway = gateway_of(node->actors[node_gateway_lane(node)]);
    unsigned workers = control->config->workers;
    nanos used = 0;

    for (unsigned worker = 0; worker < workers; worker++)
        used += time_used(node->actors[worker]->thread);
    read_gauge(&control->load.worker_time, used, elapsed * control->load.worker_cores);
    read_gauge(&control->load.control_time, time_used(pthread_self()), elapsed);
    if (gateway->has_thread)
        read_gauge(&control->load.gateway_time, time_used(gateway->thread), elapsed);
}

static struct overload_sample take_sample(struct control *control)
{
    struct load *load = &control->load;
    nanos elapsed = control->actor.now - load->sampled_at;
    unsigned max_rate = control->config->overload.max_rate;
    uint64_t refused = admission_refusals(&load->admission);
    struct overload_sample sample = {.admitted =
                                         load->admission.verdicts[ADMISSION_GRANTED] - load->admitted_before,
                                     .refused = refused - load->refused_before};
    load->admitted_before += sample.admitted;
    load->refused_before = refused;
    load->sampled_at = control->actor.now;
    load->rate_percent = max_rate ? MIN(FULL, sample.admitted * FULL * SECOND / elapsed / max_rate) : 0;
    read_gauges(control, elapsed);
    load->memory = headroom_review(control->actor.node->headroom);
    sample.load = load_percent(control);
    return sample;
}

static const char *reason_of(const struct control *control, struct overload_sample sample)
{
    static const char *const refusals[ADMISSION_VERDICTS] = {
#define X(name, label, reason) [ADMISSION_##name] = (reason),
        ADMISSION_REFUSALS(X)
#undef X
    };
    struct load_parts parts = load_parts(control);

    if (!control->load.overload.is_overloaded)
        return "the load fell to overload.stop";
    if (sample.refused > 0)
        return refusals[control->load.admission.last_refusal];
    if (sample.load == parts.sessions)
        return "sessions are near max_sessions";
    if (sample.load == parts.memory)
        return "memory is near its limit";
    if (sample.load == parts.rate)
        return "establishments are near overload.max_rate";
    return sample.load == parts.workers ? "the workers are busy" : "the control thread or IPsec is busy";
}

/* The event: an overload has begun or ended. */
static void announce(struct control *control, struct overload_sample sample)
{
    struct load *load = &control->load;
    bool has_begun = load->overload.is_overloaded;

    load->overloads += has_begun;
    load->changed_at = clock_wall();
    load->reason = reason_of(control, sample);
    log_limited(has_begun ? LOG_WARNING : LOG_INFO, "%s at %u%% load: %s",
                has_begun ? "overloaded" : "no longer overloaded", sample.load, load->reason);
}

static void on_sample_due(struct timer *timer, void *actor)
{
    struct control *control = control_of(actor);
    struct overload *overload = &control->load.overload;
    bool was_overloaded = overload->is_overloaded;

    /* The workers' threads end next, and their clocks with them. */
    if (control->is_winding_down || control->keeping.is_closing)
        return;
    struct overload_sample sample = take_sample(control);
    overload_take_sample(overload, sample, control->actor.now);
    if (overload->is_overloaded != was_overloaded)
        announce(control, sample);
    control_start_timer(control, timer, OVERLOAD_SAMPLE_PERIOD, on_sample_due);
}

void load_init(struct control *control)
{
    const struct config *config = control->config;
    struct load *load = &control->load;
    unsigned cores = cpus_available();

    overload_init(&load->overload, &config->overload, (uint32_t)(clock_wall() / SECOND));
    load->admission.config = &config->overload;
    load->socket.limit = transport_capacity(&control->transport);
    for (unsigned worker = 0; worker < config->workers; worker++)
        load->workers[worker].limit = WORKER_LIMIT;
    load->worker_cores = MIN(cores, config->workers);
    load->sampled_at = control->actor.now;
    load->memory = headroom_review(control->actor.node->headroom);
    control_start_timer(control, &load->timer, OVERLOAD_SAMPLE_PERIOD, on_sample_due);
}

/* Admitting. */

static struct bytes congestion_answer(struct control *control, const struct peer *peer,
                                      const struct pfcp_frame *request)
{
    struct congestion_answer *answer = &control->load.congestion;

    if (answer->peer != peer || answer->made_at != control->actor.now) {
        struct pfcp_message refusal =
            answers_refusal(control, request, (struct pfcp_refusal){.cause = PFCP_CONGESTION});
        struct writer plain = control_encode(control, &refusal),
                      kept = writer_of(answer->wire, sizeof answer->wire);
        write_bytes(&kept, load_piggyback(control, peer, writer_bytes(&plain)));
        answer->peer = peer;
        answer->made_at = control->actor.now;
        answer->length = kept.length;
    }
    return (struct bytes){answer->wire, answer->length};
}

/* It decodes, allocates and remembers nothing, so a repetition gets a new chance. */
static void turn_away(struct control *control, const struct peer *peer, const struct pfcp_frame *request,
                      struct endpoint from)
{
    struct writer answer = writer_of(control->scratch, sizeof control->scratch);

    write_bytes(&answer, congestion_answer(control, peer, request));
    pfcp_set_seid(&answer, pfcp_peek_seid(request));
    pfcp_set_sequence(&answer, request->header.sequence);
    if (request->header.has_priority)
        pfcp_set_priority(&answer, request->header.priority);
    control->messages[PFCP_ESTABLISHMENT_REQUEST][MESSAGES_RX_INITIAL]++;
    control->messages[PFCP_ESTABLISHMENT_RESPONSE][MESSAGES_TX_INITIAL]++;
    control_count_cause(control, PFCP_ESTABLISHMENT_RESPONSE, PFCP_CONGESTION);
    transport_send(control, from, writer_bytes(&answer));
}

/* Only decoding tells which worker has a UE's other leg, so then the longest queue stands for all. */
static const struct backlog *backlog_for(const struct control *control, unsigned worker)
{
    const struct backlog *workers = control->load.workers, *backlog = &workers[worker];

    for (unsigned i = 0; control->config->converged && i < control->config->workers; i++)
        if (workers[i].waiting > backlog->waiting)
            backlog = &workers[i];
    return backlog;
}

bool load_admit(struct control *control, const struct peer *peer, unsigned worker,
                const struct pfcp_frame *request, struct endpoint from)
{
    struct load *load = &control->load;
    const struct pfcp_header *header = &request->header;
    unsigned priority = header->has_priority ? header->priority : control->config->overload.default_priority;

    if (admission_judge(&load->admission, &load->socket, backlog_for(control, worker), priority,
                        control->actor.now) == ADMISSION_GRANTED)
        return true;
    load->refused_by_priority[priority]++;
    turn_away(control, peer, request, from);
    return false;
}

void load_note_request(struct control *control, unsigned worker)
{
    struct backlog *backlog = &control->load.workers[worker];

    backlog_update(backlog, &control->load.admission, 0, backlog->waiting + 1, control->actor.now);
}

void load_note_answer(struct control *control, unsigned worker)
{
    struct backlog *backlog = &control->load.workers[worker];

    backlog_update(backlog, &control->load.admission, 1, backlog->waiting - 1, control->actor.now);
}

void load_end_round(struct control *control)
{
    struct load *load = &control->load;
    struct transport_backlog backlog = transport_backlog(control);

    transport_set_bulk(&control->transport, admission_is_protecting(&load->admission, control->actor.now));
    load->socket.limit = transport_capacity(&control->transport);
    backlog_update(&load->socket, &load->admission, backlog.served, backlog.waiting, control->actor.now);
}

/* Telling. A message that has no room for it goes without. */
struct bytes load_piggyback(struct control *control, const struct peer *peer, struct bytes message)
{
    if (!peer || !(peer->features & (PFCP_CP_LOAD | PFCP_CP_OVRL)) || staros_is_message(message.data[1]))
        return message;
    struct load *load = &control->load;
    struct writer writer = writer_of(load->scratch, sizeof load->scratch);
    struct pfcp_message more = {.header.type = message.data[1]};

    /* A node that is draining wants no further load. */
    overload_note_load(&load->overload, control->is_draining ? FULL : load_percent(control));
    overload_describe(&load->overload, peer->features, control->actor.now, &more);
    write_bytes(&writer, message);
    return pfcp_encode_more(&writer, &more) ? writer_bytes(&writer) : message;
}
