/*
 * What TS 29.244 says of a session's packets, as slow and plain as can be, and a random control plane to
 * compare the node with it. The node is reached through bytes alone, and none of its codecs is used.
 */
#pragma once

#include "core/clock.h"
#include "tests/support/check.h"

enum {
    PDRS = 12,
    FARS = 5,
    QERS = 6,
    FLOW_QERS = 3, /* The first ones. Only they have a QFI or a GBR, and a PDR names one at most. */
    URRS = 4,
    TUNNELS = 5,
    ACCESS_TUNNELS = 3, /* The first ones. The others are Core's. */
    SHARED_FILTERS = 3,
    MAX_FILTERS = 6,
    MAX_LIST = 3,
    MAX_PACKET = 1400,
    NONE = -1,
};

/* The direction of a PDR, and with that its Source Interface: Access or Core (8.2.2). */
enum way {
    UL,
    DL,
    WAYS
};

/* An address, or with `bits` a prefix, whose host bits may be set. */
struct net {
    bool is_v6;
    uint8_t octets[16];
    unsigned bits;
};

/* One end of a Flow Description. */
struct flow_end {
    enum {
        END_ANY,
        END_ASSIGNED,
        END_NET
    } kind;
    struct net net;
    unsigned range_count;
    struct {
        uint16_t first, last;
    } ranges[MAX_LIST];
};

/* 8.2.5 */
struct sdf {
    bool has_description, has_tos, has_spi, has_label;
    int protocol; /* or NONE */
    struct flow_end from, to;
    uint8_t tos, tos_mask;
    uint32_t spi, label;
};

struct model_pdi {
    enum way way;
    int tunnel; /* or NONE, for N6 */
    unsigned ue_count, route_count, qfi_count, filter_count;
    struct net ues[2], routes[MAX_LIST];
    uint8_t qfis[MAX_LIST];
    struct sdf filters[MAX_FILTERS];
    unsigned shared_filters;
    bool defines_shared;
};

/* Rules name each other by their places, and a set of them is a bit for each place. */
struct model_pdr {
    bool exists;
    uint32_t id, precedence;
    unsigned pdi_version;
    struct model_pdi pdi;
    unsigned far, qers, urrs;
};

struct model_far {
    bool exists, drops, has_tunnel;
    uint32_t id, teid;
    enum way way;
    uint8_t peer; /* the last octet of the tunnel's far end */
    int dscp;     /* or NONE */
};

struct model_qer {
    bool exists, has_gbr, rqi;
    uint32_t id;
    uint8_t gates[WAYS];
    uint64_t mbr[WAYS];         /* in kbit/s, or 0 for none */
    uint16_t packet_rate[WAYS]; /* or 0 for none */
    uint8_t time_unit[WAYS];
    int qfi, ppi; /* or NONE */
};

struct model_urr {
    bool exists, measures_before, is_inactive;
    uint32_t id;
};

struct model_rules {
    struct model_pdr pdrs[PDRS];
    struct model_far fars[FARS];
    struct model_qer qers[QERS];
    struct model_urr urrs[URRS];
    struct sdf shared_filters[SHARED_FILTERS]; /* 5.2.1A.3 */
    unsigned shared_versions[SHARED_FILTERS];
};

/* The specification leaves a policer's details open, so this has bounds on the bits that it has to spare. */
struct allowance {
    double least, most;
    nanos at, period_start;
    unsigned packets;
};

struct usage {
    uint64_t bytes[WAYS], packets[WAYS];
};

struct model_session {
    uint64_t seid;
    uint32_t teids[TUNNELS];
    uint8_t number; /* It sets the session's addresses apart. */
    bool is_relay, lets_node_choose;
    struct model_rules rules;
    struct allowance allowances[QERS][WAYS];
    /* For each URR, after and before enforcement. */
    struct usage counted[URRS][2], reported[URRS][2];
};

struct model_packet {
    int tunnel; /* or NONE, from N6 */
    int qfi;    /* or NONE */
    struct net source, destination;
    uint8_t protocol, tos, options;
    uint32_t label, spi, identification;
    uint16_t source_port, destination_port, length;
    enum {
        WHOLE,
        FIRST_FRAGMENT,
        LATER_FRAGMENT,
        STRAY_FRAGMENT /* whose first never came */
    } part;
};

/* Why a packet is dropped, if it is. */
enum fate {
    FATE_NO_PDR,
    FATE_FAR,
    FATE_GATE,
    FATE_PACKET_RATE,
    FATE_BIT_RATE,
    FATE_EITHER, /* too close to a bit rate to say */
    FATE_FORWARDED,
    FATES
};

/* Where a packet goes, and with what. */
struct departure {
    bool has_tunnel;
    uint8_t peer, outer_tos, inner_tos;
    uint32_t teid;
    int qfi, ppi; /* or NONE */
    bool is_uplink_container, rqi;
};

/* model.c */
bool model_has_filters(const struct model_pdi *pdi);
const struct model_pdr *model_classify(const struct model_rules *rules, const struct model_packet *packet);
enum fate model_fate(struct model_session *session, const struct model_pdr *pdr, unsigned length, nanos now);
struct departure model_departure(const struct model_rules *rules, const struct model_pdr *pdr,
                                 const struct model_packet *packet);
/* Takes note of what became of a packet. */
void model_count(struct model_session *session, const struct model_pdr *pdr, unsigned length,
                 bool is_forwarded, nanos now);
void model_change(struct model_session *session, const struct model_rules *next, nanos now);

/* random_rules.c, random_packets.c */
static inline bool one_in(uint32_t cases)
{
    return draw_below(cases) == 0;
}
#define ONE_OF(type, ...) ((type[]){__VA_ARGS__})[draw_below(COUNT_OF(((type[]){__VA_ARGS__})))]
struct net random_ue(const struct model_session *session, bool is_v6);
struct net random_routed(const struct model_session *session, bool is_v6);
struct net random_remote(bool is_v6);
uint16_t random_port(void);
uint8_t random_protocol(void);
uint8_t random_qfi(void);
void random_change(const struct model_session *session, struct model_rules *rules);
struct model_packet random_packet(const struct model_session *session);

/* wire_pfcp.c */
size_t wire_begin_ie(struct writer *out, unsigned type);
void wire_end_ie(struct writer *out, size_t start);
void wire_number(struct writer *out, unsigned type, uint64_t value, size_t octets);
/* The IEs that turn the session's rules into `next`. */
void wire_change(struct writer *out, const struct model_session *session, const struct model_rules *next);

/* wire_packets.c. The last four octets of a packet are its serial number. */
void wire_packet(struct writer *out, const struct model_packet *packet, uint32_t serial);
void wire_gtpu_header(struct writer *out, const struct model_packet *packet, uint32_t teid);
/* Fills in what the header says, and returns the packet behind it. */
struct bytes wire_read_gtpu(struct bytes datagram, struct departure *departure);
