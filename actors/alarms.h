/*
 * Failures of paths and of the store, and their ends: what `show alarms` lists and traps tell. Any thread may
 * call. They are rare and off the packet path, so one lock guards them.
 */
#pragma once

#include "core/address.h"
#include "core/clock.h"

/* In the order of their traps in deploy/monitoring/RINGWAY-MIB.txt. */
enum alarm_kind {
    ALARM_PFCP_PATH,
    ALARM_GTPU_PATH,
    ALARM_BFD,
    ALARM_STORE,
    ALARM_KINDS
};

enum {
    ALARMS_MAX_ACTIVE = 16384, /* beyond these, the oldest is forgotten */
    ALARMS_HISTORY = 8192,
};

/* It has no padding. */
struct alarm_key {
    uint32_t kind;
    struct address local, peer;
};

struct alarm {
    struct alarm_key key;
    bool is_failure;
    nanos wall;
    const char *reason; /* a literal */
    char name[104];     /* printable: a Node ID, or the name of a service, a BFD session or the store */
};

struct alarms;

struct alarms *alarms_new(void);
void alarms_free(struct alarms *alarms);
const char *alarm_kind_label(unsigned kind);

/* Only a change is an event, except that a BFD session's coming up always is. */
void alarms_raise(struct alarms *alarms, struct alarm_key key, const char *name, const char *reason);
void alarms_clear(struct alarms *alarms, struct alarm_key key, const char *name, const char *reason);
/* Forgets those that are active, as for a peer that will never be back. Returns how many. */
size_t alarms_forget(struct alarms *alarms);

/* A copy for the caller to free, oldest first. */
struct alarm *alarms_active(struct alarms *alarms, size_t *count);
/* The event after `*cursor`, which starts at 0, or the oldest that is still kept. */
bool alarms_next_event(struct alarms *alarms, uint64_t *cursor, struct alarm *event);
/* An eventfd that counts the events. */
int alarms_wakeup_fd(const struct alarms *alarms);
