/*
 * One history of charging: control planes on a bad network, their subscribers, and the books.
 *
 *   network.c     PFCP that is lost, late or repeated
 *   smf.c         a control plane, which asks, retransmits, refuses and restarts
 *   subscriber.c  a session's random rules and traffic, and the count of what came out
 *   books.c       what the control planes and the record files hold, against that count
 *
 * The count knows only the rules that were sent and the packets that came out.
 */
#pragma once

#include "actors/reconciler.h"
#include "tests/sim/world.h"
#include "tests/support/check.h"

enum {
    SMFS = 2,
    MAX_SUBSCRIBERS = 8,
    FEW_URRS = 5,
    MANY_URRS = 70, /* more than one message has room for */
    MAX_METERS = 256,
};

/* The longest that the network holds a message, and the shortest outage, which a heartbeat must fall into. */
#define MAX_DELAY (3 * SECOND)
#define MIN_OUTAGE (9 * SECOND)

#define CHECK(condition, ...) REQUIRE(condition, "History %u: %s", history.number, formatted(__VA_ARGS__))

enum side {
    AFTER_QOS,
    BEFORE_QOS,
    SIDES
};

/* One URR, from its creation to its removal. A later URR may have the same ID. */
struct meter_book {
    uint32_t urr_id, since; /* a PFCP time stamp */
    struct volume expected[SIDES];
    struct volume held[SIDES];        /* by the control plane or the files, each UR-SEQN once */
    struct volume filed[SIDES];       /* the sum of the lines of usage.jsonl */
    ARRAY(struct entry_book) entries; /* by UR-SEQN */
};

struct urr_model {
    struct meter_book *meter; /* NULL while there is no such URR */
    bool is_named[DIRECTIONS], is_inactive, measures_offered, has_quota, is_blocked;
    uint64_t granted, left;
    nanos removed_at;
};

/* A request of a control plane, until it is answered or given up. */
struct asking {
    uint8_t type; /* 0 for none */
    uint32_t sequence;
    unsigned tries;
    nanos due;
    size_t length;
    uint8_t wire[16384];
};

/* What a request does to the model, once the node has accepted it. */
struct intent {
    uint32_t sequence; /* 0 for none */
    uint32_t action;   /* of the downlink FAR, or 0 to leave it */
    struct urr_intent {
        bool creates, removes, grants;
        struct urr_model next;
    } urrs[MANY_URRS];
};

struct subscriber {
    struct smf *smf;
    uint64_t cp_seid, seid;
    unsigned urr_count;
    bool may_buffer;

    /* As the node has it, going by the responses that it sent, whether they arrived or not. */
    uint32_t action;
    struct urr_model urrs[MANY_URRS];
    struct intent intent;
    ARRAY(struct meter_book) meters;

    /* As its control plane has it. */
    struct asking asking;
    bool is_known, is_in_doubt, is_ending, has_last_report;
    bool was_refused, has_ended_well;
};

struct smf {
    struct endpoint endpoint;
    uint32_t recovery_time, features;
    bool is_associated;
    struct asking asking;
    nanos outage_end;
    bool hears_in_outage, speaks_in_outage;
};

/* How often the histories came to what they are there to try. */
struct coverage {
    uint64_t bytes, repeated_reports, promises, quota_stops, reused_ids, saved_by_unconfirmed;
};

extern struct history {
    unsigned number;
    struct node *node;
    unsigned loss, repeats, delays, refusals; /* in percent */
    bool is_disk_full;
    struct smf smfs[SMFS];
    unsigned subscriber_count;
    struct subscriber subscribers[MAX_SUBSCRIBERS];
    struct volume recorded; /* the lines of usage.jsonl that are not acknowledged */
    struct coverage coverage;
} history;

#define FOR_EACH_SUBSCRIBER(each)                       \
    for (struct subscriber *each = history.subscribers; \
         each < history.subscribers + history.subscriber_count; each++)

static inline bool chance(unsigned percent)
{
    return draw_below(100) < percent;
}

/* network.c. What `is_safe` is lost only in an outage. */
void network_send(struct smf *smf, bool to_node, struct bytes message, bool is_safe);
nanos network_next(void);
void network_deliver(void);
/* All that `smf` has sent arrives now. */
void network_flush(struct smf *smf);

/* smf.c */
void smf_associate(struct smf *smf);
void smf_release(struct smf *smf);
void smf_restart(struct smf *smf);
/* Returns the sequence number. With no `subscriber`, it is a node message. */
uint32_t smf_ask(struct smf *smf, struct subscriber *subscriber, struct pfcp_message *request);
/* When the node sends it, and if it arrives. */
void smf_overhear(struct smf *smf, struct bytes message);
void smf_receive(struct smf *smf, struct bytes message);
/* Retransmits what is due, and says when to call again. NEVER means that nothing is unanswered. */
nanos smf_retransmit(void);

/* subscriber.c */
void subscriber_establish(struct smf *smf);
void subscriber_modify(struct subscriber *subscriber);
void subscriber_delete(struct subscriber *subscriber);
/* The node has accepted the request with this response. */
void subscriber_follow(struct subscriber *subscriber, const struct pfcp_message *response);
void subscriber_send(struct subscriber *subscriber, enum direction way);
void subscriber_receive(enum direction way, struct bytes packet);
/* Once the node has settled, and the model has the rules that the packets came out under. */
void subscribers_count(void);

/* books.c */
struct meter_book *books_open(struct subscriber *subscriber, uint32_t urr_id);
void books_take_reports(struct subscriber *subscriber, const struct pfcp_message *message);
bool books_take_lines(const char *file, struct bytes lines);
void books_check_balance(void);
/* When every session has ended. `before` is the ledger at the history's start. */
void books_close(const struct ledger *before);
