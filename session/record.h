/* One usage report, from its making until it is acknowledged or written down. */
#pragma once

#include "core/list.h"
#include "pfcp/message.h"

enum direction {
    UPLINK,
    DOWNLINK,
    DIRECTIONS
};

struct volume {
    uint64_t bytes[DIRECTIONS], packets[DIRECTIONS];
};

/* The start or stop of an application. */
struct detection {
    uint16_t pdr_id;
    uint8_t id_length, id[UINT8_MAX];
    char instance[12], flow[140]; /* empty for none */
};

/* One block from malloc. Its instants are wall time, and 0 for none. */
struct record {
    struct list_link link;
    uint32_t urr_id, sequence;
    uint32_t trigger;    /* enum pfcp_usage_trigger */
    uint8_t information; /* Usage Information */
    bool has_volume, has_packets, has_duration;
    bool has_packet_measurement; /* for StarOS */
    bool is_frozen;              /* the control plane may know of it, so it must stay as it is */
    bool was_sent;
    bool has_detection;
    uint8_t failures;  /* to deliver it, of those that count against it */
    uint32_t merges;   /* how many other reports it has taken on */
    nanos urr_created; /* tells its URR from an earlier one with the same ID */
    pfcp_number query_reference;
    uint32_t seconds;
    struct volume volume;
    nanos start, end, first_packet, last_packet;
    struct detection detection[0]; /* one, if it has any */
};

static inline void volume_add(struct volume *sum, const struct volume *more)
{
    for (int way = 0; way < DIRECTIONS; way++) {
        sum->bytes[way] += more->bytes[way];
        sum->packets[way] += more->packets[way];
    }
}

static inline void volume_subtract(struct volume *sum, const struct volume *less)
{
    for (int way = 0; way < DIRECTIONS; way++) {
        sum->bytes[way] -= less->bytes[way];
        sum->packets[way] -= less->packets[way];
    }
}

static inline bool record_is_empty(const struct record *record)
{
    return !record->volume.packets[UPLINK] && !record->volume.packets[DOWNLINK] && !record->seconds;
}

/* The Usage Report IE. It may point into the record. */
struct pfcp_usage_report record_report(const struct record *record);
/* No less than the octets of that IE. */
size_t record_size(const struct record *record);
/* Appends `record`, or with `merge` adds it to the last like it and frees it. True if it was merged. */
bool records_add(struct list *records, struct record *record, bool merge);
struct record *record_copy(const struct record *record);
void records_free(struct list *records);
