/* PFCP messages that wait on the control thread, in their order: for a sweep, or for the store. */
#pragma once

#include "core/address.h"
#include "core/list.h"

struct control;

/* Zeroed, it is empty. */
struct datagram_queue {
    struct list datagrams;
    size_t bytes;
};

typedef void datagram_taker(struct control *control, struct endpoint peer, struct bytes wire);

/* Copies it. `turn` never falls from one call to the next. */
void datagram_queue_add(struct datagram_queue *queue, uint64_t turn, struct endpoint peer, struct bytes wire);
/* Passes on those that wait for no later turn. With no `take`, they are dropped. */
void datagram_queue_release(struct datagram_queue *queue, uint64_t turn, struct control *control,
                            datagram_taker *take);
