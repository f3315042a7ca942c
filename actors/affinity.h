/* Which manager a new session shares with the UE's other legs. For the control thread. */
#pragma once

#include "actors/control.h"

/* By the F-TEIDs that an establishment names, and else by its IMSI. With neither, it leaves `worker`. */
void affinity_choose(struct control *control, const struct pfcp_frame *request, unsigned *worker);
