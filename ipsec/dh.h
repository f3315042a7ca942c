/* One ephemeral Diffie-Hellman exchange, with public values as IKEv2 carries them. Any thread may call. */
#pragma once

#include "core/proposal.h"

enum {
    DH_MAX_SIZE = 512
};

struct dh;

/* A fresh private value, in guarded memory. NULL if libcrypto refuses the group. */
struct dh *dh_new(const struct algorithm *group);
void dh_free(struct dh *dh);

const struct algorithm *dh_group(const struct dh *dh);
struct bytes dh_public(const struct dh *dh);
/* The shared secret, which lasts as long as `dh`. Empty if `theirs` is not a fit member of the group. */
struct bytes dh_agree(struct dh *dh, struct bytes theirs);
