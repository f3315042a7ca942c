/*
 * PFCP messages and grouped IEs (TS 29.244 7.4 and 7.5) as C values. pfcp/tables.c says which member is
 * which IE, and which message has which. Create, Update and Remove of a rule share one struct.
 */
#pragma once

#include "pfcp/ie.h"

enum {
    PFCP_PORT = 8805
};

/* X(name, type, label), 7.3 */
#define PFCP_MESSAGES(X)                                                    \
    X(HEARTBEAT_REQUEST, 1, "heartbeat_request")                            \
    X(HEARTBEAT_RESPONSE, 2, "heartbeat_response")                          \
    X(PFD_MANAGEMENT_REQUEST, 3, "pfd_management_request")                  \
    X(PFD_MANAGEMENT_RESPONSE, 4, "pfd_management_response")                \
    X(ASSOCIATION_SETUP_REQUEST, 5, "association_setup_request")            \
    X(ASSOCIATION_SETUP_RESPONSE, 6, "association_setup_response")          \
    X(ASSOCIATION_UPDATE_REQUEST, 7, "association_update_request")          \
    X(ASSOCIATION_UPDATE_RESPONSE, 8, "association_update_response")        \
    X(ASSOCIATION_RELEASE_REQUEST, 9, "association_release_request")        \
    X(ASSOCIATION_RELEASE_RESPONSE, 10, "association_release_response")     \
    X(VERSION_NOT_SUPPORTED_RESPONSE, 11, "version_not_supported_response") \
    X(NODE_REPORT_REQUEST, 12, "node_report_request")                       \
    X(NODE_REPORT_RESPONSE, 13, "node_report_response")                     \
    X(SET_DELETION_REQUEST, 14, "session_set_deletion_request")             \
    X(SET_DELETION_RESPONSE, 15, "session_set_deletion_response")           \
    X(SET_MODIFICATION_REQUEST, 16, "session_set_modification_request")     \
    X(SET_MODIFICATION_RESPONSE, 17, "session_set_modification_response")   \
    X(ESTABLISHMENT_REQUEST, 50, "session_establishment_request")           \
    X(ESTABLISHMENT_RESPONSE, 51, "session_establishment_response")         \
    X(MODIFICATION_REQUEST, 52, "session_modification_request")             \
    X(MODIFICATION_RESPONSE, 53, "session_modification_response")           \
    X(DELETION_REQUEST, 54, "session_deletion_request")                     \
    X(DELETION_RESPONSE, 55, "session_deletion_response")                   \
    X(REPORT_REQUEST, 56, "session_report_request")                         \
    X(REPORT_RESPONSE, 57, "session_report_response")

enum pfcp_message_type {
#define X(name, type, label) PFCP_##name = (type),
    PFCP_MESSAGES(X)
#undef X
    /* One past the last. */
    PFCP_MESSAGE_TYPE_LIMIT
};

/* An IE of null length is `present` and `empty`, with a zero value: it asks for a removal (5.6.3). */
#define PFCP_ONE(type) \
    struct {           \
        bool present;  \
        bool empty;    \
        type value;    \
    }
/* An IE that may repeat. One of null length makes it `present`, and adds no item. */
#define PFCP_MANY(type) \
    struct {            \
        bool present;   \
        uint32_t count; \
        type *items;    \
    }

/* To fill in a message: `.cause = PFCP_IS(PFCP_ACCEPTED)`, `.create_pdrs = PFCP_ARE(pdrs, 2)`. */
// clang-format off
#define PFCP_IS(...) {.present = true, .value = __VA_ARGS__}
#define PFCP_ARE(array, length) {.present = (length) > 0, .count = (length), .items = (array)}
// clang-format on

typedef PFCP_ONE(uint32_t) pfcp_number;
typedef PFCP_MANY(uint32_t) pfcp_numbers;
typedef PFCP_ONE(struct bytes) pfcp_octets;
typedef PFCP_MANY(struct bytes) pfcp_strings;
typedef PFCP_ONE(struct pfcp_volume) pfcp_volume_ie;
typedef PFCP_MANY(struct pfcp_fq_csid) pfcp_fq_csids;

/* Also a Traffic Endpoint, which is the part of a PDI that PDRs share (5.2.1A.2). */
struct pfcp_pdi {
    pfcp_number source_interface;
    pfcp_number endpoint_id;
    PFCP_ONE(struct pfcp_fteid) fteid;
    pfcp_octets network_instance;
    PFCP_MANY(struct pfcp_ue_address) ue_addresses;
    PFCP_MANY(struct pfcp_sdf_filter) filters;
    pfcp_octets application_id;
    pfcp_numbers qfis;
    pfcp_strings framed_routes, framed_ipv6_routes;
    pfcp_number interface_type;
};

struct pfcp_pdr {
    pfcp_number id;
    pfcp_number precedence;
    PFCP_ONE(struct pfcp_pdi) pdi;
    PFCP_ONE(struct pfcp_header_removal) header_removal;
    pfcp_number far_id;
    pfcp_numbers urr_ids, qer_ids;
    pfcp_strings activate_rules, deactivate_rules;
};

/* Also Duplicating Parameters. */
struct pfcp_forwarding {
    pfcp_number destination_interface;
    pfcp_octets network_instance;
    PFCP_ONE(struct pfcp_redirect) redirect;
    PFCP_ONE(struct pfcp_outer_header) outer_header;
    pfcp_number marking;
    pfcp_octets policy;
    pfcp_number flags;
    pfcp_number linked_endpoint_id;
    pfcp_number interface_type;
};

struct pfcp_far {
    pfcp_number id;
    pfcp_number action;
    PFCP_ONE(struct pfcp_forwarding) forwarding;
    PFCP_MANY(struct pfcp_forwarding) duplicating;
    pfcp_number bar_id;
};

struct pfcp_urr {
    pfcp_number id;
    pfcp_number method, triggers, information;
    pfcp_number period;
    pfcp_volume_ie volume_threshold, volume_quota, dropped_threshold;
    pfcp_number time_threshold, time_quota;
    pfcp_number holding_time, validity_time, inactivity_time;
    pfcp_number monitoring_time;
    pfcp_volume_ie subsequent_volume_threshold, subsequent_volume_quota;
    pfcp_number subsequent_time_threshold, subsequent_time_quota;
    pfcp_numbers linked_urr_ids;
    pfcp_number quota_far_id;
};

struct pfcp_qer {
    pfcp_number id;
    pfcp_number correlation_id;
    pfcp_number gates;
    PFCP_ONE(struct pfcp_bit_rate) mbr, gbr;
    PFCP_ONE(struct pfcp_packet_rate) packet_rate;
    pfcp_number qfi, rqi, paging_policy;
};

struct pfcp_bar {
    pfcp_number id;
    pfcp_number notification_delay;
    pfcp_number suggested_count;
    pfcp_number extended_duration, extended_count;
};

/* What the UP function chose for a PDR or a Traffic Endpoint. */
struct pfcp_created {
    pfcp_number id;
    PFCP_ONE(struct pfcp_fteid) fteid;
    PFCP_MANY(struct pfcp_ue_address) ue_addresses;
};

typedef PFCP_MANY(struct pfcp_created) pfcp_created_list;

struct pfcp_application_detection {
    pfcp_octets application_id, instance_id;
    PFCP_ONE(struct pfcp_flow_information) flow;
    pfcp_number pdr_id;
};

struct pfcp_usage_report {
    pfcp_number urr_id, sequence, trigger;
    pfcp_number start_time, end_time;
    pfcp_volume_ie volume, staros_packets;
    pfcp_number duration;
    PFCP_ONE(struct pfcp_application_detection) application;
    pfcp_number first_packet, last_packet;
    pfcp_number information;
    pfcp_number query_reference;
};

struct pfcp_downlink_report {
    pfcp_numbers pdr_ids;
    PFCP_ONE(struct pfcp_dl_service) service;
};

struct pfcp_error_report {
    PFCP_MANY(struct pfcp_fteid) remote_fteids;
};

/* A User Plane Path Failure or Recovery Report, or the PFCP Session Retention Information. */
struct pfcp_address_list {
    PFCP_MANY(struct address_pair) addresses;
};

struct pfcp_pfd_context {
    pfcp_strings contents;
};

struct pfcp_application_pfds {
    pfcp_octets application_id;
    PFCP_MANY(struct pfcp_pfd_context) contexts;
};

/* Load Control Information, or with `validity` and `flags`, Overload Control Information. */
struct pfcp_load_report {
    pfcp_number sequence, metric, validity, flags;
};

/* The rules that one request creates, updates or removes. */
struct pfcp_rules {
    PFCP_MANY(struct pfcp_pdr) pdrs;
    PFCP_MANY(struct pfcp_far) fars;
    PFCP_MANY(struct pfcp_urr) urrs;
    PFCP_MANY(struct pfcp_qer) qers;
    PFCP_ONE(struct pfcp_bar) bar;
    PFCP_MANY(struct pfcp_pdi) endpoints;
};

/* 7.2.2. The S flag and the length follow from the rest. */
struct pfcp_header {
    uint8_t type;
    uint64_t seid;
    uint32_t sequence;
    bool has_priority; /* only pfcp_set_priority() writes these two */
    uint8_t priority;  /* 0 is the highest, and 15 the lowest */
    bool is_staros;    /* it came from a peer of that dialect */
};

typedef ARRAY(struct staros_ie) pfcp_private_ies;

/* Any message. Each type uses a few of the members. */
struct pfcp_message {
    struct pfcp_header header;

    PFCP_ONE(struct pfcp_node_id) node_id;
    pfcp_number cause, offending_ie;
    pfcp_number recovery_time;
    pfcp_number flags; /* the message's own PFCP...-Flags */
    pfcp_fq_csids fq_csids;
    pfcp_private_ies private_ies; /* from all its groups; never encoded */

    /* Node messages. */
    pfcp_number up_features, cp_features;
    pfcp_number staros_max_sessions;
    pfcp_number release_request, release_period;
    PFCP_ONE(struct pfcp_address_list) retention, failed_paths, recovered_paths;
    PFCP_MANY(struct pfcp_application_pfds) pfds;

    /* Session requests. */
    PFCP_ONE(struct pfcp_fseid) fseid;
    struct pfcp_rules create, update, remove;
    PFCP_MANY(struct pfcp_urr) query_urrs;
    pfcp_number query_reference;
    pfcp_number establishment_flags; /* apart, since `flags` has other meanings for a change */
    pfcp_number pdn_type;
    pfcp_number inactivity_timer;
    pfcp_octets user_id, dnn;

    /* Session responses and reports. */
    pfcp_created_list created_pdrs, updated_pdrs, created_endpoints;
    PFCP_ONE(struct pfcp_rule_id) failed_rule;
    pfcp_number report_type;
    PFCP_MANY(struct pfcp_usage_report) usage;
    pfcp_number additional_usage;
    PFCP_ONE(struct pfcp_load_report) load, overload;
    PFCP_ONE(struct pfcp_downlink_report) downlink_report;
    PFCP_ONE(struct pfcp_error_report) error_report;
};
