/*
 * Ringway's own requests, until they are answered or their retries are spent (TS 29.244 6.4).
 *
 * Each peer has an outbox with a window, so a crowd of reports goes out only as fast as the peer answers.
 */
#pragma once

#include "actors/messages.h"
#include "core/table.h"
#include "core/timer.h"

struct control;
struct request;

enum {
    OUTBOX_MAX_QUEUED = 65536,
    OUTBOX_MAX_SENT = 4096,
    /* A heartbeat and an association setup for each peer go round its outbox. */
    REQUESTS_MAX_SENT = MAX_ASSOCIATIONS * (OUTBOX_MAX_SENT + 2),
};

struct reply {
    const struct pfcp_frame *frame;
    struct pfcp_message message;
};

/* With no `reply`, the request has failed. It is freed when this returns. */
typedef void request_handler(struct control *control, const struct request *request,
                             const struct reply *reply);

struct outbox {
    struct list queued;
    struct list window;    /* sent once, and not yet overtaken by an answer */
    struct list overtaken; /* the others that were sent */
    nanos last_answer;
};

struct request {
    /* For its maker to set. */
    request_handler *handler; /* optional */
    void *owner;
    uint64_t seid;
    struct config_retransmit patience; /* zero for that of the configuration */

    struct outbox *outbox;
    struct list *list; /* the one of its outbox that it is in */
    struct list_link link;
    struct table_link by_sequence;
    struct timer timer;
    struct address to;
    uint32_t sequence;
    unsigned transmissions;
    nanos first_sent;
    uint64_t held_for; /* the commit that it last waited for */
    size_t length;
    uint8_t wire[];
};

struct requests {
    struct table sent;
    uint32_t last_sequence;
};

bool requests_init(struct requests *requests);
void requests_destroy(struct requests *requests);

/* Its sequence number is filled in when it is sent. */
struct request *request_new(struct bytes encoded, request_handler *handler);
struct request *request_of(struct control *control, const struct pfcp_message *message,
                           request_handler *handler);
/* At once. `outbox` is NULL, or has room. */
void requests_send(struct control *control, struct request *request, struct outbox *outbox,
                   struct address to);
/* In its turn. If the queue is full, it fails at once. */
void requests_queue(struct control *control, struct request *request, struct outbox *outbox,
                    struct address to);
void requests_send_queued(struct control *control, struct outbox *outbox);
bool outbox_has_room(const struct outbox *outbox);

/* Its handler is not called. */
void requests_cancel(struct control *control, struct request *request);
void requests_fail_all(struct control *control, struct outbox *outbox);
void requests_take_response(struct control *control, const struct pfcp_frame *frame, struct address from);

/* Whether the answer to a report has something for the session's manager. */
static inline bool reply_concerns_session(const struct reply *reply)
{
    return reply->message.fseid.present || reply->message.private_ies.count > 0;
}
