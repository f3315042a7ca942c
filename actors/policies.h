/*
 * The policy's way to the sessions. The control thread has the one in force. It has the compiler make the
 * next from a reload, a PFD Management request or a priming, and hands that to each manager, which then walks
 * its sessions between packets.
 */
#pragma once

#include "actors/messages.h"
#include "actors/node.h"
#include "session/policy.h"

struct control;
struct manager;

/* The control thread's. */
struct policies {
    struct policy *current;
    unsigned untaken;    /* messages to managers that have not come back */
    struct list waiting; /* struct transaction, to be answered once there are none */
    nanos loaded;        /* wall time */
    struct error fault;  /* of the last reload, if it failed */
};

/* A manager's. */
struct policy_walk {
    struct timer timer;
    uint32_t next_slot, slots_left, slot_count;
};

/* For threads that are not actors. */

/* The configured file, or an empty policy if there is none. NULL with an error that names the line. */
struct policy_file *policies_read(const struct config *config, struct error *error);
/* For a node that has not started. It takes a hold of its own on `file`. */
void policies_preset(struct node *node, struct policy_file *file);
/* The same for a whole policy, which it takes over. */
void policies_preset_whole(struct node *node, struct policy *policy);
/* Logs the outcome, and returns once every session has the new policy. On an error the old one stays. */
bool policies_reload(struct node *node, const struct config *config, struct error *error);

/* For the control thread. */
struct policy *policies_empty(const struct config *config);
void pfd_management_take_request(struct control *control, const struct pfcp_frame *frame,
                                 struct endpoint from, struct transaction *transaction);
/* Takes over `policy`, and puts it in force. */
void policies_publish(struct control *control, struct policy *policy);
void policies_take_receipt(struct control *control);

/* For a manager. It sends the message back. */
void manager_take_policy(struct manager *manager, struct policy_message *message);
