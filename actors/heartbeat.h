/* Heartbeats (TS 29.244 6.2.2), and the three ways to learn that a peer has failed. Control thread. */
#pragma once

#include "actors/peers.h"

void heartbeat_start(struct control *control, struct peer *peer);
void heartbeat_take_request(struct control *control, const struct pfcp_frame *frame, struct endpoint from);
/* For the Recovery Time Stamp of any other message. `retention`, if any, names the sessions that stay. */
void heartbeat_check_control_stamp(struct control *control, struct peer *peer, pfcp_number stamp,
                                   const struct pfcp_address_list *retention);
