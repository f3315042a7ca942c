/*
 * StarOS's Monitor Subscriber Info: a control plane orders the trace of one session. Its manager notes the
 * order and wakes the main thread, which runs one trace for all such sessions, and has each order answered.
 */
#pragma once

#include "pfcp/message.h"

struct manager;
struct owned_session;

enum {
    TRACE_ORDER_UNIT = 8, /* octets */
    TRACE_ORDER_UNANSWERED = 0x80,
};

/* Zeroed, it asks for everything. It fits the two octets that a session has to spare. */
struct trace_order {
    uint8_t packet_units; /* the most of a user's packet; 0 for no limit of its own */
    uint8_t flags;        /* each enum trace_kind that is not wanted, and TRACE_ORDER_UNANSWERED */
};

enum trace_status {
    TRACE_ACCEPTED,
    TRACE_NO_ROOM,
    TRACE_NO_FILE,
};

struct trace_receipt {
    enum trace_status status;
    uint64_t written, missed; /* events, of all sessions */
};

/* For the session's manager. */
void trace_take_orders(struct manager *manager, struct owned_session *owned,
                       const struct pfcp_message *request);
void trace_set_monitored(struct manager *manager, struct owned_session *owned, bool is_monitored);
/* If its order waits for one. An order that is refused is forgotten. */
void trace_send_receipt(struct manager *manager, struct owned_session *owned, struct trace_receipt receipt);
