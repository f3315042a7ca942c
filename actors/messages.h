/* What actors send to each other. Each is one block from message_new(), which its receiver frees. */
#pragma once

#include "core/config.h"
#include "core/mailbox.h"
#include "pfcp/codec.h"
#include "session/packet.h"

enum message_type {
    MESSAGE_CALL,  /* actor_call() */
    MESSAGE_PROBE, /* from the watchdog, and straight back */
    /* To a session manager. */
    MESSAGE_PACKET,
    MESSAGE_SESSION_REQUEST,
    MESSAGE_REPORT_ANSWER,
    MESSAGE_SWEEP,
    MESSAGE_STATS_QUERY, /* to each in turn, and back: see staros.h */
    MESSAGE_POLICY,      /* and back, as a receipt */
    /* To the control thread. */
    MESSAGE_SESSION_NEWS,
    MESSAGE_REPORT,
    MESSAGE_SWEPT,
    MESSAGE_PATH_USE,
    MESSAGE_ECHO_RESPONSE,
    MESSAGE_ROUTE,
    MESSAGE_ENTRIES,
    /* To the keeper, and back. */
    MESSAGE_COMMIT,
    /* To and from the IPsec gateway: see ipsec.h. */
    MESSAGE_DATAGRAM,
    MESSAGE_IKE,
    MESSAGE_ESP_ORDER,
    MESSAGE_ESP_REPORT,
    /* To the compiler, and back. */
    MESSAGE_COMPILE,
    /* To the recorder, and back. */
    MESSAGE_FILINGS,
};

enum {
    /* An association is known by its slot, which is reused only once its last session is gone. */
    MAX_ASSOCIATIONS = CONFIG_MAX_PEERS,
    MAX_SWEEP_TERMS = 32,
};

struct association_set {
    uint64_t bits[MAX_ASSOCIATIONS / 64];
};

static inline bool association_set_has(const struct association_set *set, unsigned slot)
{
    return set->bits[slot / 64] >> slot % 64 & 1;
}

/* How to address the control plane about one session. */
struct session_address {
    uint64_t seid, cp_seid;
    struct address cp_address; /* of its F-SEID, or none */
    uint8_t association;
};

/* Whose usage it is. */
struct payer {
    struct session_address session;
    struct address_pair ue;
    char imsi[PFCP_IMSI_SIZE];
    char dnn[CONFIG_NAME_SIZE];
};

/* One that came to a manager that does not own its session. */
struct packet_message {
    struct message header;
    struct entry entry;
    uint8_t hops;
    struct endpoint from;
    size_t length;
    uint8_t wire[];
};

struct session_request_message {
    struct message header;
    struct transaction *transaction; /* the demux's, to come back with the answer */
    struct address from;
    struct association_set askers;     /* the associations that may have sent it */
    struct association_set neighbours; /* all those at its address, whatever their port */
    uint8_t association;               /* of an establishment */
    uint8_t refusal;                   /* a cause, if the change could not be stored */
    struct pfcp_frame frame;           /* it points into `wire` */
    uint8_t wire[];
};

/* What came of a Session Report Request. With no `length`, there was no answer. */
struct report_answer_message {
    struct message header;
    bool is_staros;
    uint64_t seid;
    size_t length;
    uint8_t wire[];
};

/* Ends an association's sessions: all, or those in one of `sets`, or those at none of `spared`. */
struct sweep_message {
    struct message header;
    uint8_t association;
    enum counter reason;
    uint32_t next_slot; /* the manager's */
    unsigned set_count, spared_count;
    struct pfcp_fq_csid sets[MAX_SWEEP_TERMS];
    struct address_pair spared[MAX_SWEEP_TERMS];
};

struct policy_message {
    struct message header;
    struct policy *policy; /* held for the manager */
};

/* The answer to a request, usage, a session's end, or several of these. With none, it only carries the
 * totals. */
struct session_news_message {
    struct message header;
    uint8_t worker;
    bool has_session; /* `payer.session` is set; the rest of `payer` is, where there is usage or an end */
    bool has_ended;
    enum counter end_reason;
    struct payer payer;
    struct list records;
    struct list entries; /* struct store_entry, to be stored together with the rest */
    /* The manager's, with `records` no longer running. */
    struct volume counted, running;

    struct transaction *transaction; /* NULL if nothing was asked */
    uint8_t cause;
    size_t length; /* the response, without its usage. That of an accepted deletion is the reconciler's to
                      write. */
    uint8_t response[];
};

struct entries_message {
    struct message header;
    struct list entries; /* struct store_entry */
    bool is_last;        /* its manager has stopped */
};

/* An encoded Session Report Request that carries no usage. */
struct report_message {
    struct message header;
    struct session_address session;
    bool is_downlink_data;
    size_t length;
    uint8_t wire[];
};

/* A GTP-U path. It has no padding. */
struct path_key {
    struct address peer;
    uint32_t service;
};

struct path_use_message {
    struct message header;
    struct path_key path;
    uint8_t association;
    bool begins; /* one more tunnel, or one fewer */
};

struct echo_response_message {
    struct message header;
    struct path_key path;
    uint16_t sequence;
};

/* The prefix was claimed or released. The directory says which holds now. */
struct route_message {
    struct message header;
    struct prefix prefix;
    uint8_t network;
};

struct probe_message {
    struct message header;
    unsigned lane; /* that it was sent to */
};

struct filings_message {
    struct message header;
    struct list filings; /* struct filing. On the way back, those that could not be written. */
    bool is_last_chance; /* what the file does not take goes to the log */
    struct list written;
    struct error error;
};
