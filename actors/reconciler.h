/*
 * The charging reconciler. It owns each usage report until the control plane has acknowledged it, or the
 * recorder has written it down. It runs on the control thread. docs/charging.md says what it promises.
 *
 *   reconciler.c           accounts, the ledger, and usage that goes in responses
 *   reconciler_delivery.c  Session Report Requests
 *   reconciler_filing.c    what goes to the recorder
 */
#pragma once

#include "actors/messages.h"
#include "core/table.h"
#include "core/timer.h"

struct control;
struct peer;
struct request;

/* counted = acknowledged + recorded + pending + running, at all times. */
struct ledger {
    struct volume counted, acknowledged, recorded, pending, running;
};

/* What the reconciler keeps for one association. */
struct peer_usage {
    struct list urgent, periodic; /* accounts that have something to send */
    struct list closed;           /* accounts that have outlived their session */
    struct list receipts;         /* struct filing: usage that went in responses, which nobody acknowledges */
    nanos doubted_at;             /* 0 once a heartbeat that left after that has been answered */
};

struct reconciler {
    struct table accounts; /* by SEID. A session has one only while it has usage here. */
    struct ledger ledger;  /* without the managers' totals */
    struct {
        struct volume counted, running;
    } workers[CONFIG_MAX_WORKERS];
    size_t records, receipts, closed_accounts;

    struct list accounts_to_file;
    struct list filings; /* ready for the recorder */
    bool is_recorder_busy;
    struct timer retry;
    struct error alarm; /* why the record file cannot be written, or empty */
};

/* Sessions are refused before closed accounts could go beyond this. */
static inline unsigned reconciler_max_accounts(const struct config *config)
{
    return config->max_sessions + config->charging.backlog;
}

bool reconciler_init(struct reconciler *reconciler, const struct config *config);
void reconciler_destroy(struct reconciler *reconciler);

/* Takes its records, and sends the answer that they go in, if it has a transaction. */
void reconciler_take_news(struct control *control, struct session_news_message *news);
/* Sends as many reports as the peer's outbox has room for. */
void reconciler_deliver(struct control *control, struct peer *peer);
/* How a heartbeat was answered tells whether the peer got the usage that went in responses. */
void reconciler_take_heartbeat(struct control *control, struct peer *peer, const struct request *answered);
/* The peer will not ask again for the responses that it may have missed. */
void reconciler_doubt(struct control *control, struct peer *peer);
/* Writes down the usage of sessions that have ended already. That of the others follows as they end. */
void reconciler_lose_peer(struct control *control, struct peer *peer, enum counter reason);

/* Gives the recorder its next batch, if it is ready for one. */
void reconciler_file(struct control *control);
void reconciler_take_filed(struct control *control, struct filings_message *message);

struct ledger reconciler_ledger(const struct control *control);
/* So many sessions have ended with their usage unsettled that no more may begin. */
bool reconciler_is_full(const struct control *control);
/* About how many bytes it holds. */
size_t reconciler_size(const struct reconciler *reconciler);
bool reconciler_is_empty(const struct reconciler *reconciler);
