/*
 * One session with no daemon around it, and a clock that the test moves. Its UE is 10.45.0.2, and the usual
 * PDRs and FARs have the IDs UP and DOWN. It lasts as long as the test's process.
 */
#pragma once

#include "session/change.h"
#include "session/packet.h"
#include "session/policy.h"
#include "tests/support/check.h"

enum {
    UP = 1,
    DOWN = 2
};

#define UE "10.45.0.2"
#define SERVER "198.51.100.2"

/* For a PFCP_MANY(): `.urr_ids = LIST(uint32_t, 1, 2)`. */
#define LIST(type, ...) PFCP_ARE(((type[]){__VA_ARGS__}), COUNT_OF(((type[]){__VA_ARGS__})))
#define IDS(...) LIST(uint32_t, __VA_ARGS__)
#define NAMES(...) LIST(struct bytes, __VA_ARGS__)
#define TEXT(text) bytes_of_text(text)
#define TOTAL(bytes) PFCP_IS({1 << PFCP_TOTAL_BYTES, {bytes}})
/* The members of a Session Modification Request. It gives the cause. */
#define MODIFY(...) request(&(struct pfcp_message){__VA_ARGS__})
#define EXPECT_REPORTS(expected) REQUIRE(strcmp(reports(), expected) == 0, "They are \"%s\".", last_reports)

extern struct config config;
extern struct session_context context;
extern struct session session;
extern const char *last_reports;

/* A suite's `init`: the usual session, with no URR, and an empty policy. */
void subscriber_attach(void);
/* As a reload: the session takes it on. */
void use_policy(const char *text);
uint8_t request(const struct pfcp_message *message);
/* Creates the URR, and has both usual PDRs name it, after those that earlier calls gave them. */
void add_urr(struct pfcp_urr urr);
struct pfcp_pdi pdi_of(enum direction way);

/* Moves the clock on, and wakes the session exactly when it asks to be. */
void pass(nanos span);

struct segment {
    const char *remote; /* SERVER by default */
    uint16_t port, ue_port;
    bool is_udp;
    uint8_t flags;
    uint32_t sequence, acknowledgment;
    struct bytes data;
};

struct verdict carry(enum direction way, struct segment segment);
/* A UDP packet of so many octets in all. True if it is forwarded. */
bool passes(enum direction way, size_t length);

/*
 * Takes the reports so far, as "URR#SEQN TRIGGERS UP/DOWN SECONDSs INFORMATION APPLICATION", parted by "; ".
 * What a report does not have is left out, and "p" stands before a predefined URR.
 */
const char *reports(void);
