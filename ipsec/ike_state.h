/*
 * What the files of IKE share. Clauses are those of RFC 7296.
 *
 *   ike.c                     what is due, and reconnection
 *   ike_receive.c             finds a message's SA, opens it, and passes it to its exchange
 *   ike_sa.c, child_sa.c      the life of each kind of SA
 *   exchange_init.c           IKE_SA_INIT, with cookies and NAT detection
 *   exchange_auth.c           IKE_AUTH
 *   exchange_child.c          CREATE_CHILD_SA for a child SA, and the same payloads in IKE_AUTH
 *   exchange_rekey.c          CREATE_CHILD_SA for the IKE SA
 *   exchange_informational.c  deletions and liveness checks
 */
#pragma once

#include "core/rate_limit.h"
#include "ipsec/dh.h"
#include "ipsec/encrypted.h"
#include "ipsec/ike.h"
#include "ipsec/keys.h"
#include "ipsec/proposals.h"

enum {
    NONCE_SIZE = 32,
    MAX_COOKIE = 64,
};

/* How long what was deleted still takes packets that were on their way, or repeats its last answer. */
#define LINGER_TIME (5 * SECOND)
/* How long the peer has to delete what it replaced. */
#define REPLACED_TIME (30 * SECOND)

enum sa_state {
    SA_OPENING,   /* an IKE SA that we initiate */
    SA_HALF_OPEN, /* one that the peer initiates, before IKE_AUTH */
    SA_REFUSED,   /* one that failed there */
    SA_ESTABLISHED,
    SA_REPLACED, /* the peer is to delete it */
    SA_CLOSING,  /* we are */
    SA_CLOSED,
};

enum task {
    TASK_NONE,
    TASK_INIT,
    TASK_AUTH,
    TASK_CHILD,
    TASK_REKEY_IKE,
    TASK_DELETE_CHILDREN,
    TASK_DELETE_IKE,
    TASK_LIVENESS,
};

struct nonce {
    size_t length;
    uint8_t data[IKE_MAX_NONCE];
};

/* A message that is kept. */
struct copy {
    uint8_t *data;
    size_t length;
};

/* Ours. The window is one (2.3). */
struct request {
    enum task task;
    struct copy wire;
    unsigned retries;
    nanos timeout, due;

    struct dh *dh;
    uint64_t new_spi;
    uint32_t old_spi;            /* of the child SA to rekey, inbound */
    struct selectors offered[2]; /* ours, then the peer's */
    struct nonce nonce;
    /* 2.8.1: the peer rekeyed the same SA meanwhile. That exchange's lower nonce, and our SPI in it. */
    struct nonce rival_nonce;
    uint64_t rival_spi;
};

/* What both kinds of SA have. */
struct lifetime {
    enum sa_state state;
    nanos began, rekey_at, ends_at;
    unsigned setbacks; /* rekeys that were refused */
};

/* It lives in guarded memory. */
struct ike_sa {
    struct list_link link;
    struct ike *ike;
    struct lifetime life;
    enum ike_role role;
    uint64_t spis[2];
    struct suite suite;
    struct ike_keys keys;

    struct ike_path path;
    bool is_behind_nat, is_encapsulated;
    nanos heard_at, keepalive_at;

    uint32_t next_id, next_peer_id;
    uint64_t sealed; /* messages, for their IVs */
    struct request request;
    struct copy response; /* the last */
    unsigned delays;      /* requests for a new child SA that the peer has put off, in a row */

    /* Of IKE_SA_INIT, so not in an SA that a rekey made. By role. */
    struct copy init_messages[2];
    struct nonce nonces[2];
    struct copy cookie;
    unsigned restarts;
    bool has_explained; /* the failure of IKE_SA_INIT */
    uint64_t opened_serial, established_serial;
};

/* Its keys are with ESP alone. */
struct child_sa {
    struct list_link link;
    struct ike_sa *parent; /* NULL once it is closed */
    struct lifetime life;
    uint32_t spi_in, spi_out;
    struct suite suite;
    struct selectors local, peer;
    bool is_delete_sent;
};

/* It lives in guarded memory. */
struct ike {
    const struct config_tunnel *config;
    struct bytes psk;
    bool encapsulates;
    const struct ike_hooks *hooks;
    void *owner;

    struct list sas, children; /* the oldest first */
    uint64_t serial;           /* orders events that the clock may not tell apart */
    nanos now, next;
    bool has_acted;

    nanos up_since, connect_at, backoff;           /* NEVER while down, and while no attempt is planned */
    const struct algorithm *ike_group, *esp_group; /* those that the peer last wanted */
    uint8_t cookie_secret[32];
    struct rate_limit key_exchanges, refusals;

    struct ike_counters counters;
    struct error last_error;
};

/* One that was received. After IKE_SA_INIT, `payloads` are those within the Encrypted payload. */
struct ike_message {
    struct bytes wire;
    struct ike_path from;
    struct ike_header header;
    struct ike_payloads payloads;
};

static inline enum ike_role other_role(enum ike_role role)
{
    return role == IKE_INITIATOR ? IKE_RESPONDER : IKE_INITIATOR;
}

static inline struct bytes nonce_bytes(const struct nonce *nonce)
{
    return (struct bytes){nonce->data, nonce->length};
}

static inline struct bytes copy_bytes(struct copy copy)
{
    return (struct bytes){copy.data, copy.length};
}

/* ike.c */
PRINTF_LIKE(3) void ike_tell(struct ike *ike, enum ike_news news, const char *format, ...);
/* Tells of an error notification in words. `own` are the proposals that were made. */
void ike_explain(struct ike *ike, uint16_t error, const char *what, const struct proposals *own);
void ike_explain_mismatch(struct ike *ike, const char *what, struct bytes offered,
                          const struct proposals *own);
/* Starts an SA's life with some jitter (2.8.1), and ends it a little after its rekey is due. */
void lifetime_begin(struct ike *ike, struct lifetime *life, nanos rekey_interval);
/* After a refused rekey. `is_brief` if the cause should be gone in a moment. */
void lifetime_retry(struct ike *ike, struct lifetime *life, bool is_brief);

/* ike_sa.c */
void copy_set(struct copy *copy, struct bytes bytes);
struct nonce nonce_new(void);
struct nonce nonce_of(struct bytes bytes);
struct nonce nonce_lower(struct bytes a, struct bytes b);
/* 2.8.1: whether the exchange that made `seed` has a lower nonce than the request's rival. */
bool request_has_lost(const struct request *request, const struct key_seed *seed);
/* With a key pair in `group`, unless that is NULL. False if there can be none, which it tells. */
bool request_prepare(struct ike_sa *sa, const struct algorithm *group);
/* Forgets the request, which is answered or given up. */
void request_end(struct ike_sa *sa);

uint64_t ike_sa_new_spi(void);
/* This may free an old SA, but not `spared`. */
struct ike_sa *ike_sa_new(struct ike *ike, enum ike_role role, enum sa_state state,
                          const struct ike_sa *spared);
void ike_sa_free(struct ike_sa *sa);
struct ike_sa *ike_sa_find(const struct ike *ike, uint64_t own_spi);
unsigned ike_sa_count(const struct ike *ike, enum sa_state state);
void ike_sa_establish(struct ike_sa *sa);
/* Ends its child SAs, and enters SA_CLOSING, SA_CLOSED or SA_REFUSED. */
void ike_sa_close(struct ike_sa *sa, enum sa_state state);
void ike_sa_move(struct ike_sa *sa, struct ike_path path);
uint16_t ike_sa_esp_port(const struct ike_sa *sa);

void ike_sa_begin_request(struct ike_sa *sa, enum ike_exchange exchange, struct ike_writer *writer);
void ike_sa_send_request(struct ike_sa *sa, enum task task, struct ike_writer *writer);
void ike_sa_retransmit(struct ike_sa *sa);
void ike_sa_begin_response(struct ike_sa *sa, const struct ike_message *request, struct ike_writer *writer);
void ike_sa_send_response(struct ike_sa *sa, const struct ike_message *request, struct ike_writer *writer);
/* The nonce, and the public value unless `dh` is NULL. */
void ike_write_key_exchange(struct ike_writer *writer, const struct nonce *nonce, const struct dh *dh);
/* Our half, for the caller to free once it has used the secret in `seed`. If NULL, the error is written. */
struct dh *ike_answer_key_exchange(struct ike *ike, const struct ike_message *request,
                                   const struct algorithm *group, struct key_seed *seed,
                                   struct ike_writer *writer);
/* The group that an INVALID_KE_PAYLOAD names, if it is among `own`. */
const struct algorithm *ike_wanted_group(const struct ike_notify *error, const struct proposals *own);

/* child_sa.c */
uint32_t child_new_spi(const struct ike *ike);
struct child_sa *child_find(const struct ike *ike, uint32_t spi, bool is_inbound);
/* One like `model`, without keys. This may free an old one. */
struct child_sa *child_new(struct ike_sa *sa, const struct child_sa *model);
/* The same, with keys that go to ESP. `role` is ours in the exchange. */
struct child_sa *child_install(struct ike_sa *sa, const struct child_sa *model, const struct key_seed *seed,
                               enum ike_role role, bool is_confirmed);
/* Enters SA_REPLACED, SA_CLOSING or SA_CLOSED. In the last two, nothing more is sent on it. */
void child_retire(struct ike *ike, struct child_sa *child, enum sa_state state);
void child_free(struct ike *ike, struct child_sa *child);
void children_move(const struct ike_sa *from, struct ike_sa *to);
/* The newest that can send, or NULL. */
const struct child_sa *child_in_use(const struct ike *ike);

/* Each exchange: ask, answer the peer's request into `writer`, and take the answer to ours. */

void init_ask(struct ike *ike);
enum ipsec_drop init_answer(struct ike *ike, const struct ike_message *request);
enum ipsec_drop init_take(struct ike_sa *sa, const struct ike_message *response);
/* An error outside any SA (2.21.1). */
void init_refuse(struct ike *ike, const struct ike_message *request, enum ike_notify_type error,
                 struct bytes data);

void auth_ask(struct ike_sa *sa);
void auth_answer(struct ike_sa *sa, const struct ike_message *request, struct ike_writer *writer);
void auth_take(struct ike_sa *sa, const struct ike_message *response);

/* `old` is the child SA to rekey, or NULL. */
void child_ask(struct ike_sa *sa, struct child_sa *old);
void child_write_offer(struct ike_sa *sa, enum proposal_kind kind, const struct child_sa *old,
                       struct ike_writer *writer);
void child_answer(struct ike_sa *sa, const struct ike_message *request, struct ike_writer *writer);
void child_take(struct ike_sa *sa, const struct ike_message *response);

void rekey_ask(struct ike_sa *sa);
void rekey_answer(struct ike_sa *sa, const struct ike_message *request, struct ike_writer *writer);
void rekey_take(struct ike_sa *sa, const struct ike_message *response);
/* If the peer rekeyed it while we did too, makes that the successor: ours has come to nothing. */
bool rekey_yield(struct ike_sa *sa);

/* Whichever deletion is due. False if none is. */
bool informational_ask_deletion(struct ike_sa *sa);
void informational_ask_liveness(struct ike_sa *sa);
void informational_answer(struct ike_sa *sa, const struct ike_message *request, struct ike_writer *writer);
void informational_take(struct ike_sa *sa);
