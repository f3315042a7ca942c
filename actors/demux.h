/* The demux reads little more than a message's header, and gives it to whoever it is for. Control thread. */
#pragma once

#include "actors/messages.h"

struct control;
struct peer;

void demux_take_datagram(struct control *control, struct bytes datagram, struct endpoint from);
/* Takes the parked requests whose peer is no longer being swept. */
void demux_resume(struct control *control);
/* Takes its records. */
void demux_take_news(struct control *control, struct session_news_message *news);
void demux_count_sessions(struct control *control, struct peer *peer, unsigned worker, int change);
