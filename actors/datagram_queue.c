#include "actors/datagram_queue.h"

#include "core/bytes.h"
#include "core/memory.h"

struct queued {
    struct list_link link;
    uint64_t turn;
    struct endpoint peer;
    size_t length;
    uint8_t wire[];
};

void datagram_queue_add(struct datagram_queue *queue, uint64_t turn, struct endpoint peer, struct bytes wire)
{
    struct queued *queued = memory_or_abort(malloc(sizeof *queued + wire.length));

    *queued = (struct queued){.turn = turn, .peer = peer, .length = wire.length};
    memcpy(queued->wire, wire.data, wire.length);
    list_append(&queue->datagrams, &queued->link);
    queue->bytes += sizeof *queued + wire.length;
}

void datagram_queue_release(struct datagram_queue *queue, uint64_t turn, struct control *control,
                            datagram_taker *take)
{
    LIST_FOR_EACH (queued, queue->datagrams, struct queued, link) {
        if (queued->turn > turn)
            return;
        list_remove(&queue->datagrams, &queued->link);
        queue->bytes -= sizeof *queued + queued->length;
        if (take)
            take(control, queued->peer, (struct bytes){queued->wire, queued->length});
        free(queued);
    }
}
