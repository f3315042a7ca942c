/*
 * How actors on different threads reach each other.
 *
 * A mailbox has one bounded ck_ring, a lane, for each sending thread. So no sender ever waits for another,
 * and what one sends arrives in order. A message is one malloc'ed block that starts with `struct message`,
 * and sending it moves its ownership.
 */
#pragma once

#include "core/list.h"

struct message {
    struct list_link link; /* its owner's to use */
    unsigned type;
};

struct mailbox;

/* `depth` is a power of two. A lane holds one message fewer. */
struct mailbox *mailbox_new(unsigned lanes, unsigned depth);
/* Frees the messages that were never received or never fitted. No thread may use it any more. */
void mailbox_free(struct mailbox *mailbox);

/* The sender's side. Each lane is for one thread. */

/* False if the lane is full: the message then stays the caller's. */
bool mailbox_offer(struct mailbox *mailbox, unsigned lane, struct message *message);
/* For what may not be lost: if the lane is full, it waits with the sender. */
void mailbox_send(struct mailbox *mailbox, unsigned lane, struct message *message);
/* Ends a batch: wakes the receiver if it sleeps. Returns how many still wait, for a later flush. */
size_t mailbox_flush(struct mailbox *mailbox, unsigned lane);

/* For either side: how many are in the lane. */
unsigned mailbox_depth(const struct mailbox *mailbox, unsigned lane);

/* The receiver's side. */

/* Becomes readable when a sender wakes the receiver, who then calls mailbox_clear_wakeup(). */
int mailbox_wakeup_fd(const struct mailbox *mailbox);
void mailbox_clear_wakeup(struct mailbox *mailbox);
/* Call before each sleep, and sleep only if it returns true. */
bool mailbox_may_sleep(struct mailbox *mailbox);
/* Call after each sleep, to spare the senders a system call. */
void mailbox_awake(struct mailbox *mailbox);
/* Appends up to `budget` messages of each lane to `messages`. */
void mailbox_receive(struct mailbox *mailbox, unsigned budget, struct list *messages);
