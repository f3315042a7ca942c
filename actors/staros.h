/*
 * The StarOS dialect where it meets I/O.
 *
 *   staros.c          which peers speak it, and where their private messages go
 *   staros_prime.c    Prime PFD Management
 *   staros_stats.c    Stats Query
 *   manager_staros.c  marking and next hops
 */
#pragma once

#include "actors/messages.h"
#include "session/staros.h"

struct control;
struct manager;
struct peer;

/* The control thread's. */
struct staros {
    struct list primings; /* those that lack parts, oldest first */
    struct list answers;  /* to Stats Queries, until they are acknowledged */
    unsigned queries;     /* on their way through the managers */
};

/* It visits each manager in turn, and returns to the control thread. */
struct stats_query_message {
    struct message header;
    struct endpoint from;
    struct association_set askers;
    bool found; /* the session, if the request names one */
    uint64_t cp_seid;
    uint8_t network;
    struct tally_group networks[TALLY_NO_NETWORK + 1];
    struct pfcp_frame frame; /* it points into `wire` */
    uint8_t wire[];
};

/* For the control thread. */
bool staros_is_spoken_by(const struct config *config, struct address peer);
/* For any message of such a peer. True if it was a private one, which has then been dealt with. */
bool staros_take_message(struct control *control, const struct pfcp_frame *frame, struct endpoint from);
void staros_destroy(struct staros *staros);

/* `peer` is NULL if the sender has no association. */
void staros_take_priming(struct control *control, const struct pfcp_frame *frame, struct endpoint from,
                         struct peer *peer);
/* The same with no answer, for a part that was stored. */
void staros_restore_part(struct control *control, const struct pfcp_frame *frame, const struct peer *peer);
void staros_free_primings(struct staros *staros);
void staros_take_query(struct control *control, const struct pfcp_frame *frame, struct endpoint from);
void staros_take_ack(struct control *control, const struct pfcp_frame *frame, struct endpoint from);
void staros_answer_query(struct control *control, const struct stats_query_message *query);

/* For a manager. */
void manager_take_stats_query(struct manager *manager, struct stats_query_message *query);
/* In place of manager_send_on(), for rules that have `staros_fars`. */
void manager_send_for_staros(struct manager *manager, const struct rules *rules, const struct packet *packet,
                             struct verdict verdict, const struct endpoint *from);
void manager_close_next_hops(struct manager *manager);
