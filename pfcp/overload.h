/*
 * What a user plane tells its control planes of its load (TS 29.244 6.2.3) and overload (6.2.4). No I/O, no
 * clock.
 *
 * In overload it steers: each sample scales the share of requests that peers may send by how far the load is
 * from the middle of the two thresholds. So peers that obey settle there, and the overload ends when they may
 * send all.
 */
#pragma once

#include "core/config_overload.h"
#include "pfcp/message.h"

#define OVERLOAD_SAMPLE_PERIOD (500 * MILLISECOND)

struct overload_sample {
    unsigned load;              /* percent */
    uint64_t admitted, refused; /* establishments since the last sample */
};

struct overload {
    const struct config_overload *config;
    uint32_t load_sequence, load_metric;

    bool is_overloaded;
    double share;                 /* of their requests that peers may send */
    uint32_t sequence, reduction; /* as last told */
    nanos told_until;             /* when a peer can hold no reduction any more */
    nanos renew_at;
};

/* `first_sequence` should be above those of an earlier run. */
void overload_init(struct overload *overload, const struct config_overload *config, uint32_t first_sequence);
/* As often as wanted. The metric follows in steps. */
void overload_note_load(struct overload *overload, unsigned load);
/* Once in OVERLOAD_SAMPLE_PERIOD. */
void overload_take_sample(struct overload *overload, struct overload_sample sample, nanos now);
/* Gives `message` what a peer with these CP Function Features is to hear. */
void overload_describe(const struct overload *overload, uint32_t features, nanos now,
                       struct pfcp_message *message);
