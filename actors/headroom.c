#include "actors/headroom.h"

#include <inttypes.h>

enum {
    /* What is left of a limit, in margins, when each level begins. */
    MARGINS_WHEN_SHORT = 3,
    MARGINS_WHEN_SPENT = 2,
    MARGINS_OF_RESIDENT = 16,
    MARGINS_OF_MAPPED = 32,
    SEGMENT = 32 << 20, /* the allocator maps so much at a time */
    LEAST_STEP = 64 << 10,
    STEPS_OF_ROOM = 256,
};

static const char *const limit_names[FOOTPRINT_KINDS] = {
    [FOOTPRINT_RESIDENT] = "the cgroup or the machine",
    [FOOTPRINT_ADDRESSES] = "ulimit -v",
    [FOOTPRINT_DATA] = "ulimit -d",
};

/* How one limit stands. */
struct verdict {
    enum footprint_kind kind;
    enum memory_level level;
    uint64_t room;
};

static uint64_t less(uint64_t amount, uint64_t part)
{
    return amount - MIN(amount, part);
}

static struct verdict judge(const struct headroom *headroom, enum footprint_kind kind, uint64_t held)
{
    uint64_t limit = headroom->limits.of[kind], used = headroom->used.of[kind];
    bool is_resident = kind == FOOTPRINT_RESIDENT;
    uint64_t margin = is_resident ? limit / MARGINS_OF_RESIDENT : MAX(limit / MARGINS_OF_MAPPED, SEGMENT);
    uint64_t returned = less(headroom->used_at_peak.of[kind], used);
    uint64_t left = less(limit, less(used, less(headroom->peak - held, returned)));

    /* Freed memory may be in pieces that fit nothing, and this limit gives no second chance. */
    if (left < MARGINS_WHEN_SPENT * margin || (is_resident && less(limit, used) < margin))
        return (struct verdict){kind, MEMORY_SPENT, 0};
    uint64_t room = less(left, MARGINS_WHEN_SHORT * margin);
    return (struct verdict){kind, room > 0 ? MEMORY_AMPLE : MEMORY_SHORT, room};
}

static void measure(struct headroom *headroom, uint64_t held)
{
    if (footprint_read(&headroom->used))
        for (enum footprint_kind kind = FOOTPRINT_ADDRESSES; kind < FOOTPRINT_KINDS; kind++)
            headroom->used.of[kind] = less(headroom->used.of[kind], memory_reserve());
    if (held >= headroom->peak) {
        headroom->peak = held;
        headroom->used_at_peak = headroom->used;
    }
}

static void announce(const struct headroom *headroom, struct verdict verdict)
{
    if ((verdict.level == MEMORY_AMPLE) == (headroom->level == MEMORY_AMPLE))
        return;
    if (verdict.level == MEMORY_AMPLE)
        log_limited(LOG_INFO, "there is memory for new sessions again");
    else
        log_limited(LOG_WARNING,
                    "memory is short, so new sessions are refused: %" PRIu64
                    " MiB are in use, and %s allows %" PRIu64,
                    headroom->used.of[verdict.kind] >> 20, limit_names[verdict.kind],
                    headroom->limits.of[verdict.kind] >> 20);
}

/* Under the lock. */
static void look(struct headroom *headroom)
{
    uint64_t held = 0;

    for (unsigned share = 0; share < headroom->count; share++)
        held += atomic_load_explicit(&headroom->shares[share].held, memory_order_relaxed);
    measure(headroom, held);
    struct verdict worst = judge(headroom, 0, held);
    for (enum footprint_kind kind = 1; kind < FOOTPRINT_KINDS; kind++) {
        struct verdict verdict = judge(headroom, kind, held);
        if (verdict.level > worst.level || verdict.room < worst.room)
            worst = verdict;
    }
    announce(headroom, worst);
    headroom->level = worst.level;
    headroom->step = MAX(worst.room / STEPS_OF_ROOM, LEAST_STEP);
    headroom->status =
        (struct headroom_status){headroom->limits.of[worst.kind], worst.room,
                                 worst.room ? (unsigned)(100 * held / (held + worst.room)) : 100};
}

enum memory_level headroom_tell(struct headroom *headroom, unsigned share, uint64_t held)
{
    struct headroom_share *own = &headroom->shares[share];
    uint64_t change = less(held, own->held_at_look) + less(own->held_at_look, held);

    atomic_store_explicit(&own->held, held, memory_order_relaxed);
    if (change >= atomic_load_explicit(&headroom->step, memory_order_relaxed) &&
        pthread_mutex_trylock(&headroom->lock) == 0) {
        own->held_at_look = held;
        look(headroom);
        pthread_mutex_unlock(&headroom->lock);
    }
    return headroom_level(headroom);
}

struct headroom_status headroom_review(struct headroom *headroom)
{
    struct footprint limits = footprint_limits();

    pthread_mutex_lock(&headroom->lock);
    memory_keep_reserve();
    headroom->limits = limits;
    look(headroom);
    struct headroom_status status = headroom->status;
    pthread_mutex_unlock(&headroom->lock);
    return status;
}

struct headroom *headroom_new(unsigned shares)
{
    struct headroom *headroom = allocate_aligned(sizeof *headroom + shares * sizeof *headroom->shares);

    pthread_mutex_init(&headroom->lock, NULL);
    headroom->count = shares;
    headroom_review(headroom);
    return headroom;
}
