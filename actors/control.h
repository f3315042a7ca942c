/*
 * The control thread: the demux and the charging reconciler. They share it because every report needs both,
 * and neither ever blocks. Only this thread touches what is below.
 *
 *   transport.c       the PFCP sockets
 *   demux.c           where each received message goes
 *   dispatch.c        session requests, to their manager and back
 *   answers.c         the answers to peers' requests, kept for when they are repeated
 *   requests.c        our own requests, paced and retransmitted
 *   reports.c         the session reports among them that carry no usage
 *   peers.c           the associations, and the clearing of their sessions
 *   association.c     the node procedures, and draining
 *   heartbeat.c       failures and restarts of peers
 *   load.c            load and overload control, and self-protection
 *   paths.c           the supervision of GTP-U paths
 *   devices.c      the supervision of TUN devices
 *   policies.c        the policy in force
 *   pfd_management.c  what control planes add to it
 *   keeping*.c        saved state
 *   reconciler*.c     usage, until it is acknowledged or written down
 */
#pragma once

#include "actors/answers.h"
#include "actors/association.h"
#include "actors/compiler.h"
#include "actors/devices.h"
#include "actors/keeping.h"
#include "actors/load.h"
#include "actors/node.h"
#include "actors/paths.h"
#include "actors/peers.h"
#include "actors/policies.h"
#include "actors/reconciler.h"
#include "actors/reports.h"
#include "actors/requests.h"
#include "actors/staros.h"
#include "actors/transport.h"

/* X(name, label): what is counted of each type of PFCP message. A response counts as accepted or denied. */
#define MESSAGE_COUNTS(X)                   \
    X(RX_INITIAL, "rx_initial")             \
    X(RX_RETRANSMITTED, "rx_retransmitted") \
    X(TX_INITIAL, "tx_initial")             \
    X(TX_RETRANSMITTED, "tx_retransmitted") \
    X(ACCEPTED, "accepted")                 \
    X(DENIED, "denied")                     \
    X(UNANSWERED, "unanswered")             \
    X(DISCARDED, "discarded")

enum message_count {
#define X(name, label) MESSAGES_##name,
    MESSAGE_COUNTS(X)
#undef X
    /* One past the last. */
    MESSAGE_COUNT_LIMIT
};

enum {
    /* Of the requests in one queue: a worker's, the compiler's, or those that are parked. */
    QUEUE_MAX_BYTES = 32 << 20,
    QUEUE_FEW_BYTES = 2 << 20, /* while memory is short */
};

struct control {
    struct actor actor;
    const struct config *config;
    struct transport transport;
    struct answers answers;
    struct requests requests;
    struct peers peers;
    struct callers callers;
    struct load load;
    struct paths paths;
    struct devices devices;
    struct staros staros;
    struct policies policies;
    struct compiler_queue compiler;
    struct reconciler reconciler;
    struct keeping keeping;

    /* With those that are being established. */
    uint32_t sessions, sessions_of_worker[CONFIG_MAX_WORKERS];
    size_t bytes_of_worker[CONFIG_MAX_WORKERS]; /* of the requests that it has yet to answer */
    struct timer drain_timer;
    bool is_draining, is_winding_down;
    enum memory_level memory; /* when this round began */

    uint64_t counters[COUNTER_LIMIT];
    uint64_t messages[PFCP_MESSAGE_TYPE_LIMIT][MESSAGE_COUNT_LIMIT];
    uint64_t skipped_ies[PFCP_IE_TYPE_LIMIT + 1];
    struct arena arena; /* for the message in hand */
    uint8_t scratch[PFCP_MAX_MESSAGE];
};

static inline struct control *control_of(struct actor *actor)
{
    return CONTAINER_OF(actor, struct control, actor);
}

static inline void control_start_timer(struct control *control, struct timer *timer, nanos delay,
                                       timer_handler *handler)
{
    timer_start(&control->actor.timers, timer, delay == NEVER ? NEVER : control->actor.now + delay, handler);
}

static inline void control_count_cause(struct control *control, unsigned type, unsigned cause)
{
    control->messages[type][cause < PFCP_REJECTED ? MESSAGES_ACCEPTED : MESSAGES_DENIED]++;
}

static inline bool control_has_room(const struct control *control, size_t queued_bytes)
{
    return queued_bytes < (control->memory == MEMORY_AMPLE ? QUEUE_MAX_BYTES : QUEUE_FEW_BYTES);
}

bool control_make(struct node *node, struct error *error);
/* Takes no more requests, and ends every session. Call it until it says that all usage is written down. */
bool control_wind_down(struct control *control);

/* Both last until the next call of the same function. */
struct writer control_encode(struct control *control, const struct pfcp_message *message);
struct pfcp_refusal control_decode(struct control *control, const struct pfcp_frame *frame,
                                   struct pfcp_message *message);
