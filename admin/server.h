/* The admin socket. Each client has a thread of its own, so a slow one holds up nothing but itself. */
#pragma once

#include "admin/operation.h"

struct admin;

/* Makes the socket, for its owner and group only. Clients wait until admin_start(). */
struct admin *admin_open(const char *path, struct error *error);
bool admin_start(struct admin *admin, struct operation *operation, struct error *error);
/* NULL cuts off the clients that are using the node, whose actors must still run. */
void admin_set_node(struct admin *admin, struct node *node);
/* Cuts off its clients, and removes the socket. */
void admin_close(struct admin *admin);
