/* From what a store holds to a node that is as it was. One thread, before the node's own start. */
#pragma once

#include "actors/control.h"
#include "actors/stored.h"

/* The error says why not, as store_refuse() wants it. The store is untouched either way. */
bool restore_node(struct node *node, const struct store *store, store_contents contents, struct error *error);

/* For restore*.c. */

struct restoration {
    struct node *node;
    struct control *control;
    store_contents contents;
    struct image_context context; /* its arena is reset for each entry */
    struct list unfiled;          /* struct filing, for the recorder */
};

typedef bool restore_step(struct restoration *restoration, uint64_t number, struct bytes image);

restore_step restore_session;                 /* restore_session.c */
restore_step restore_account, restore_filing; /* restore_usage.c */
void restore_finish_usage(struct restoration *restoration);
restore_step restore_priming_part; /* restore_policy.c */
bool restore_policy(struct restoration *restoration);
/* NULL, with the error set, unless that slot has an association. */
struct peer *restore_find_peer(struct restoration *restoration, unsigned slot);
