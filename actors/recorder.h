/* The recorder writes usage to the record files. It has its own thread, so that a slow disk delays no
 * heartbeat. */
#pragma once

#include "actors/messages.h"
#include "actors/node.h"

#define RECORDER_USAGE_FILE "usage"
#define RECORDER_UNCONFIRMED_FILE "unconfirmed"

enum filing_kind {
    FILING_UNDELIVERED,
    FILING_ACKNOWLEDGED,
    FILING_UNCONFIRMED, /* it went in a response, shortly before its control plane was lost */
};

/* Records of one session. */
struct filing {
    struct list_link link;
    enum filing_kind kind;
    enum counter reason; /* of FILING_UNDELIVERED */
    nanos made_at;       /* of a receipt, until it is doubted */
    uint64_t stored_as;
    struct payer payer;
    struct list records;
};

/* It answers each MESSAGE_FILINGS with the same message. */
bool recorder_make(struct node *node, struct error *error);

/* record_line.c: one line of a record file, without its end. Release it with free(). */
char *record_line(const struct pfcp_node_id *node, const struct filing *filing, const struct record *record);
