/* The daemon and its host: the usual traps, privileges, and the service manager. For the main thread. */
#pragma once

#include "core/config.h"

/* Logs what will keep UEs' packets from going anywhere, and how to mend it. */
void host_warn(const struct config *config);
bool host_forwards(const struct config_network *network, bool v4);
/* Capabilities belong to a thread, so call it before any other starts. */
void host_drop_privileges(const struct config *config, const char *config_path);
/* sd_notify(3), such as "READY=1". Without $NOTIFY_SOCKET it does nothing. */
void host_notify(const char *state);
