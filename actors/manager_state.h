/*
 * A manager's side of saved state. A session is stored whole with each answer and each report. What traffic
 * changes in between is stored soon after the first such packet, so a quiet session costs nothing.
 * With no `state`, none of these does anything.
 */
#pragma once

#include "actors/messages.h"
#include "core/timer.h"

struct manager;
struct owned_session;

struct session_saving {
    struct list_link link; /* while it has changed */
    nanos changed_at;      /* 0 if it is as stored */
    uint64_t number;       /* 0 until it is stored */
    bool is_whole;         /* the stored rules are the ones in force, in the same order */
    bool has_running_part;
};

struct manager_saving {
    bool is_on;
    struct list changed; /* struct session_saving, oldest first */
    struct timer timer;
    struct writer scratch;
};

/* Each adds its entries to `news`. */
void manager_save(struct manager *manager, struct owned_session *owned, struct session_news_message *news);
void manager_unsave(struct manager *manager, struct owned_session *owned, struct session_news_message *news);

/* Traffic or time has changed it. */
void manager_note_change(struct manager *manager, struct owned_session *owned);
/* Something else has, which no answer or report tells of. */
void manager_note_new_rules(struct manager *manager, struct owned_session *owned);
/* All that has changed since it was stored would change so again after a restart. */
void manager_note_stored(struct manager *manager, struct owned_session *owned);

/* For a manager whose thread does not run. */
void manager_save_last(struct manager *manager);
void manager_free_sessions(struct manager *manager);
