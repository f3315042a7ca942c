/* The daemon and its host: settings that would keep traffic away, and the service manager. */
#pragma once

#include "core/config.h"

/* Logs what will keep UEs' packets from going anywhere, and how to mend it. */
void host_warn(const struct config *config);
bool host_forwards(const struct config_network *network, bool v4);
/* sd_notify(3), such as "READY=1". Without $NOTIFY_SOCKET it does nothing. */
void host_notify(const char *state);
