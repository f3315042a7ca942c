/* The demux reads little more than a message's header, and gives it to whoever it is for. Control thread. */
#pragma once

#include "actors/messages.h"

struct control;

void demux_take_datagram(struct control *control, struct endpoint from, struct bytes datagram);
/* Takes the parked requests whose peer is no longer being swept. */
void demux_resume(struct control *control);
