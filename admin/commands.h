/*
 * The commands of ringwayctl. Each runs on its client's thread, and reaches the actors through actor_call().
 */
#pragma once

#include <stdio.h>

#include "admin/operation.h"

/* One command in hand. */
struct call {
    struct operation *operation;
    struct node *node; /* NULL on a standby, and for the commands that work there */
    struct redundancy *redundancy;
    const char *command;    /* its own words */
    struct bytes arguments; /* what follows them */
    bool json;
    unsigned columns, rows; /* of the client's terminal, or 0 */
    int fd;
    FILE *out;      /* NULL when the daemon asks itself, */
    json_t *answer; /* which is then answered here */
    FILE *capture;  /* NULL unless the client wants pcapng */
    struct error error;
};

/* False sets the call's error. */
typedef bool command_handler(struct call *call);

struct command {
    const char *words;     /* NULL ends the table */
    const char *arguments; /* one word for each. Those in brackets may be left out, and "..." is any more. */
    const char *help;
    command_handler *run;
    bool captures; /* it can write pcapng */
};

extern const struct command command_table[];

bool commands_run(struct call *call, struct bytes line);
bool commands_need_node(struct bytes line);
/* The JSON of a command that prints only through render.h, whatever `clear stats` did. NULL if it fails.
 * The caller keeps the node from going away. */
json_t *commands_ask(struct operation *operation, const char *line);

bool call_has_arguments(const struct call *call);
/* Takes the next argument, if it is `word`. */
bool call_take_word(struct call *call, const char *word);
/* The same for --terminal=COLUMNSxROWS. */
void call_take_terminal(struct call *call);
/* Always false. It names the nearest of `words`, which ends with NULL. */
bool call_refuse_word(struct call *call, struct bytes word, const char *const *words);

/* server.c */
/* Tells the client that Ctrl-C is to end the command, and not to cut it off. */
void call_go_live(struct call *call);
/*
 * Sends all output, and waits for `fd`, which may be -1, or the timeout. False if the client wants no more.
 */
bool call_wait(struct call *call, int fd, nanos timeout);
/* A line for the client's standard error. */
PRINTF_LIKE(2) void call_remark(struct call *call, const char *format, ...);

/* help.c. The first is always false. */
bool help_refuse(struct call *call, struct bytes line);
bool help_complete(struct call *call, struct bytes line);

/* clear.c. Leaves in a row of counters what they have gained since `clear stats`. */
void clear_take_off_baseline(struct call *call, json_t *row);

/* ipsec.c. `drops` is by enum drop_reason. */
void add_ipsec_drops(struct call *call, uint64_t *drops);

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

command_handler show_sessions, show_session;                                      /* sessions.c, session.c */
command_handler show_peers, show_paths, drain, resume;                            /* peers.c */
command_handler show_drops, show_stats;                                           /* counters.c */
command_handler show_roaming, show_services, show_qos;                            /* roaming.c */
command_handler show_intercepts;                                                  /* intercepts.c */
command_handler show_xdp;                                                         /* xdp.c */
command_handler show_policy, reload_policy;                                       /* policy.c */
command_handler show_charging;                                                    /* charging.c */
command_handler show_bfd, show_bfd_discards, enable_bfd, disable_bfd, set_bfd;    /* bfd.c */
command_handler show_ipsec, show_ipsec_drops, rekey_ipsec;                        /* ipsec.c */
command_handler show_load;                                                        /* load.c */
command_handler show_redundancy, promote, demote;                                 /* redundancy.c */
command_handler show_status, show_workers, show_threads, show_log, set_log_level; /* status.c */
command_handler show_config, reload;                                              /* config.c */
command_handler show_networks;                                                    /* networks.c */
command_handler show_alarms, show_events, clear_alarms;                           /* alarms.c */
command_handler clear_sessions, clear_stats;                                      /* clear.c */
command_handler monitor_subscriber, monitor_protocol;                             /* monitor.c */
command_handler explain, show_top, help; /* explain.c, top.c, help.c */
