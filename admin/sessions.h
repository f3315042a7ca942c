/* What `show sessions` and `show session` share. */
#pragma once

#include "actors/manager.h"
#include "admin/render.h"

/* On the session's manager. Its "peer" is the slot of its association, until sessions_name_peer(). */
json_t *sessions_summary(const struct manager *manager, const struct owned_session *owned);
/* The address of each association, by its slot. */
json_t *sessions_peer_addresses(struct call *call);
void sessions_name_peer(json_t *summary, const json_t *addresses);
/* Adds those that `list` does not have yet. */
void sessions_add_addresses(json_t *list, const struct traffic *traffic);
/* staros.c. It leaves out those of lawful intercept. */
json_t *sessions_staros_ies(const struct rules *rules);
