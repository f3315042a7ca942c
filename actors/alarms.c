#include "actors/alarms.h"

#include <pthread.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "core/list.h"
#include "core/memory.h"
#include "core/table.h"

struct active {
    struct alarm alarm;
    struct table_link by_key;
    struct list_link by_age;
};

struct alarms {
    pthread_mutex_t lock;
    int wakeup;
    struct table by_key;
    struct list by_age;
    uint64_t events;
    struct alarm history[ALARMS_HISTORY];
};

struct alarms *alarms_new(void)
{
    struct alarms *alarms = allocate(sizeof *alarms);

    pthread_mutex_init(&alarms->lock, NULL);
    alarms->wakeup = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (alarms->wakeup >= 0 &&
        TABLE_INIT(&alarms->by_key, ALARMS_MAX_ACTIVE, struct active, by_key, alarm.key))
        return alarms;
    alarms_free(alarms);
    return NULL;
}

void alarms_free(struct alarms *alarms)
{
    if (!alarms)
        return;
    table_destroy(&alarms->by_key, free);
    if (alarms->wakeup >= 0)
        close(alarms->wakeup);
    free(alarms);
}

const char *alarm_kind_label(unsigned kind)
{
    return (const char *const[ALARM_KINDS]){"pfcp_path", "gtpu_path", "bfd", "store"}[kind];
}

static struct alarm record(struct alarms *alarms, struct alarm alarm, const char *name)
{
    alarm.wall = clock_wall();
    snprintf(alarm.name, sizeof alarm.name, "%.*s", (int)sizeof alarm.name - 1, name);
    alarms->history[alarms->events++ % ALARMS_HISTORY] = alarm;
    eventfd_write(alarms->wakeup, 1);
    return alarm;
}

static void forget(struct alarms *alarms, struct active *active)
{
    table_remove(&alarms->by_key, active);
    list_remove(&alarms->by_age, &active->by_age);
    free(active);
}

void alarms_raise(struct alarms *alarms, struct alarm_key key, const char *name, const char *reason)
{
    pthread_mutex_lock(&alarms->lock);
    if (!table_find(&alarms->by_key, &key)) {
        if (alarms->by_age.count == ALARMS_MAX_ACTIVE)
            forget(alarms, LIST_ITEM(alarms->by_age.first, struct active, by_age));
        struct active *active = allocate(sizeof *active);
        active->alarm =
            record(alarms, (struct alarm){.key = key, .is_failure = true, .reason = reason}, name);
        table_insert(&alarms->by_key, active);
        list_append(&alarms->by_age, &active->by_age);
    }
    pthread_mutex_unlock(&alarms->lock);
}

void alarms_clear(struct alarms *alarms, struct alarm_key key, const char *name, const char *reason)
{
    pthread_mutex_lock(&alarms->lock);
    struct active *active = table_find(&alarms->by_key, &key);
    if (active || key.kind == ALARM_BFD)
        record(alarms, (struct alarm){.key = key, .reason = reason}, name);
    if (active)
        forget(alarms, active);
    pthread_mutex_unlock(&alarms->lock);
}

size_t alarms_forget(struct alarms *alarms)
{
    pthread_mutex_lock(&alarms->lock);
    size_t count = alarms->by_age.count;
    LIST_FOR_EACH (active, alarms->by_age, struct active, by_age)
        forget(alarms, active);
    pthread_mutex_unlock(&alarms->lock);
    return count;
}

struct alarm *alarms_active(struct alarms *alarms, size_t *count)
{
    pthread_mutex_lock(&alarms->lock);
    struct alarm *copy = allocate((alarms->by_age.count + 1) * sizeof *copy);
    *count = 0;
    LIST_FOR_EACH (active, alarms->by_age, struct active, by_age)
        copy[(*count)++] = active->alarm;
    pthread_mutex_unlock(&alarms->lock);
    return copy;
}

bool alarms_next_event(struct alarms *alarms, uint64_t *cursor, struct alarm *event)
{
    pthread_mutex_lock(&alarms->lock);
    bool has_more = *cursor < alarms->events;
    if (alarms->events - *cursor > ALARMS_HISTORY)
        *cursor = alarms->events - ALARMS_HISTORY;
    if (has_more)
        *event = alarms->history[(*cursor)++ % ALARMS_HISTORY];
    pthread_mutex_unlock(&alarms->lock);
    return has_more;
}

int alarms_wakeup_fd(const struct alarms *alarms)
{
    return alarms->wakeup;
}
