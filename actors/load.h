/*
 * The node's load, on the control thread: it measures, admits new sessions or not, and tells the peers.
 * The rules are in pfcp/admission.h and pfcp/overload.h.
 */
#pragma once

#include "actors/headroom.h"
#include "core/config.h"
#include "core/timer.h"
#include "pfcp/admission.h"
#include "pfcp/codec.h"
#include "pfcp/overload.h"

struct control;
struct peer;

enum {
    PRIORITIES = 16
};

/* How much of a core some threads use. */
struct usage_gauge {
    nanos used;
    unsigned percent;
};

/* Each in percent. The load is the highest. */
struct load_parts {
    unsigned sessions, memory, workers, control, rate;
};

/* The answer to the establishments that one peer has refused in one round, but for its header. */
struct congestion_answer {
    const struct peer *peer;
    nanos made_at;
    size_t length;
    uint8_t wire[512];
};

struct load {
    struct overload overload;
    struct admission admission;
    struct backlog socket, workers[CONFIG_MAX_WORKERS];

    struct timer timer;
    nanos sampled_at;
    struct usage_gauge worker_time, control_time, gateway_time;
    unsigned worker_cores; /* that the workers can use between them */
    unsigned rate_percent;
    struct headroom_status memory;
    uint64_t admitted_before, refused_before; /* at the last sample */

    uint64_t overloads, refused_by_priority[PRIORITIES];
    nanos changed_at; /* wall, or 0 */
    const char *reason;
    struct congestion_answer congestion;
    uint8_t scratch[PFCP_MAX_MESSAGE];
};

void load_init(struct control *control);
struct load_parts load_parts(const struct control *control);
unsigned load_percent(const struct control *control);

/* Whether an establishment may go to this worker. If not, it has been refused as congestion. */
bool load_admit(struct control *control, const struct peer *peer, unsigned worker,
                const struct pfcp_frame *request, struct endpoint from);
/* Any session request went to the worker, or its answer came back. */
void load_note_request(struct control *control, unsigned worker);
void load_note_answer(struct control *control, unsigned worker);
void load_end_round(struct control *control);

/*
 * An encoded message, with the Load and Overload Control Information that its type can carry and `peer`
 * supports. It lasts until the next call.
 */
struct bytes load_piggyback(struct control *control, const struct peer *peer, struct bytes message);
