/*
 * A whole node in tests/sim/world.h, with control planes and peers that a script plays. Everything that
 * leaves it is checked. There is one at a time.
 */
#pragma once

#include "core/store.h"
#include "pfcp/message.h"
#include "tests/fuzz/fuzz.h"
#include "tests/sim/world.h"

enum node_step {
    STEP_REQUEST,  /* PFCP. The argument is FROM_..., and SESSION() for the SEID to go in its header. */
    STEP_RESPONSE, /* to the node's last request, whose sequence number it gets */
    STEP_UPLINK,   /* an IP packet. The argument is a TEID up to 3, or CHOSEN(), and the other flags below. */
    STEP_TUNNEL,   /* a GTP-U datagram */
    STEP_DOWNLINK, /* an IP packet. The argument is its data network. */
    STEP_WAIT,     /* the square of the argument, in hundredths of a second */
    STEP_MOOD,
    STEP_COMMAND, /* the argument is of enum command_option */
    STEP_RESTART, /* of a node that stores its state. With an argument, it is killed. */
    NODE_STEPS
};

enum {
    FROM_SMF,
    FROM_SECOND_SMF,
    FROM_STAROS,
    FROM_IPV6,
    AS_IT_IS = 0x80, /* with its own sequence number and SEID, so that it can be a repetition */

    ON_N9 = 0x08,
    WITH_QFI = 0x10,
    OVER_IPV6 = 0x20,
};

#define SESSION(index) ((index) << 2)
#define CHOSEN(index) (4 + (index))

enum node_mood {
    MOOD_HASTY = 1 << 0, /* steps do not wait for each other */
    MOOD_NO_HEARTBEATS = 1 << 1,
    MOOD_NO_REPORTS = 1 << 2, /* are answered */
    MOOD_NO_ECHOES = 1 << 3,
    MOOD_FULL_DISK = 1 << 4,
};

enum node_setting {
    SETTING_STORES = 1 << 0,
    SETTING_CONVERGED = 1 << 1,
    NODE_SETTINGS = 4
};

enum command_option {
    COMMAND_JSON = 1 << 0,
    COMMAND_PCAPNG = 1 << 1,
    COMMAND_TERMINAL = 1 << 2,
    COMMAND_COMPLETE = 1 << 3,
};

/* node.c */
void node_prepare(void);
/* With two associations. */
void node_open(unsigned setting);
/* From what a store might hold, in any order. False, with nothing to close, if it is refused. */
bool node_open_stored(struct list *entries);
void node_take(struct step step);
/* Ends every session, and checks that nothing is left of them. */
void node_close(void);
void node_mutate_step(struct writer *data, unsigned kind);
/* The store's entries. */
const struct list *node_stored(void);

/* outside.c: what leaves the node, and what answers it. */
struct outside {
    unsigned mood;
    struct error refusal; /* the first */
    uint64_t packets_out; /* users' */
    uint64_t other_packets_in;
    uint64_t seids[8];
    uint32_t teids[4]; /* that the node chose */
    unsigned seid_count, teid_count;
    struct {
        struct endpoint from, to;
        struct pfcp_header header;
    } asked;
};

extern struct outside outside;
extern const struct world_hooks outside_hooks;
/* From now on, the log is checked, and shown only with RINGWAY_FUZZ_LOG. */
void outside_prepare(void);
void outside_send_pfcp(unsigned peer, struct bytes message);

/* admin.c. The first is for a node that has begun, and the second for one that has been freed. */
void commands_open(struct node *node);
void commands_close(void);
/* False if it may have changed the node. */
bool commands_take(struct bytes line, unsigned options);

/* stories.c. Hands over the steps of one. False past the last. */
bool story_tell(unsigned index, void (*take)(struct step step));
/* Each kind of packet that the stories' sessions have. */
void story_play_traffic(void);
