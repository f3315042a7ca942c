#include "actors/headroom.h"

#include <inttypes.h>

enum {
    /* What is left of a limit, in margins, when each level begins. */
    MARGINS_WHEN_SHORT = 3,
    MARGINS_WHEN_SPENT = 2,
    MARGINS_OF_RESIDENT = 16,
    MARGINS_OF_MAPPED = 32,
    SEGMENT = 32 << 20,      /* the allocator maps so much at a time */
    SMALL_MARGIN = 16 << 20, /* ending many sessions takes about so much, however few there are */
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
    bool is_critical;
    uint64_t room;
};

static uint64_t less(uint64_t amount, uint64_t part)
{
    return amount - MIN(amount, part);
}

static uint64_t margin_of(uint64_t limit, bool is_resident)
{
    uint64_t least = is_resident ? MIN(SMALL_MARGIN, limit / 8) : SEGMENT;

    return MAX(limit / (is_resident ? MARGINS_OF_RESIDENT : MARGINS_OF_MAPPED), least);
}

static struct verdict judge(const struct headroom *headroom, enum footprint_kind kind)
{
    uint64_t limit = headroom->limits.of[kind], left = less(limit, headroom->used.of[kind]);
    bool is_resident = kind == FOOTPRINT_RESIDENT;
    uint64_t margin = margin_of(limit, is_resident);
    uint64_t room = less(left, MARGINS_WHEN_SHORT * margin);

    if (left < MARGINS_WHEN_SPENT * margin)
        return (struct verdict){kind, MEMORY_SPENT, .is_critical = is_resident && left < margin};
    return (struct verdict){kind, room > 0 ? MEMORY_AMPLE : MEMORY_SHORT, .room = room};
}

/* The reserve counts as used, or the allocator would run out while the margins still look whole. */
static struct verdict measure(struct headroom *headroom)
{
    if (footprint_read(&headroom->used))
        for (enum footprint_kind kind = FOOTPRINT_ADDRESSES; kind < FOOTPRINT_KINDS; kind++)
            headroom->used.of[kind] += memory_reserve_lacking();
    struct verdict worst = judge(headroom, FOOTPRINT_RESIDENT);
    for (enum footprint_kind kind = FOOTPRINT_ADDRESSES; kind < FOOTPRINT_KINDS; kind++) {
        struct verdict verdict = judge(headroom, kind);
        if (verdict.level > worst.level || verdict.room < worst.room)
            worst = verdict;
    }
    return worst;
}

/* What an actor has freed, and so can use again. */
static uint64_t credit_of(const struct headroom *headroom, unsigned lane)
{
    const struct headroom_share *share = &headroom->shares[lane];

    return headroom->is_critical ? 0 : less(share->peak, share->held + LEAST_STEP);
}

static void announce(const struct headroom *headroom, struct verdict verdict)
{
    if ((verdict.level == MEMORY_AMPLE) == (headroom->level == MEMORY_AMPLE))
        return;
    if (verdict.level == MEMORY_AMPLE)
        log_limited(LOG_INFO, "memory is no longer short");
    else
        log_limited(LOG_WARNING,
                    "memory is short, so new sessions must wait for old ones to end: %" PRIu64
                    " MiB are in use, and %s allows %" PRIu64,
                    headroom->used.of[verdict.kind] >> 20, limit_names[verdict.kind],
                    headroom->limits.of[verdict.kind] >> 20);
}

/* Under the lock. */
static void look(struct headroom *headroom)
{
    struct verdict worst = measure(headroom);
    uint64_t held = 0, room = worst.room;

    announce(headroom, worst);
    headroom->level = worst.level;
    headroom->is_critical = worst.is_critical;
    headroom->step = MAX(worst.room / STEPS_OF_ROOM, LEAST_STEP);
    for (unsigned lane = 0; lane < headroom->workers; lane++) {
        held += headroom->shares[lane].held;
        room += credit_of(headroom, lane);
    }
    headroom->status = (struct headroom_status){headroom->limits.of[worst.kind], room,
                                                room ? (unsigned)(100 * held / (held + room)) : 100};
}

enum memory_level headroom_level(const struct headroom *headroom, unsigned lane)
{
    enum memory_level level = headroom->level;

    /* What the reserve has just freed is for what is owed. */
    if (memory_has_run_out())
        return MEMORY_SPENT;
    return level == MEMORY_AMPLE || credit_of(headroom, lane) > 0 ? MEMORY_AMPLE : level;
}

enum memory_level headroom_tell(struct headroom *headroom, unsigned lane, uint64_t held)
{
    struct headroom_share *own = &headroom->shares[lane];
    uint64_t change = less(held, own->held_at_look) + less(own->held_at_look, held);

    atomic_store_explicit(&own->held, held, memory_order_relaxed);
    if (held > own->peak && headroom->level == MEMORY_AMPLE)
        atomic_store_explicit(&own->peak, held, memory_order_relaxed);
    if (change >= headroom->step && pthread_mutex_trylock(&headroom->lock) == 0) {
        own->held_at_look = held;
        look(headroom);
        pthread_mutex_unlock(&headroom->lock);
    }
    return headroom_level(headroom, lane);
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

struct headroom *headroom_new(unsigned workers)
{
    struct headroom *headroom = allocate_aligned(sizeof *headroom + (workers + 1) * sizeof *headroom->shares);

    pthread_mutex_init(&headroom->lock, NULL);
    headroom->workers = workers;
    headroom_review(headroom);
    return headroom;
}
