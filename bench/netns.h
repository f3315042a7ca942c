/*
 * Network namespaces that have no name. Each is a descriptor, and the kernel removes it with all its
 * devices when the last descriptor and process have gone, however this program ends.
 */
#pragma once

#include "core/error.h"

/* The namespace that the caller is in, or -1. */
int netns_current(struct error *error);
/* Makes a namespace and moves the caller into it. -1 on failure. */
int netns_create(struct error *error);
/* Sockets and devices stay in the namespace where they were made. */
bool netns_enter(int netns, struct error *error);

/* Writes a setting of the caller's namespace. `path` is below /proc/sys/net. */
bool netns_set_sysctl(const char *path, const char *value, struct error *error);
/* The same, below /sys/class/net. */
bool netns_set_sysfs(const char *path, const char *value, struct error *error);
