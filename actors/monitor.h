/*
 * The BFD monitor. It has a thread of its own, so that load never fakes a failure, and that thread is started
 * only if there is a session. Only that thread touches what is below.
 *
 *   monitor.c          its sessions, and their changes of state
 *   monitor_sockets.c  their sockets, and which session a packet is for
 *   monitor_reload.c   a new list of sessions
 *   watchdog.c         whether the other actors make progress
 */
#pragma once

#include "actors/node.h"
#include "actors/watchdog.h"
#include "bfd/session.h"
#include "core/rate_limit.h"
#include "core/table.h"

enum {
    MONITOR_LONG_ROUND = 256 /* packets. After so many, more may be waiting. */
};

/* Where packets arrive. It has no padding. */
struct listener_key {
    struct address local;
    char interface[sizeof((struct config_bfd *)0)->interface];
    uint32_t port;
};

/* Likewise. */
struct neighbor_key {
    struct listener_key listener;
    struct address peer;
};

/* A session, with its sockets and its history. */
struct neighbor {
    struct bfd_session session;
    struct timer timer;
    struct listener *listener;
    int sender;
    uint16_t source_port;
    struct neighbor_key key;
    struct list_link link;
    struct table_link by_key, by_discriminator;
    nanos leaves_at; /* 0 unless it is being removed */
    uint8_t reload_mark;
    bool is_protected; /* by IPsec. It holds while a reload is on trial, and while the session leaves. */

    enum bfd_state reported;
    nanos changed_at; /* wall */
    const char *reason;
    uint64_t ups, downs, sent, send_failures, verdicts[BFD_VERDICTS];
    enum bfd_verdict last_discard;
};

struct monitor {
    struct actor actor;
    struct list neighbors;
    struct table by_key, by_discriminator, listeners;
    struct loop_source any_listener; /* an epoll set, so that listeners can come and go */
    unsigned round_packets, next_port;
    struct watchdog watchdog;
    bool is_held;
    struct rate_limit log_limit;
    uint64_t verdicts[BFD_VERDICTS];
};

static inline struct monitor *monitor_of(struct actor *actor)
{
    return CONTAINER_OF(actor, struct monitor, actor);
}

/* monitor.c */
bool monitor_make(struct node *node, struct error *error);
/* Each keeps a copy of `config`. A change leaves the addresses, the interface and `multihop` as they are. */
bool monitor_add(struct monitor *monitor, const struct config_bfd *config, struct error *error);
void monitor_change(struct monitor *monitor, struct neighbor *neighbor, const struct config_bfd *config);
/* It says AdminDown, and is freed once the peer has heard that, or soon anyway. */
void monitor_remove(struct monitor *monitor, struct neighbor *neighbor);
void monitor_enable(struct monitor *monitor, struct neighbor *neighbor, bool enabled);
/* Takes all sessions down as failed, or lets them come up again. */
void monitor_hold(struct monitor *monitor, bool held);
/* After anything that touched the session: sends what is due, reports a change, and sets its timer. */
void monitor_attend(struct monitor *monitor, struct neighbor *neighbor);
/* Removes every session. Call it until it says that they are gone. */
bool monitor_wind_down(struct monitor *monitor);

/* monitor_reload.c, for a thread that is not an actor. The first adds the new sessions. The second follows in
 * any case: it changes and removes the others, or takes the new ones back. */
bool monitor_prepare_reload(struct node *node, const struct config *config, struct error *error);
void monitor_finish_reload(struct node *node, const struct config *config, bool commits);

/* monitor_sockets.c */
bool monitor_open_listeners(struct monitor *monitor, struct error *error);
struct neighbor_key neighbor_key_of(const struct config_bfd *config);
bool monitor_open_sockets(struct monitor *monitor, struct neighbor *neighbor, struct error *error);
void monitor_close_sockets(struct monitor *monitor, struct neighbor *neighbor);
void monitor_read(struct monitor *monitor, struct listener *listener);
/* A MESSAGE_DATAGRAM from the IPsec gateway. */
void monitor_take_decrypted(struct monitor *monitor, const struct message *message);
void monitor_send(struct monitor *monitor, struct neighbor *neighbor, struct bytes packet);
