/* /metrics, /healthz and /readyz. One thread serves all clients without waiting for any. */
#pragma once

#include "admin/operation.h"

struct http;

/* Makes the socket. Clients wait until http_start(). */
struct http *http_open(struct endpoint local, struct error *error);

/* These take NULL too. */
bool http_start(struct http *http, struct operation *operation, struct error *error);
/* Keeps the node's UEs from the socket. */
bool http_guard(struct http *http, const struct node *node, struct error *error);
void http_close(struct http *http);
