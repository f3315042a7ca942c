/* Session Report Requests that carry no usage (TS 29.244 6.3.5), and the answers to any report. Control
 * thread. */
#pragma once

#include "actors/messages.h"

struct control;

void reports_send(struct control *control, const struct report_message *report);
/* Has the session's manager act on the answer to a report. NULL if none came. */
void reports_pass_answer(struct control *control, uint64_t seid, const struct pfcp_frame *answer);
