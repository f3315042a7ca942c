/* The rules that a session has, by the requests that the UPF accepted. They point into those requests. */
#pragma once

#include "pfcp/message.h"

enum {
    RULEBOOK_MAX_RULES = 4096 /* of each kind */
};

/* Zeroed, it is empty. */
struct rulebook {
    ARRAY(struct pfcp_pdr) pdrs;
    ARRAY(struct pfcp_far) fars;
    ARRAY(struct pfcp_qer) qers;
    ARRAY(struct pfcp_urr) urrs;
    ARRAY(struct pfcp_pdi) endpoints;
};

/* The response tells what the UPF chose, and need not last. False if there is no room. */
bool rulebook_apply(struct rulebook *book, const struct pfcp_message *request,
                    const struct pfcp_message *response);
void rulebook_free(struct rulebook *book);

/* NULL if there is none. */
const struct pfcp_far *rulebook_far(const struct rulebook *book, uint32_t id);
const struct pfcp_qer *rulebook_qer(const struct rulebook *book, uint32_t id);
const struct pfcp_urr *rulebook_urr(const struct rulebook *book, uint32_t id);
/* With what its Traffic Endpoint adds. */
struct pfcp_pdi rulebook_pdi(const struct rulebook *book, const struct pfcp_pdr *pdr);
