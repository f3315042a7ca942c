#include "core/mailbox.h"

#include <ck_ring.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

struct lane {
    _Alignas(CACHE_LINE) ck_ring_t ring;
    ck_ring_buffer_t *slots;
    /* The sender's alone. */
    _Alignas(CACHE_LINE) struct list waiting;
    bool unannounced;
};

struct mailbox {
    int wakeup_fd;
    unsigned lane_count;
    _Alignas(CACHE_LINE) atomic_bool asleep;
    struct lane lanes[];
};

struct mailbox *mailbox_new(unsigned lanes, unsigned depth)
{
    size_t size = sizeof(struct mailbox) + lanes * sizeof(struct lane);
    struct mailbox *mailbox = aligned_alloc(CACHE_LINE, size);

    if (!mailbox)
        return NULL;
    memset(mailbox, 0, size);
    mailbox->lane_count = lanes;
    mailbox->wakeup_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    bool whole = mailbox->wakeup_fd >= 0;
    for (unsigned i = 0; i < lanes; i++) {
        ck_ring_init(&mailbox->lanes[i].ring, depth);
        mailbox->lanes[i].slots = malloc(depth * sizeof(ck_ring_buffer_t));
        whole = whole && mailbox->lanes[i].slots;
    }
    if (whole)
        return mailbox;
    mailbox_free(mailbox);
    return NULL;
}

void mailbox_free(struct mailbox *mailbox)
{
    if (!mailbox)
        return;
    for (unsigned i = 0; i < mailbox->lane_count; i++) {
        struct lane *lane = &mailbox->lanes[i];
        for (void *message; ck_ring_dequeue_spsc(&lane->ring, lane->slots, &message);)
            free(message);
        LIST_FOR_EACH (message, lane->waiting, struct message, link)
            free(message);
        free(lane->slots);
    }
    if (mailbox->wakeup_fd >= 0)
        close(mailbox->wakeup_fd);
    free(mailbox);
}

static bool enqueue(struct lane *lane, struct message *message)
{
    lane->unannounced = true;
    return ck_ring_enqueue_spsc(&lane->ring, lane->slots, message);
}

bool mailbox_offer(struct mailbox *mailbox, unsigned lane, struct message *message)
{
    return mailbox->lanes[lane].waiting.count == 0 && enqueue(&mailbox->lanes[lane], message);
}

void mailbox_send(struct mailbox *mailbox, unsigned lane, struct message *message)
{
    if (!mailbox_offer(mailbox, lane, message))
        list_append(&mailbox->lanes[lane].waiting, &message->link);
}

size_t mailbox_flush(struct mailbox *mailbox, unsigned lane_index)
{
    struct lane *lane = &mailbox->lanes[lane_index];

    while (lane->waiting.count > 0 && ck_ring_size(&lane->ring) < ck_ring_capacity(&lane->ring) - 1)
        enqueue(lane, CONTAINER_OF(list_pop(&lane->waiting), struct message, link));
    if (lane->unannounced) {
        lane->unannounced = false;
        /* Pairs with the fence in mailbox_may_sleep(): either we see the flag, or it sees our messages. */
        atomic_thread_fence(memory_order_seq_cst);
        if (atomic_load_explicit(&mailbox->asleep, memory_order_relaxed) &&
            atomic_exchange(&mailbox->asleep, false))
            eventfd_write(mailbox->wakeup_fd, 1);
    }
    return lane->waiting.count;
}

unsigned mailbox_depth(const struct mailbox *mailbox, unsigned lane)
{
    return ck_ring_size(&mailbox->lanes[lane].ring);
}

int mailbox_wakeup_fd(const struct mailbox *mailbox)
{
    return mailbox->wakeup_fd;
}

void mailbox_clear_wakeup(struct mailbox *mailbox)
{
    eventfd_t count;

    eventfd_read(mailbox->wakeup_fd, &count);
}

bool mailbox_may_sleep(struct mailbox *mailbox)
{
    atomic_store_explicit(&mailbox->asleep, true, memory_order_relaxed);
    atomic_thread_fence(memory_order_seq_cst);
    for (unsigned i = 0; i < mailbox->lane_count; i++) {
        if (ck_ring_size(&mailbox->lanes[i].ring) > 0) {
            mailbox_awake(mailbox);
            return false;
        }
    }
    return true;
}

void mailbox_awake(struct mailbox *mailbox)
{
    atomic_store_explicit(&mailbox->asleep, false, memory_order_relaxed);
}

void mailbox_receive(struct mailbox *mailbox, unsigned budget, struct list *messages)
{
    for (unsigned i = 0; i < mailbox->lane_count; i++) {
        struct lane *lane = &mailbox->lanes[i];
        struct message *message;
        for (unsigned taken = 0; taken < budget && ck_ring_dequeue_spsc(&lane->ring, lane->slots, &message);
             taken++)
            list_append(messages, &message->link);
    }
}
