#include "actors/requests.h"

#include "actors/control.h"
#include "core/hash.h"
#include "core/memory.h"

enum {
    WINDOW = 64, /* fits the default socket buffer of a peer */
    TYPE_OFFSET = 1,
};

bool requests_init(struct requests *requests)
{
    /* So that what we send after a restart is no repetition to the peer. */
    requests->last_sequence = (uint32_t)random_u64() % (PFCP_MAX_SEQUENCE / 2);
    return TABLE_INIT(&requests->sent, REQUESTS_MAX_SENT, struct request, by_sequence, sequence);
}

void requests_destroy(struct requests *requests)
{
    table_destroy(&requests->sent, free);
}

struct request *request_new(struct bytes encoded, request_handler *handler)
{
    struct request *request = allocate(sizeof *request + encoded.length);

    request->handler = handler;
    request->length = encoded.length;
    memcpy(request->wire, encoded.data, encoded.length);
    return request;
}

struct request *request_of(struct control *control, const struct pfcp_message *message,
                           request_handler *handler)
{
    struct writer encoded = control_encode(control, message);

    return request_new(writer_bytes(&encoded), handler);
}

static void move_to(struct request *request, struct list *list)
{
    if (request->list)
        list_remove(request->list, &request->link);
    request->list = list;
    if (list)
        list_append(list, &request->link);
}

static void withdraw(struct control *control, struct request *request)
{
    move_to(request, NULL);
    timer_stop(&control->actor.timers, &request->timer);
    if (request->transmissions > 0)
        table_remove(&control->requests.sent, request);
}

void requests_cancel(struct control *control, struct request *request)
{
    withdraw(control, request);
    free(request);
}

static void finish(struct control *control, struct request *request, const struct reply *reply)
{
    withdraw(control, request);
    if (request->handler)
        request->handler(control, request, reply);
    free(request);
}

static timer_handler on_timeout;

static void transmit(struct control *control, struct request *request)
{
    bool is_first = request->transmissions++ == 0;

    control
        ->messages[request->wire[TYPE_OFFSET]][is_first ? MESSAGES_TX_INITIAL : MESSAGES_TX_RETRANSMITTED]++;
    keeping_send_request(control, request);
    control_start_timer(control, &request->timer, request->patience.timeout, on_timeout);
}

static void on_timeout(struct timer *timer, void *actor)
{
    struct request *request = CONTAINER_OF(timer, struct request, timer);

    if (request->transmissions > request->patience.retries) {
        control_of(actor)->counters[COUNT_REQUESTS_UNANSWERED]++;
        control_of(actor)->messages[request->wire[1]][MESSAGES_UNANSWERED]++;
        finish(control_of(actor), request, NULL);
        return;
    }
    if (request->outbox)
        move_to(request, &request->outbox->overtaken);
    transmit(control_of(actor), request);
}

void requests_send(struct control *control, struct request *request, struct outbox *outbox, struct address to)
{
    struct requests *requests = &control->requests;

    do
        request->sequence = requests->last_sequence = requests->last_sequence % PFCP_MAX_SEQUENCE + 1;
    while (table_find(&requests->sent, &request->sequence));
    pfcp_set_sequence(&(struct writer){request->wire, request->length, request->length, false},
                      request->sequence);
    table_insert(&requests->sent, request);
    if (!request->patience.timeout)
        request->patience = control->config->pfcp.retransmit;
    request->to = to;
    request->outbox = outbox;
    request->first_sent = control->actor.now;
    move_to(request, outbox ? &outbox->window : NULL);
    transmit(control, request);
}

void requests_queue(struct control *control, struct request *request, struct outbox *outbox,
                    struct address to)
{
    request->to = to;
    if (outbox->queued.count < OUTBOX_MAX_QUEUED) {
        move_to(request, &outbox->queued);
        requests_send_queued(control, outbox);
        return;
    }
    control->counters[COUNT_REQUESTS_OVERFLOWED]++;
    finish(control, request, NULL);
}

bool outbox_has_room(const struct outbox *outbox)
{
    return outbox->window.count < WINDOW && outbox->window.count + outbox->overtaken.count < OUTBOX_MAX_SENT;
}

static struct request *first_of(const struct list *list)
{
    return LIST_ITEM(list->first, struct request, link);
}

void requests_send_queued(struct control *control, struct outbox *outbox)
{
    for (struct request *request; outbox_has_room(outbox) && (request = first_of(&outbox->queued));)
        requests_send(control, request, outbox, request->to);
}

void requests_fail_all(struct control *control, struct outbox *outbox)
{
    struct list *lists[] = {&outbox->overtaken, &outbox->window, &outbox->queued};

    for (size_t i = 0; i < COUNT_OF(lists); i++)
        LIST_FOR_EACH (request, *lists[i], struct request, link)
            finish(control, request, NULL);
}

/* Those sent before an answered request are no longer in the peer's socket, so they need no room there. */
static void open_window(struct control *control, struct request *answered)
{
    struct outbox *outbox = answered->outbox;

    outbox->last_answer = control->actor.now;
    while (answered->list == &outbox->window)
        move_to(first_of(&outbox->window), &outbox->overtaken);
}

/* 7.6.6: a response without its Cause is as good as none. */
static bool read_reply(struct control *control, struct reply *reply)
{
    control_decode(control, reply->frame, &reply->message);
    return reply->frame->header.type == PFCP_HEARTBEAT_RESPONSE || reply->message.cause.value != 0;
}

void requests_take_response(struct control *control, const struct pfcp_frame *frame, struct address from)
{
    struct request *request = table_find(&control->requests.sent, &frame->header.sequence);
    struct reply reply = {.frame = frame};
    unsigned type = frame->header.type;

    if (!request || type != request->wire[TYPE_OFFSET] + 1U || !address_equal(from, request->to) ||
        !read_reply(control, &reply)) {
        control->messages[type][MESSAGES_DISCARDED]++;
        return;
    }
    control->messages[type][MESSAGES_RX_INITIAL]++;
    if (reply.message.cause.present)
        control_count_cause(control, type, reply.message.cause.value);
    if (request->outbox)
        open_window(control, request);
    finish(control, request, &reply);
}
