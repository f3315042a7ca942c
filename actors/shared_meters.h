/* The meters of QERs with a QER Correlation ID (TS 29.244 5.4.4), which sessions on any manager share. */
#pragma once

#include "session/rules.h"

struct shared_meters *shared_meters_new(unsigned max_sessions);
void shared_meters_free(struct shared_meters *meters);

/* For any manager, when rules come into force and when they go. An ID is its association's own. */
void shared_meters_join(struct shared_meters *meters, struct rules *rules, uint8_t association);
void shared_meters_leave(struct shared_meters *meters, const struct rules *rules);
