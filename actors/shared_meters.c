#include "actors/shared_meters.h"

#include <pthread.h>

#include "core/memory.h"
#include "core/table.h"

struct shared_meter {
    struct meter meter;
    struct table_link link;
    uint64_t key;
    unsigned users;
};

struct shared_meters {
    pthread_mutex_t lock;
    struct table table;
};

struct shared_meters *shared_meters_new(unsigned max_sessions)
{
    struct shared_meters *meters = allocate(sizeof *meters);

    pthread_mutex_init(&meters->lock, NULL);
    if (TABLE_INIT(&meters->table, max_sessions, struct shared_meter, link, key))
        return meters;
    free(meters);
    return NULL;
}

void shared_meters_free(struct shared_meters *meters)
{
    if (meters)
        table_destroy(&meters->table, free);
    free(meters);
}

static struct meter *join(struct shared_meters *meters, uint64_t key)
{
    pthread_mutex_lock(&meters->lock);
    struct shared_meter *shared = table_find(&meters->table, &key);
    if (!shared) {
        shared = allocate(sizeof *shared);
        shared->key = key;
        table_insert(&meters->table, shared);
    }
    shared->users++;
    pthread_mutex_unlock(&meters->lock);
    return &shared->meter;
}

void shared_meters_join(struct shared_meters *meters, struct rules *rules, uint8_t association)
{
    FOR_EACH (qer, rules->qers) {
        if (qer->rare->settings.correlated)
            qer->rare->shared =
                join(meters, (uint64_t)association << 32 | qer->rare->settings.correlation_id);
        else if (qer->rare->shared)
            qer->rare->shared = NULL;
    }
}

void shared_meters_leave(struct shared_meters *meters, const struct rules *rules)
{
    FOR_EACH (qer, rules->qers) {
        if (!qer->rare->shared)
            continue;
        struct shared_meter *shared = CONTAINER_OF(qer->rare->shared, struct shared_meter, meter);
        pthread_mutex_lock(&meters->lock);
        if (--shared->users == 0) {
            table_remove(&meters->table, shared);
            free(shared);
        }
        pthread_mutex_unlock(&meters->lock);
    }
}
