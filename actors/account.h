/* One session's usage while the reconciler has it. For reconciler*.c only. */
#pragma once

#include "actors/control.h"
#include "actors/recorder.h"

enum {
    /* A message with usage stays within what every control plane that we know of can read. */
    USAGE_MESSAGE_SIZE = 8000,
    ACCOUNT_MAX_RECORDS = 1024, /* in one of its lists, beyond which they are merged */
    FEW_RECORDS = 8192,         /* the most that records, and receipts, grow to while memory is short */
};

/* The records of one Session Report Request. */
struct parcel {
    struct list_link link;
    struct account *account;
    struct request *request;
    uint32_t sequence; /* that of its request */
    struct list records;
};

struct account {
    struct payer payer;
    struct table_link by_seid;
    struct peer *peer; /* NULL once nothing more is to be delivered */

    struct list waiting;  /* records that were never sent */
    struct list parcels;  /* on their way */
    struct list returned; /* records that were sent in vain, and go again as they are */
    struct list *queue;   /* of its peer, if it is in one */
    struct list_link queue_link;
    struct timer timer; /* a rest before the returned records go again, or the wait of `deletion` */

    bool is_closed; /* its session has ended */
    struct list_link closed_link;
    struct transaction *deletion; /* whose answer waits for a parcel's */

    struct list undelivered, copies; /* records for the recorder */
    enum counter reason;             /* why they are undelivered */
    bool is_to_be_filed;
    struct list_link filing_link;

    struct {
        struct list_link link;
        uint64_t number; /* 0 until it is stored */
        bool has_changed;
    } saving;
};

/* Then records are merged wherever they can be. */
static inline bool reconciler_is_at_bound(const struct control *control)
{
    return control->reconciler.records >= control->config->charging.backlog ||
           (control->memory != MEMORY_AMPLE && control->reconciler.records >= FEW_RECORDS);
}

/* reconciler.c */
void account_add(struct control *control, struct list *list, struct record *record);
/* Moves from the front of `from` the records that fit in `room` octets, and takes their size off it. */
void records_take_fitting(struct list *to, struct list *from, size_t *room);
/* Appends them to the encoded message of that type. */
void records_encode(struct writer *encoded, uint8_t type, const struct list *records);
/* The control plane has these, which it frees. */
void account_acknowledge(struct control *control, struct account *account, struct list *records);
/* Gives up all that it has not delivered. */
void account_abandon(struct control *control, struct account *account, enum counter reason);
/* Answers it now, or once the report that has just left is answered. */
void account_take_deletion(struct control *control, struct account *account, struct transaction *transaction);
/* After any change to it: puts it in the queues that it belongs in, or frees it. */
void account_follow_up(struct control *control, struct account *account);

/* reconciler_delivery.c */
void account_enqueue(struct control *control, struct account *account);
/* A parcel from before a restart. With its old sequence number, it is a mere repetition to the peer. */
void account_send_again(struct control *control, struct account *account, struct list *records,
                        uint32_t sequence);
/* Takes back its parcels, and leaves all that is undelivered in `waiting`, oldest first. */
void account_recall(struct control *control, struct account *account);

/* reconciler_filing.c */
void account_give_up(struct control *control, struct account *account, struct list *records,
                     enum counter reason);
/* Keeps a copy of usage that goes in a response. */
void account_keep_receipt(struct control *control, const struct account *account, const struct list *records);
