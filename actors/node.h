/* One Ringway: its devices and sockets, what its actors share, and the actors themselves. */
#pragma once

#include "actors/actor.h"
#include "net/tun.h"
#include "pfcp/ie.h"

enum {
    FAMILIES = 2, /* IPv4, then IPv6 */
    NODE_MAX_ACTORS = CONFIG_MAX_WORKERS + 6 + CONFIG_MAX_TUNNELS,
};

/* Set up before any thread starts. From then on only what is atomic or has a lock changes. */
struct node {
    const struct config *config;
    enum config_io io;
    uint32_t recovery_time;
    struct pfcp_node_id id;

    struct tun *tuns[CONFIG_MAX_NETWORKS];
    struct xdp *xdp;                                                 /* NULL for none */
    int pfcp_fds[FAMILIES];                                          /* -1 for none */
    int gtpu_fds[CONFIG_MAX_SERVICES][FAMILIES][CONFIG_MAX_WORKERS]; /* likewise */

    struct headroom *headroom;
    struct directory *directory;
    struct pools *pools;
    struct shared_meters *meters;
    struct alarms *alarms;
    _Atomic uint32_t monitored_sessions; /* whose control plane has asked for a trace */
    _Atomic uint32_t trace_orders;       /* how often one has asked */
    struct redundancy *redundancy;
    _Atomic uint64_t last_number; /* of a stored entry */
    /* Of each manager's usage records: how many the control thread has taken. */
    _Atomic uint64_t records_taken[CONFIG_MAX_WORKERS];
    _Atomic bool is_filing_behind; /* the recorder works, and has more than a batch waiting */

    struct actor *actors[NODE_MAX_ACTORS]; /* by lane: the managers, and then those below */
    _Atomic unsigned sa_actors;            /* a reload may add some, and none ever goes */
    pthread_mutex_t outside_lane_lock;
};

static inline unsigned node_control_lane(const struct node *node)
{
    return node->config->workers;
}

static inline unsigned node_recorder_lane(const struct node *node)
{
    return node->config->workers + 1;
}

static inline unsigned node_monitor_lane(const struct node *node)
{
    return node->config->workers + 2;
}

static inline unsigned node_keeper_lane(const struct node *node)
{
    return node->config->workers + 3;
}

static inline unsigned node_compiler_lane(const struct node *node)
{
    return node->config->workers + 4;
}

/* It runs from the first tunnel on. The SA actors come after it, and talk to no other. */
static inline unsigned node_gateway_lane(const struct node *node)
{
    return node->config->workers + 5;
}

static inline unsigned node_sa_lane(const struct node *node, unsigned tunnel)
{
    return node_gateway_lane(node) + 1 + tunnel;
}

static inline unsigned node_actor_count(const struct node *node)
{
    return node_sa_lane(node, node->sa_actors);
}

/* The low octet of a SEID of ours is the manager that made it, perhaps at a time when there were more. */
static inline unsigned node_worker_of(const struct node *node, uint64_t seid)
{
    return (uint8_t)seid % node->config->workers;
}

static inline uint64_t node_next_number(struct node *node)
{
    return ++node->last_number;
}

static inline unsigned family_of(struct address address)
{
    return address_is_v4(address) ? 0 : 1;
}

static inline struct address address_in_family(const struct address_pair *pair, unsigned family)
{
    return family == 0 ? pair->v4 : pair->v6;
}

/* Opens everything, and starts no thread. `config` must outlive it. */
struct node *node_new(const struct config *config, struct error *error);
bool node_start(struct node *node, struct error *error);
/* Stores every session, or with no `state` ends each and writes down its usage. Then stops the threads. */
void node_stop(struct node *node);
void node_free(struct node *node);
/* The interfaces are asked, since ip_nonlocal_bind may let a socket have any address. */
bool node_host_has(struct address address);
/* Nothing that a UE sent may reach the socket, however it is wrapped or split. */
bool node_guard_socket(const struct node *node, int fd, struct error *error);
