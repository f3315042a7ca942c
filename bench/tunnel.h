/* The control plane's end of an IPsec tunnel between the lab's two hosts. It is Ringway's own IKE and ESP. */
#pragma once

#include "core/address.h"
#include "core/error.h"

struct tunnel_socket;

/* Makes a key in `directory`, and adds the UPF's end to its configuration. */
bool tunnel_configure_upf(FILE *config, const char *directory, const char *esp, struct error *error);
/* After that. Returns once the tunnel is up, or NULL. */
struct tunnel_socket *tunnel_open(const char *directory, const char *esp, struct error *error);
void tunnel_close(struct tunnel_socket *tunnel);

/* It stands in for the socket on the PFCP port. These are as in peers.h. */
int tunnel_fd(const struct tunnel_socket *tunnel);
void tunnel_send(struct tunnel_socket *tunnel, struct endpoint to, struct bytes datagram);
bool tunnel_receive(struct tunnel_socket *tunnel, struct writer *datagram, struct endpoint *from);
