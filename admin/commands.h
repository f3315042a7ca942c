/* The commands of ringwayctl. Each runs on its client's thread, and reaches the actors through actor_call().
 */
#pragma once

#include <stdio.h>

#include "actors/node.h"

/* One command in hand. */
struct call {
    struct node *node; /* NULL on a standby, and for the commands that work there */
    struct redundancy *redundancy;
    struct bytes arguments; /* what follows the command's own words */
    bool json;
    FILE *out;
    struct error error;
};

/* False sets the call's error. */
typedef bool command_handler(struct call *call);

bool commands_need_node(struct bytes line);
bool commands_run(struct call *call, struct bytes line);

/* An argument, as it may stand in an error. */
struct quoted {
    char text[80];
};

struct quoted call_quote(struct bytes argument);

static inline void call_control(struct call *call, void (*function)(struct actor *actor, void *argument),
                                void *argument)
{
    actor_call(call->node->actors[node_control_lane(call->node)], function, argument);
}

static inline void call_managers(struct call *call, void (*function)(struct actor *actor, void *argument),
                                 void *argument)
{
    for (unsigned worker = 0; worker < call->node->config->workers; worker++)
        actor_call(call->node->actors[worker], function, argument);
}

command_handler show_sessions, show_session;                                   /* sessions.c, session.c */
command_handler show_peers, show_paths, drain, resume;                         /* peers.c */
command_handler show_drops, show_stats;                                        /* counters.c */
command_handler show_roaming, show_services, show_qos;                         /* roaming.c */
command_handler show_intercepts;                                               /* intercepts.c */
command_handler show_xdp;                                                      /* xdp.c */
command_handler show_policy, reload_policy;                                    /* policy.c */
command_handler show_charging;                                                 /* charging.c */
command_handler show_bfd, show_bfd_discards, enable_bfd, disable_bfd, set_bfd; /* bfd.c */
command_handler show_ipsec, show_ipsec_drops, rekey_ipsec;                     /* ipsec.c */
command_handler show_load;                                                     /* load.c */

/* ipsec.c. `drops` is by enum drop_reason. */
void add_ipsec_drops(struct call *call, uint64_t *drops);
command_handler show_redundancy, promote, demote; /* redundancy.c */
