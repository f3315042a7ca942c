/*
 * A control plane on a perfect network, for the tests of limits. It answers every request of the node, and
 * adds up the usage that it is told of. Subscriber N has the TEID N, and the Nth address after 10.45.0.0.
 */
#pragma once

#include "actors/control.h"
#include "actors/manager.h"
#include "tests/sim/world.h"
#include "tests/sim/world_memory.h"
#include "tests/support/check.h"

enum {
    UP = 1, /* the IDs of the usual PDRs and FARs */
    DOWN = 2,
    PACKET_SIZE = 100,
};

#define LIST(type, ...) PFCP_ARE(((type[]){__VA_ARGS__}), COUNT_OF(((type[]){__VA_ARGS__})))
/* The members of a request. Each gives its cause, or 0 for no answer. */
#define ASK(...) ask(&(struct pfcp_message){__VA_ARGS__})
#define MODIFY(session, ...) \
    ASK(.header = {.type = PFCP_MODIFICATION_REQUEST, .seid = (session)}, __VA_ARGS__)
#define DELETE(session) ASK(.header = {.type = PFCP_DELETION_REQUEST, .seid = (session)})

extern struct client {
    struct config config;
    struct node *node;
    unsigned causes[UINT8_MAX + 1]; /* how many answers had each */
    uint8_t cause;                  /* of the last answer */
    uint64_t seid;                  /* of the last session that was established */
    unsigned reports, packets;
    uint64_t reported_bytes, recorded_bytes;
    uint32_t teid; /* of the last downlink packet */
} client;

/*
 * Starts a node, and associates. `keys` are more of the configuration's. With `state`, it stores in memory.
 */
void client_start(const char *keys);
/* Also fails the test if anything has leaked. */
void client_stop(void);
/* For a node with `state`: stops it, and makes another. False if that cannot be restored, and is gone too. */
void client_pause(void);
bool client_resume(void);

struct control *control_thread(void);
struct manager *worker(unsigned lane);
void pass(nanos span);

/* It waits at the node until the world settles. */
void post(struct pfcp_message *request);
uint8_t ask(struct pfcp_message *request);

struct address ue_address(unsigned subscriber);
struct pfcp_far far_to_gnb(uint32_t id, unsigned gnb, uint32_t teid);
/* Two PDRs, two FARs, a shared QER, and URR 1, which reports after `threshold` bytes. It lasts until the
 * next. */
struct pfcp_message *establishment(unsigned subscriber, uint64_t threshold);
/* Returns the SEID. */
uint64_t attach(unsigned subscriber, uint64_t threshold);
void send_packet(unsigned subscriber, enum direction way);
bool passes(unsigned subscriber, enum direction way);

/* failing.c: the Nth allocation from now on fails, in any library. The client's own do not count. */
void fail_allocation(unsigned nth);
/* Ends that, and says whether it came to the Nth. */
bool allocation_has_failed(void);
extern unsigned allocations_exempt;
