/* The control plane's end of one association. While it waits, it answers whatever the UPF asks. */
#pragma once

#include "bench/child.h"
#include "bench/peers.h"
#include "bench/tunnel.h"
#include "pfcp/codec.h"

enum {
    SMF_MAX_WINDOW = 4096
};

/* Hears of a Session Report Request, and returns the UPF's SEID of that session, or 0 if there is none. */
typedef uint64_t smf_report_handler(void *context, const struct pfcp_message *report);

struct smf {
    const struct peers *peers;
    const struct child *child;    /* if it ends, so does the wait for it */
    int listener;                 /* on port 8805 */
    int requester;                /* -1 while requests leave from there too */
    struct tunnel_socket *tunnel; /* if set, all goes through it. It is closed with the rest. */
    struct pfcp_node_id node_id;
    uint32_t recovery_time, up_features, next_sequence;
    bool is_associated;
    bool is_unanswered; /* the last exchange failed for that reason and no other */
    unsigned retransmissions;
    smf_report_handler *on_report;
    void *report_context;
    struct arena arena;
    uint8_t datagram[UINT16_MAX];
};

/* Requests that have consecutive sequence numbers. */
struct smf_batch {
    uint32_t first_sequence;
    unsigned count;  /* smf_exchange() lowers it if the deadline comes first */
    unsigned window; /* how many may be under way */
    unsigned tries;  /* 0: the usual number */
    nanos deadline;  /* for starting a request; 0: none */
    /* Called again for a retransmission. The sequence number is filled in afterwards. */
    void (*write)(void *context, unsigned index, struct writer *request);
    void (*take)(void *context, unsigned index, const struct pfcp_message *response);
    void *context;
};

/* NULL on failure. */
struct smf *smf_open(const struct peers *peers, const struct child *child, struct error *error);
void smf_close(struct smf *smf);
/* From now on requests leave from a new port, so that none can pass for the repetition of an earlier one. */
bool smf_change_port(struct smf *smf, struct error *error);

/* The first of `count` sequence numbers that are not in use. */
uint32_t smf_take_sequences(struct smf *smf, unsigned count);
/* False if a request gets no answer. A refusal is an answer. */
bool smf_exchange(struct smf *smf, struct smf_batch *batch, struct error *error);
/* One request. The response's lists last until the next call. */
bool smf_ask(struct smf *smf, const struct pfcp_message *request, unsigned tries,
             struct pfcp_message *response, struct error *error);
/* Answers what has come, and does not wait. */
void smf_serve(struct smf *smf);

bool smf_heartbeat(struct smf *smf, struct error *error);
bool smf_associate(struct smf *smf, struct error *error);
/* Best effort, since not every UPF has the procedure. */
void smf_release(struct smf *smf);

static inline bool smf_cause_accepts(unsigned cause)
{
    return cause >= PFCP_ACCEPTED && cause < PFCP_REJECTED;
}

/* Such as "73 (rule creation/modification failure), PDR 2". */
struct error smf_cause_text(const struct pfcp_message *response);
