/*
 * The yardstick: a forwarder with no rules that makes one read and one write a packet. It has no sessions.
 * Any uplink TEID will do, and a UE's downlink TEID is its IPv4 address.
 */
#pragma once

#include "core/address.h"
#include "core/error.h"

/* A child_main, for the forwarder's namespace of a lab. */
void baseline_run(const void *unused, struct error *error);

static inline uint32_t baseline_teid(struct address ue)
{
    struct reader reader = reader_of(address_bytes(&ue));

    return read_u32(&reader);
}
