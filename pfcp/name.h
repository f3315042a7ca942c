/* The names that PFCP carries: Node IDs, Network Instances, DNNs and subscriber identities. */
#pragma once

#include "pfcp/ie.h"

/* Printable ASCII, whatever the peer sent. Returned by value. */
struct pfcp_text {
    char text[512];
};

/* From DNS labels, which the specification asks for, or from the plain text that many peers send. */
struct pfcp_text pfcp_name_text(struct bytes name);
struct pfcp_text pfcp_node_id_text(const struct pfcp_node_id *id);

struct pfcp_node_id pfcp_node_id_of_address(struct address address);
/* `name` is a valid domain name, with dots. */
struct pfcp_node_id pfcp_node_id_of_name(const char *name);

enum {
    PFCP_IMSI_SIZE = 16
};

/* The digits of the IMSI in a User ID (8.2.101), or none. */
void pfcp_user_imsi(struct bytes user_id, char imsi[PFCP_IMSI_SIZE]);
