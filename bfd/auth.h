/* Keyed and meticulous keyed SHA-1 (RFC 5880 4.4 and 6.7.4), for the thread that owns the session. */
#pragma once

#include "bfd/packet.h"
#include "core/config_bfd.h"

/* The sequence numbers of one session. */
struct bfd_auth {
    uint32_t next_sent;     /* bfd.XmitAuthSeq: start it at random */
    uint32_t last_received; /* bfd.RcvAuthSeq */
    bool is_known;          /* bfd.AuthSeqKnown */
};

/* What bfd_auth_sign() will add. */
size_t bfd_auth_length(const struct config_bfd_auth *config);
/* Appends the section to `writer`, which holds a header and nothing else. */
void bfd_auth_sign(struct bfd_auth *auth, const struct config_bfd_auth *config, struct writer *writer);
/* Only a packet that is accepted changes `auth`. */
enum bfd_verdict bfd_auth_check(struct bfd_auth *auth, const struct config_bfd_auth *config,
                                const struct bfd_packet *packet);
