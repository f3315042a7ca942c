/* What the control planes of a capture asked of its UPFs, and how those answered. No I/O but the reading. */
#pragma once

#include "core/error.h"
#include "core/list.h"
#include "pfcp/codec.h"

enum {
    RECORDING_MAX_CONVERSATIONS = 1024,
    RECORDING_MAX_BYTES = 1 << 30, /* of PFCP and its bookkeeping */
};

struct recorded_request {
    struct list_link link;
    unsigned frame;
    struct pfcp_frame pfcp;
    bool is_cut_short;
    bool follows_restart; /* the recorded UPF had just lost its sessions */
    uint8_t cause;        /* of the recorded response; 0 for none. An answered heartbeat is accepted. */
    unsigned session;     /* from 1 within its conversation; 0 if the capture lacks the establishment */
};

/* One association: a Node ID and a UPF. */
struct conversation {
    struct address cp, up;
    bool has_node_id;
    struct pfcp_node_id node_id;
    bool has_recovery_time;
    uint32_t recovery_time; /* the first that the control plane told */
    struct list requests;   /* in order, each once */
    unsigned session_count;
};

struct recording {
    struct arena arena;
    struct conversation *conversations[RECORDING_MAX_CONVERSATIONS];
    unsigned conversation_count;
    unsigned repeats;    /* requests that were retransmitted, or captured twice */
    unsigned unreadable; /* datagrams on the port that are not PFCP as we know it */
    bool is_damaged;     /* the file has a fault, and this is what came before it */
    struct error damage;
};

/* `port` is the recorded PFCP port. False if there is nothing to replay. Free it even then. */
bool recording_read(struct recording *recording, const char *path, uint16_t port, struct error *error);
void recording_free(struct recording *recording);

/*
 * As pfcp_read_frame(), but it keeps a message of a wrong length: the recorded UPF may have put up with it.
 */
bool recording_next_frame(struct reader *datagram, struct pfcp_frame *frame);
