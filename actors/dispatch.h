/* A session request's way to its manager, and that of the manager's news back. Control thread. */
#pragma once

#include "actors/peers.h"

/* A request that is being routed. */
struct arrived {
    const struct pfcp_frame *frame;
    struct endpoint from;
    struct senders senders;
    struct peer *peer; /* of an establishment */
};

/* For a request that is no repetition. Each sees to its answer. */
void dispatch_establishment(struct control *control, const struct arrived *arrived);
void dispatch_by_seid(struct control *control, const struct arrived *arrived);

/* Takes its records and entries. */
void dispatch_take_news(struct control *control, struct session_news_message *news);
void dispatch_count_sessions(struct control *control, struct peer *peer, unsigned worker, int change);
