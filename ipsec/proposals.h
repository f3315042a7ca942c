/* The body of an SA payload (RFC 7296 3.3), and the choice among its proposals (2.7). */
#pragma once

#include "ipsec/cipher.h"
#include "ipsec/payloads.h"

/* What is being negotiated. */
enum proposal_kind {
    PROPOSE_FIRST_IKE, /* the SPI is in the header */
    PROPOSE_NEXT_IKE,
    PROPOSE_FIRST_ESP, /* IKE_AUTH has no key exchange, so groups do not count */
    PROPOSE_NEXT_ESP,
};

struct choice {
    struct suite suite;
    unsigned nones; /* a bit for each type of transform that was offered as NONE */
    uint8_t number;
    uint64_t spi;
};

struct proposals_text {
    char text[200];
};

bool proposals_are_well_formed(struct bytes body);
/*
 * The first of `own` that one in `body` matches. `group` is that of the key exchange at hand, which is
 * preferred. With `is_answer`, the body must be a single choice.
 */
bool proposals_choose(const struct proposals *own, enum proposal_kind kind, struct bytes body, uint16_t group,
                      bool is_answer, struct choice *choice);
/* The group of that number, if one of `own` has it. */
const struct algorithm *proposals_group(const struct proposals *own, uint16_t id);

void proposals_write(struct writer *out, const struct proposals *own, enum proposal_kind kind, uint64_t spi);
void proposals_write_choice(struct writer *out, const struct choice *choice, enum proposal_kind kind,
                            uint64_t spi);

/* For the user, in the configuration's words. A long list is cut short. */
struct proposals_text proposals_text(const struct proposals *own);
struct proposals_text proposals_wire_text(struct bytes body);
