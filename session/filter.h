/* SDF filters (TS 29.244 8.2.5): IPFilterRule text, compiled to what one comparison of a packet needs. */
#pragma once

#include "core/arena.h"
#include "net/ip.h"
#include "pfcp/ie.h"
#include "session/record.h"

enum {
    FILTER_MAX_RANGES = 64 /* in one list of ports */
};

struct filter_end {
    struct prefix prefix; /* of no bits for any address */
    uint16_t first_port, last_port;
};

/* Written by its ends, so that it serves both directions. Zero in all its padding. */
struct filter {
    struct filter_end ue, remote;
    uint32_t spi, flow_label, id;
    uint8_t fields; /* PFCP_SDF_... */
    uint8_t protocol, tos, tos_mask;
    bool has_protocol, has_ports;
    bool is_literal; /* its text does not say where the UE is */
    bool is_turned;  /* its ends are swapped, so that the uplink takes it as it was written */
};

typedef SNUG_ARRAY(struct filter) filter_list;

/* One filter for each pair of port ranges. False if the description cannot be read, or the arena is full. */
bool filter_compile(const struct pfcp_sdf_filter *source, struct arena *arena, filter_list *filters);
void filter_turn(struct filter *filter);
bool filter_matches(const struct filter *filter, const struct ip_packet *packet, enum direction direction);

struct filter_text {
    char text[256];
};

/* As a flow description for the downlink. */
struct filter_text filter_text(const struct filter *filter);
