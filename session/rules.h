/*
 * A session's rules, in the form that the packet path reads. All of a session's are in one block of memory,
 * which a change replaces whole. Each rule starts with its ID, and carries its own counters.
 *
 * What few sessions use is apart, as `rare`. In a draft or a copy, every rule has its own. In a block, a rule
 * that uses none of it points to a constant that all sessions share, so only what is in use there may be
 * written to. A PDR's lists may be its neighbour's too.
 */
#pragma once

#include <stdatomic.h>

#include "core/config_roaming.h"
#include "core/rate_limit.h"
#include "gtpu/gtpu.h"
#include "session/filter.h"

enum {
    RULES_MAX_OF_A_KIND = 1024,
    RULES_MAX_DERIVED = 2048, /* PDRs from predefined rules, beside those */
    RULES_MAX_SIZE = 1024 * 1024,
    RULES_USUAL_SIZE = 896, /* of two PDRs and FARs, a QER and a URR */
    RULES_MAX_SETS = 64,
    /* For the index of a service or data network, and for a PFCP interface. */
    UNSET = 0xff,
    /* For a data network: there was a name, and it is none of ours. */
    NETWORK_UNKNOWN = 0xfe,
};

#define UNLIMITED UINT64_MAX

struct rule_ref {
    uint32_t id;
    uint16_t index; /* in its array, once the rules are compiled */
    bool exempt;    /* of a QER: this PDR is outside its bit rate */
    bool fresh;     /* during a change: it was named by the request */
};

typedef SNUG_ARRAY(struct rule_ref) rule_refs;

/* A local F-TEID. */
struct tunnel {
    uint32_t teid;
    uint8_t services[2]; /* that take it over IPv4 and over IPv6, or UNSET */
    bool present, chosen;
    bool has_choose_id;
    uint8_t choose_id;
};

enum ue_origin {
    UE_GIVEN,
    UE_ROUTED, /* a framed route */
    UE_ALLOCATED,
    UE_WANTS_V4, /* these two last only until the rules are compiled */
    UE_WANTS_V6, /* with the length of its prefix */
};

struct ue_prefix {
    struct prefix prefix;
    uint32_t origin;
};

/* The part of a PDI that a Traffic Endpoint can stand for. */
struct traffic {
    struct tunnel tunnel;
    uint8_t named_network;
    bool ue_is_destination;
    uint8_t announce; /* during a change: enum announce */
    SNUG_ARRAY(struct ue_prefix) ue;
    uint64_t qfis __attribute__((packed, aligned(4))); /* bit n for QFI n; none for any */
};

/* How the response tells what Ringway chose. */
enum announce {
    ANNOUNCE_NOT,
    ANNOUNCE_CREATED,
    ANNOUNCE_UPDATED
};

struct traffic_endpoint {
    uint32_t id;
    uint8_t interface_type; /* enum pfcp_interface_type */
    struct traffic traffic;
};

enum arrival {
    ARRIVES_NEVER,
    ARRIVES_IN_TUNNEL,
    ARRIVES_FOR_UE,  /* from a data network, known by its destination */
    ARRIVES_FROM_UE, /* from a data network, known by its source: a TDF's uplink */
};

/* See draft_policy.c. */
struct pdr_rare {
    struct bytes names;   /* that it has activated, each with a NUL; or its own rule's */
    uint16_t application; /* 1 for the first of the session's, 0 for none */
    uint16_t first_derived, derived_count;
    bool had_names;
    bool is_narrowed; /* compiled: by an application, or by predefined rules */
    bool by_name;     /* compiled: a packet must match one of the PDRs derived from it */
};

struct pdr {
    uint32_t id;
    /* Compiled. */
    uint8_t arrival, network, direction;
    bool is_placeholder; /* all of its tunnel is buffered, until the real rules come */
    struct gtpu_container container;
    uint16_t qos_class; /* session/tally.h */
    uint64_t qfis;

    uint64_t packets, bytes;
    struct traffic traffic;
    filter_list filters;
    struct rule_ref far;
    rule_refs qers, urrs;

    rule_refs named_urrs; /* also those that do not exist, which `urrs` leaves out */
    uint32_t precedence;
    uint8_t source;         /* enum pfcp_interface */
    uint8_t interface_type; /* enum pfcp_interface_type */
    uint8_t qci;            /* or 5QI; 0 if the control plane does not say */
    bool has_far, has_endpoint, delete_container, is_derived;
    uint8_t endpoint_id;
    struct pdr_rare *rare;
};

/* As the control plane knows it: for a derived PDR, its parent's. */
static inline uint16_t pdr_own_id(const struct pdr *pdr)
{
    return (uint16_t)pdr->id;
}

enum far_exit {
    EXIT_NOWHERE,
    EXIT_TUNNEL,
    EXIT_NETWORK
};

struct far_settings {
    struct address peer; /* none without a tunnel */
    uint32_t teid;
    uint16_t action;
    uint8_t destination, interface_type;
    uint8_t named_network, named_service;
    uint8_t tos, tos_mask;
    bool has_bar;
    uint8_t bar_id;
};

/* Where a FAR with DUPL sends a copy of each packet. */
struct copy {
    struct address peer;
    uint32_t teid;
    uint8_t service, tos;
    uint64_t packets, bytes;
};

struct far_rare {
    struct bytes redirect; /* a URL, or nothing */
    SNUG_ARRAY(struct copy) copies;
    uint32_t stamp; /* of its definition in the policy, or 0 if it is not predefined */
    bool doomed;    /* during a change: it goes unless a PDR still names it */
};

struct far {
    uint32_t id;
    /* Compiled. */
    uint8_t exit, via;    /* a service or a data network */
    uint8_t next_service; /* the one of our own at which its tunnel ends, or UNSET */
    bool takes_container;

    struct far_settings settings;
    struct rate_limit error_reports;
    struct far_rare *rare;
};

/* How a tunnel leaves. */
struct tunnel_exit {
    struct address peer;
    uint8_t service, next_service, tos;
};

static inline struct tunnel_exit far_tunnel_exit(const struct far *far)
{
    return (struct tunnel_exit){far->settings.peer, far->via, far->next_service, far->settings.tos};
}

/* What a QER has let through. One with a correlation ID shares its meter, also between threads. */
struct meter {
    _Atomic nanos paid_until[DIRECTIONS];
    _Atomic uint64_t
        window[DIRECTIONS]; /* for the packet rate: the second at which it ends, and its packets */
};

struct qer_settings {
    bool closed[DIRECTIONS];
    uint8_t qfi; /* 0 for none */
    bool reflective, has_paging_policy;
    uint8_t paging_policy;
    uint64_t mbr[DIRECTIONS]; /* kbit/s, 0 for none */
};

struct qer_rare {
    struct meter *shared; /* set by the session's owner */
    struct qer_rare_settings {
        struct pfcp_packet_limit packet_rate[DIRECTIONS];
        uint64_t gbr[DIRECTIONS];
        uint32_t correlation_id;
        bool correlated;
    } settings;
    uint32_t stamp; /* these two as a FAR's */
    bool doomed;
};

struct qer {
    uint32_t id;
    bool on_non_gbr; /* compiled: a PDR with no GBR names it */
    uint16_t users;  /* compiled */
    uint64_t byte_cost[DIRECTIONS];
    struct meter meter;
    struct qer_rare *rare;
    struct qer_settings settings;
};

/* Thresholds and quotas. The first three are in the order of the IEs' fields. */
enum {
    LIMIT_TOTAL,
    LIMIT_UPLINK,
    LIMIT_DOWNLINK,
    LIMIT_TIME,
    LIMIT_KINDS
};

struct limits {
    uint64_t of[LIMIT_KINDS]; /* bytes or nanoseconds, or UNLIMITED */
};

/* Since the last report. */
struct measurement {
    struct volume volume;
    nanos last_packet, first_packet; /* 0 for none */
    nanos start, duration;
};

struct urr_settings {
    struct limits threshold;
    uint32_t triggers;
    uint32_t period, inactivity_time; /* seconds, 0 for none */
    uint8_t method, information;
};

/* For a Monitoring Time, dropped traffic, and measuring before QoS enforcement. */
struct urr_extra {
    struct urr_extra_settings {
        struct limits subsequent_threshold, subsequent_quota;
        uint64_t dropped_threshold[2]; /* PFCP_DROPPED_..., 0 for none */
        uint32_t monitoring_time;
    } settings;
    uint64_t dropped[2];
    struct volume offered; /* before QoS enforcement */
    nanos monitoring_due;  /* 0 for none */
    /* What was measured up to a Monitoring Time, until it is reported. */
    nanos split_at;
    struct measurement before_split;
    struct volume offered_before_split;
    bool after_split;
};

/* Why a URR lets nothing pass. */
enum {
    OUT_OF_VOLUME = 1 << 0,
    OUT_OF_TIME = 1 << 1,
    OUT_OF_VALIDITY = 1 << 2,
};

struct urr_rare {
    struct urr_rare_settings {
        struct limits quota;
        uint32_t holding_time, validity_time; /* seconds, 0 for none */
        uint32_t quota_far_id;
        bool has_quota_far;
    } settings;
    struct limits quota; /* what was left when the measurement started */
    nanos validity_due, held_since;
    rule_refs links;
    uint32_t stamp; /* these two as a FAR's */
    bool doomed;
    struct urr_extra *extra;
};

struct urr {
    uint32_t id;
    uint32_t headroom; /* bytes that can be counted with nothing else to do */
    struct measurement current;

    struct urr_settings settings;
    struct limits threshold; /* what was left when the measurement started */
    nanos last_seen;         /* a packet, or the start of the time measurement */
    nanos metered_until;     /* 0 while time is not measured */
    nanos created, period_due;
    int32_t rounding; /* nanoseconds that reports in whole seconds owe, or are owed */
    uint32_t sequence;
    uint32_t due_triggers; /* enum pfcp_usage_trigger */
    uint8_t exhausted;
    bool flowing, in_use;
    bool is_of_session, follows_session; /* a report of the first kind brings one of each of the second */
    bool reports_packets;                /* compiled: in the Packet Measurement of StarOS */
    bool only_applications;              /* compiled: detect_report.c tells its starts and stops */
    struct urr_rare *rare;
};

struct bar {
    bool present, has_suggested_count;
    uint8_t id, notification_delay, suggested_count;
};

/* One CSID of an FQ-CSID. */
struct connection_set {
    struct address node;
    uint16_t id;
    uint8_t node_type;
};

/* One URR's watch for the start and stop of one application. */
struct watch {
    uint32_t id;       /* the URR's */
    uint32_t instance; /* 0 while the application does not run */
    uint16_t pdr_id;
    nanos last_packet;
};

struct application_use {
    struct bytes id;
    SNUG_ARRAY(struct watch) watches;
    const struct application *known[2]; /* by the file and by PFDs, in the policy of `resolved_for` */
};

struct rules_rare {
    struct staros_far *staros_fars; /* compiled from `staros_ies`, and NULL if there never were any */
    struct staros_qer *staros_qers; /* likewise */
    struct bytes staros_ies;        /* session/staros.h */
    SNUG_ARRAY(struct traffic_endpoint) endpoints;
    SNUG_ARRAY(struct connection_set) sets;
    SNUG_ARRAY(struct application_use) applications;
    uint32_t instances;    /* of applications, so far */
    uint32_t policy_stamp; /* of the file that it took something from, or 0 */
};

struct rules {
    SNUG_ARRAY(struct pdr) pdrs; /* by precedence, then the derived ones */
    SNUG_ARRAY(struct far) fars;
    SNUG_ARRAY(struct qer) qers;
    SNUG_ARRAY(struct urr) urrs;
    SNUG_ARRAY(struct sieve_row)
    sieve; /* session/sieve.h: the rows of tunnels, then those of data networks */
    uint16_t sieve_tunnel_rows, derived_count;
    struct rules_rare *rare;
    /* Compiled. */
    bool reads_transport, has_placeholders;
    bool inspects, redirects;              /* it has applications or redirects, and it has the latter */
    uint8_t roaming_status, tally_network; /* session/tally.h */

    bool uses_endpoints;   /* for the session's life */
    uint8_t pool_network;  /* that the allocated addresses are from */
    uint32_t resolved_for; /* a policy's generation, or 0. In another process, it must be 0. */
    struct bar bar;
    struct config_plmn serving_plmn; /* empty if the control plane does not say */
    struct bytes dnn;
};

static inline void *rule_find(const void *items, uint32_t count, size_t size, uint32_t id)
{
    for (const char *item = items; count > 0; count--, item += size)
        if (*(const uint32_t *)item == id)
            return (void *)item;
    return NULL;
}

/* The rule of that ID in an array of rules or references, or NULL. */
#define RULE_FIND(array, id) \
    ((__typeof__((array).items))rule_find((array).items, (array).count, sizeof *(array).items, id))

/* It compares bytes: rules and filters are zeroed before they are filled in. */
#define SAME_ITEMS(a, b)       \
    ((a).count == (b).count && \
     ((a).count == 0 || memcmp((a).items, (b).items, (a).count * sizeof *(a).items) == 0))

void bar_update(struct bar *bar, const struct pfcp_bar *source);

/* A deep copy, with everything in `arena`. NULL if it does not fit. */
struct rules *rules_copy(const struct rules *rules, struct arena *arena);
/* A deep copy in one block from malloc. NULL if it is above RULES_MAX_SIZE. */
struct rules *rules_pack(struct rules *rules, struct arena *scratch);
