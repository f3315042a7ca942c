/*
 * PFCP information elements (TS 29.244 8.1.2 and 8.2): their numbers, and the C values that they decode to.
 * Byte strings in a decoded value point into the message that they came from.
 */
#pragma once

#include "core/address.h"
#include "core/clock.h"

/* X(name, type, codec). The codecs are in pfcp/values.h; a GROUP's members are in pfcp/tables.c. */
#define PFCP_IES(X)                                       \
    X(CREATE_PDR, 1, GROUP)                               \
    X(PDI, 2, GROUP)                                      \
    X(CREATE_FAR, 3, GROUP)                               \
    X(FORWARDING_PARAMETERS, 4, GROUP)                    \
    X(DUPLICATING_PARAMETERS, 5, GROUP)                   \
    X(CREATE_URR, 6, GROUP)                               \
    X(CREATE_QER, 7, GROUP)                               \
    X(CREATED_PDR, 8, GROUP)                              \
    X(UPDATE_PDR, 9, GROUP)                               \
    X(UPDATE_FAR, 10, GROUP)                              \
    X(UPDATE_FORWARDING_PARAMETERS, 11, GROUP)            \
    X(UPDATE_BAR_IN_REPORT, 12, GROUP)                    \
    X(UPDATE_URR, 13, GROUP)                              \
    X(UPDATE_QER, 14, GROUP)                              \
    X(REMOVE_PDR, 15, GROUP)                              \
    X(REMOVE_FAR, 16, GROUP)                              \
    X(REMOVE_URR, 17, GROUP)                              \
    X(REMOVE_QER, 18, GROUP)                              \
    X(CAUSE, 19, NUMBER(8))                               \
    X(SOURCE_INTERFACE, 20, NUMBER(4))                    \
    X(F_TEID, 21, VALUE(fteid))                           \
    X(NETWORK_INSTANCE, 22, OCTETS)                       \
    X(SDF_FILTER, 23, VALUE(sdf_filter))                  \
    X(APPLICATION_ID, 24, OCTETS)                         \
    X(GATE_STATUS, 25, NUMBER(4))                         \
    X(MBR, 26, VALUE(bit_rate))                           \
    X(GBR, 27, VALUE(bit_rate))                           \
    X(QER_CORRELATION_ID, 28, NUMBER(32))                 \
    X(PRECEDENCE, 29, NUMBER(32))                         \
    X(TRANSPORT_LEVEL_MARKING, 30, NUMBER(16))            \
    X(VOLUME_THRESHOLD, 31, COUNTS(3))                    \
    X(TIME_THRESHOLD, 32, NUMBER(32))                     \
    X(MONITORING_TIME, 33, NUMBER(32))                    \
    X(SUBSEQUENT_VOLUME_THRESHOLD, 34, COUNTS(3))         \
    X(SUBSEQUENT_TIME_THRESHOLD, 35, NUMBER(32))          \
    X(INACTIVITY_DETECTION_TIME, 36, NUMBER(32))          \
    X(REPORTING_TRIGGERS, 37, FLAGS(3))                   \
    X(REDIRECT_INFORMATION, 38, VALUE(redirect))          \
    X(REPORT_TYPE, 39, FLAGS(1))                          \
    X(OFFENDING_IE, 40, NUMBER(16))                       \
    X(FORWARDING_POLICY, 41, OCTETS)                      \
    X(DESTINATION_INTERFACE, 42, NUMBER(4))               \
    X(UP_FUNCTION_FEATURES, 43, FLAGS(4))                 \
    X(APPLY_ACTION, 44, FLAGS(2))                         \
    X(DL_DATA_SERVICE_INFORMATION, 45, VALUE(dl_service)) \
    X(DL_DATA_NOTIFICATION_DELAY, 46, NUMBER(8))          \
    X(DL_BUFFERING_DURATION, 47, NUMBER(8))               \
    X(DL_BUFFERING_PACKET_COUNT, 48, SHORT_COUNT)         \
    X(SMREQ_FLAGS, 49, FLAGS(1))                          \
    X(SRRSP_FLAGS, 50, FLAGS(1))                          \
    X(LOAD_CONTROL_INFORMATION, 51, GROUP)                \
    X(SEQUENCE_NUMBER, 52, NUMBER(32))                    \
    X(METRIC, 53, NUMBER(8))                              \
    X(OVERLOAD_CONTROL_INFORMATION, 54, GROUP)            \
    X(TIMER, 55, NUMBER(8))                               \
    X(PDR_ID, 56, NUMBER(16))                             \
    X(F_SEID, 57, VALUE(fseid))                           \
    X(APPLICATION_PFDS, 58, GROUP)                        \
    X(PFD_CONTEXT, 59, GROUP)                             \
    X(NODE_ID, 60, VALUE(node_id))                        \
    X(PFD_CONTENTS, 61, OCTETS)                           \
    X(MEASUREMENT_METHOD, 62, FLAGS(1))                   \
    X(USAGE_REPORT_TRIGGER, 63, FLAGS(3))                 \
    X(MEASUREMENT_PERIOD, 64, NUMBER(32))                 \
    X(FQ_CSID, 65, VALUE(fq_csid))                        \
    X(VOLUME_MEASUREMENT, 66, COUNTS(6))                  \
    X(DURATION_MEASUREMENT, 67, NUMBER(32))               \
    X(APPLICATION_DETECTION, 68, GROUP)                   \
    X(TIME_OF_FIRST_PACKET, 69, NUMBER(32))               \
    X(TIME_OF_LAST_PACKET, 70, NUMBER(32))                \
    X(QUOTA_HOLDING_TIME, 71, NUMBER(32))                 \
    X(DROPPED_DL_THRESHOLD, 72, COUNTS(2))                \
    X(VOLUME_QUOTA, 73, COUNTS(3))                        \
    X(TIME_QUOTA, 74, NUMBER(32))                         \
    X(START_TIME, 75, NUMBER(32))                         \
    X(END_TIME, 76, NUMBER(32))                           \
    X(QUERY_URR, 77, GROUP)                               \
    X(USAGE_REPORT_IN_MODIFICATION, 78, GROUP)            \
    X(USAGE_REPORT_IN_DELETION, 79, GROUP)                \
    X(USAGE_REPORT, 80, GROUP)                            \
    X(URR_ID, 81, NUMBER(32))                             \
    X(LINKED_URR_ID, 82, NUMBER(32))                      \
    X(DOWNLINK_DATA_REPORT, 83, GROUP)                    \
    X(OUTER_HEADER_CREATION, 84, VALUE(outer_header))     \
    X(CREATE_BAR, 85, GROUP)                              \
    X(UPDATE_BAR, 86, GROUP)                              \
    X(REMOVE_BAR, 87, GROUP)                              \
    X(BAR_ID, 88, NUMBER(8))                              \
    X(CP_FUNCTION_FEATURES, 89, FLAGS(1))                 \
    X(USAGE_INFORMATION, 90, FLAGS(1))                    \
    X(APPLICATION_INSTANCE_ID, 91, OCTETS)                \
    X(FLOW_INFORMATION, 92, VALUE(flow_information))      \
    X(UE_IP_ADDRESS, 93, VALUE(ue_address))               \
    X(PACKET_RATE, 94, VALUE(packet_rate))                \
    X(OUTER_HEADER_REMOVAL, 95, VALUE(header_removal))    \
    X(RECOVERY_TIME_STAMP, 96, NUMBER(32))                \
    X(ERROR_INDICATION_REPORT, 99, GROUP)                 \
    X(MEASUREMENT_INFORMATION, 100, FLAGS(1))             \
    X(NODE_REPORT_TYPE, 101, FLAGS(1))                    \
    X(PATH_FAILURE_REPORT, 102, GROUP)                    \
    X(REMOTE_GTPU_PEER, 103, ADDRESSES)                   \
    X(UR_SEQN, 104, NUMBER(32))                           \
    X(UPDATE_DUPLICATING_PARAMETERS, 105, GROUP)          \
    X(ACTIVATE_PREDEFINED_RULES, 106, OCTETS)             \
    X(DEACTIVATE_PREDEFINED_RULES, 107, OCTETS)           \
    X(FAR_ID, 108, NUMBER(32))                            \
    X(QER_ID, 109, NUMBER(32))                            \
    X(OCI_FLAGS, 110, FLAGS(1))                           \
    X(ASSOCIATION_RELEASE_REQUEST, 111, FLAGS(1))         \
    X(GRACEFUL_RELEASE_PERIOD, 112, NUMBER(8))            \
    X(PDN_TYPE, 113, NUMBER(3))                           \
    X(FAILED_RULE_ID, 114, VALUE(rule_id))                \
    X(INACTIVITY_TIMER, 117, NUMBER(32))                  \
    X(SUBSEQUENT_VOLUME_QUOTA, 121, COUNTS(3))            \
    X(SUBSEQUENT_TIME_QUOTA, 122, NUMBER(32))             \
    X(RQI, 123, NUMBER(1))                                \
    X(QFI, 124, NUMBER(6))                                \
    X(QUERY_URR_REFERENCE, 125, NUMBER(32))               \
    X(ADDITIONAL_USAGE_REPORTS, 126, NUMBER(16))          \
    X(CREATE_TRAFFIC_ENDPOINT, 127, GROUP)                \
    X(CREATED_TRAFFIC_ENDPOINT, 128, GROUP)               \
    X(UPDATE_TRAFFIC_ENDPOINT, 129, GROUP)                \
    X(REMOVE_TRAFFIC_ENDPOINT, 130, GROUP)                \
    X(TRAFFIC_ENDPOINT_ID, 131, NUMBER(8))                \
    X(ETHERNET_PACKET_FILTER, 132, OCTETS)                \
    X(SUGGESTED_BUFFERING_COUNT, 140, NUMBER(8))          \
    X(USER_ID, 141, OCTETS)                               \
    X(ETHERNET_PDU_SESSION, 142, OCTETS)                  \
    X(FRAMED_ROUTE, 153, OCTETS)                          \
    X(FRAMED_IPV6_ROUTE, 155, OCTETS)                     \
    X(PAGING_POLICY_INDICATOR, 158, NUMBER(3))            \
    X(APN_DNN, 159, OCTETS)                               \
    X(INTERFACE_TYPE, 160, NUMBER(6))                     \
    X(SRREQ_FLAGS, 161, FLAGS(1))                         \
    X(ACTIVATION_TIME, 163, NUMBER(32))                   \
    X(DEACTIVATION_TIME, 164, NUMBER(32))                 \
    X(CREATE_MAR, 165, OCTETS)                            \
    X(PACKET_REPLICATION, 179, OCTETS)                    \
    X(QUOTA_VALIDITY_TIME, 181, NUMBER(32))               \
    X(SESSION_RETENTION, 183, GROUP)                      \
    X(ASRSP_FLAGS, 184, FLAGS(1))                         \
    X(CP_ENTITY_ADDRESS, 185, ADDRESSES)                  \
    X(SEREQ_FLAGS, 186, FLAGS(1))                         \
    X(PATH_RECOVERY_REPORT, 187, GROUP)                   \
    X(MULTICAST_ADDRESSING, 188, OCTETS)                  \
    X(STAROS_PACKET_MEASUREMENT, 214, COUNTS(3))          \
    X(STAROS_NODE_CAPABILITY, 219, NUMBER(32))            \
    X(UPDATED_PDR, 256, GROUP)                            \
    X(L2TP_TUNNEL_INFORMATION, 276, OCTETS)               \
    X(ADDRESS_REPLACEMENT, 293, OCTETS)                   \
    X(DNS_QUERY_FILTER, 294, OCTETS)                      \
    X(MBS_SESSION_IDENTIFIER, 305, OCTETS)                \
    X(LOCAL_INGRESS_TUNNEL, 308, OCTETS)                  \
    X(SDRSP_FLAGS, 318, FLAGS(1))

enum pfcp_ie_type {
#define X(name, type, codec) PFCP_IE_##name = (type),
    PFCP_IES(X)
#undef X
    /* The first number that Release 17 leaves unassigned. */
    PFCP_IE_TYPE_LIMIT = 322,
};

/* 8.2.1 */
enum pfcp_cause {
    PFCP_ACCEPTED = 1,
    PFCP_MORE_USAGE_TO_SEND = 2,
    PFCP_REJECTED = 64, /* and every cause from here on */
    PFCP_SESSION_NOT_FOUND = 65,
    PFCP_MANDATORY_IE_MISSING = 66,
    PFCP_CONDITIONAL_IE_MISSING = 67,
    PFCP_INVALID_LENGTH = 68,
    PFCP_MANDATORY_IE_INCORRECT = 69,
    PFCP_INVALID_FORWARDING_POLICY = 70,
    PFCP_INVALID_FTEID_OPTION = 71,
    PFCP_NO_ASSOCIATION = 72,
    PFCP_RULE_FAILURE = 73,
    PFCP_CONGESTION = 74,
    PFCP_NO_RESOURCES = 75,
    PFCP_SERVICE_NOT_SUPPORTED = 76,
    PFCP_ADDRESSES_OCCUPIED = 79,
    PFCP_UNKNOWN_PREDEFINED_RULE = 80,
    PFCP_UNKNOWN_APPLICATION = 81,
    PFCP_RESTORATION_FAILURE = 86,
};

/* 8.2.2 and 8.2.24 */
enum pfcp_interface {
    PFCP_ACCESS = 0,
    PFCP_CORE = 1,
    PFCP_N6_LAN = 2,
    PFCP_CP_FUNCTION = 3,
    PFCP_LI_FUNCTION = 4, /* as a destination only */
};

/* 8.2.118 */
enum pfcp_interface_type {
    PFCP_TYPE_S1_U = 0,
    PFCP_TYPE_S5_U = 1,
    PFCP_TYPE_DL_FORWARDING = 10, /* up to here, all are tunnels of the EPC */
    PFCP_TYPE_N3 = 11,
    PFCP_TYPE_N3_FORWARDING = 14,
    PFCP_TYPE_N9 = 15,
    PFCP_TYPE_SGI = 16,
    PFCP_TYPE_N6 = 17,
    PFCP_TYPE_S8_U = 19,
    PFCP_TYPE_GP_U = 20,
    PFCP_TYPE_N9_ROAMING = 21,
    PFCP_TYPE_IU_U = 22,
    PFCP_TYPE_UL_FORWARDING = 28,
    PFCP_TYPE_NONE = 0xff, /* ours, for an absent IE */
};

/* In a FLAGS value, the IE's first octet is the low byte, so what an older release lacks reads as zero. */

/* 8.2.26 */
enum pfcp_action {
    PFCP_DROP = 1 << 0,
    PFCP_FORW = 1 << 1,
    PFCP_BUFF = 1 << 2,
    PFCP_NOCP = 1 << 3,
    PFCP_DUPL = 1 << 4,
};

/* 8.2.25 */
enum pfcp_up_feature {
    PFCP_FEATURE_DDND = 1 << 1,
    PFCP_FEATURE_DLBD = 1 << 2,
    PFCP_FEATURE_FTUP = 1 << 4,
    PFCP_FEATURE_PFDM = 1 << 5,
    PFCP_FEATURE_TREU = 1 << 7,
    PFCP_FEATURE_EMPU = 1 << 8,
    PFCP_FEATURE_PDIU = 1 << 9,
    PFCP_FEATURE_UDBC = 1 << 10,
    PFCP_FEATURE_QUOAC = 1 << 11,
    PFCP_FEATURE_FRRT = 1 << 13,
    PFCP_FEATURE_PFDE = 1 << 14,
    PFCP_FEATURE_ADPDP = 1 << 17,
    PFCP_FEATURE_UEIP = 1 << 18,
    PFCP_FEATURE_MNOP = 1 << 20,
    PFCP_FEATURE_VTIME = 1 << 26,
};

/* 8.2.19 */
enum pfcp_reporting_trigger {
    PFCP_ON_PERIO = 1 << 0,
    PFCP_ON_VOLTH = 1 << 1,
    PFCP_ON_TIMTH = 1 << 2,
    PFCP_ON_QUHTI = 1 << 3,
    PFCP_ON_START = 1 << 4,
    PFCP_ON_STOPT = 1 << 5,
    PFCP_ON_DROTH = 1 << 6,
    PFCP_ON_LIUSA = 1 << 7,
    PFCP_ON_VOLQU = 1 << 8,
    PFCP_ON_TIMQU = 1 << 9,
    PFCP_ON_QUVTI = 1 << 15,
    PFCP_ON_REEMR = 1 << 16,
};

/* 8.2.41 */
enum pfcp_usage_trigger {
    PFCP_BY_PERIO = 1 << 0,
    PFCP_BY_VOLTH = 1 << 1,
    PFCP_BY_TIMTH = 1 << 2,
    PFCP_BY_QUHTI = 1 << 3,
    PFCP_BY_START = 1 << 4,
    PFCP_BY_STOPT = 1 << 5,
    PFCP_BY_DROTH = 1 << 6,
    PFCP_BY_IMMER = 1 << 7,
    PFCP_BY_VOLQU = 1 << 8,
    PFCP_BY_TIMQU = 1 << 9,
    PFCP_BY_LIUSA = 1 << 10,
    PFCP_BY_TERMR = 1 << 11,
    PFCP_BY_MONIT = 1 << 12,
    PFCP_BY_TEBUR = 1 << 17,
    PFCP_BY_QUVTI = 1 << 19,
    PFCP_BY_EMRRE = 1 << 20,
};

/* The flags of the smaller IEs. */
enum {
    /* Report Type, 8.2.21 */
    PFCP_REPORT_DLDR = 1 << 0,
    PFCP_REPORT_USAR = 1 << 1,
    PFCP_REPORT_ERIR = 1 << 2,
    PFCP_REPORT_UPIR = 1 << 3,
    PFCP_REPORT_UISR = 1 << 6,
    /* PFCPSMReq-Flags, 8.2.31, and for DROBU also PFCPSRRsp-Flags, 8.2.32 */
    PFCP_DROBU = 1 << 0,
    PFCP_SNDEM = 1 << 1,
    PFCP_QAURR = 1 << 2,
    /* PFCPSEReq-Flags, 8.2.136 */
    PFCP_RESTI = 1 << 0,
    /* Measurement Method, 8.2.40 */
    PFCP_METHOD_DURAT = 1 << 0,
    PFCP_METHOD_VOLUM = 1 << 1,
    /* Measurement Information, 8.2.68 */
    PFCP_MEASURE_MBQE = 1 << 0,
    PFCP_MEASURE_INAM = 1 << 1,
    PFCP_MEASURE_RADI = 1 << 2,
    PFCP_MEASURE_ISTM = 1 << 3,
    PFCP_MEASURE_MNOP = 1 << 4,
    /* Usage Information, 8.2.59 */
    PFCP_USAGE_BEF = 1 << 0,
    PFCP_USAGE_AFT = 1 << 1,
    PFCP_USAGE_UAE = 1 << 2,
    PFCP_USAGE_UBE = 1 << 3,
    /* Node Report Type, 8.2.69 */
    PFCP_NODE_UPFR = 1 << 0,
    PFCP_NODE_UPRR = 1 << 1,
    /* PFCP Association Release Request, 8.2.77 */
    PFCP_SARR = 1 << 0,
    /* PFCPASRsp-Flags, 8.2.134 */
    PFCP_PSREI = 1 << 0,
    /* PFCPSRReq-Flags, 8.2.119 */
    PFCP_PSDBU = 1 << 0,
    /* OCI Flags, 8.2.76 */
    PFCP_AOCI = 1 << 0,
    /* CP Function Features, 8.2.58 */
    PFCP_CP_LOAD = 1 << 0,
    PFCP_CP_OVRL = 1 << 1,
    PFCP_CP_ARDR = 1 << 6,
};

/* 8.2.38. Zero beyond `length`, so that it can be compared and hashed whole. A name is in lower case. */
struct pfcp_node_id {
    uint8_t type;
    uint8_t length;
    uint8_t value[255];
};

enum {
    PFCP_NODE_IPV4,
    PFCP_NODE_IPV6,
    PFCP_NODE_FQDN
};

/* 8.2.37 */
struct pfcp_fseid {
    uint64_t seid;
    struct address_pair addresses;
};

/* 8.2.3 */
struct pfcp_fteid {
    uint32_t teid;
    struct address_pair addresses;
    bool v4, v6; /* the families asked for, or given */
    bool choose;
    bool has_choose_id;
    uint8_t choose_id;
};

/* 8.2.62 */
struct pfcp_ue_address {
    struct address_pair addresses;
    bool is_destination;
    bool choose_v4, choose_v6;
    uint8_t prefix_length; /* of the IPv6 address, in either of its two forms; 0 for the usual one */
};

enum {
    PFCP_UE_PREFIX_BITS = 64, /* the usual one */
    PFCP_DSCP_MASK = 0xfc,    /* 8.2.12 */
};

/* 8.2.5 */
// NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): in the order of the wire
struct pfcp_sdf_filter {
    uint8_t fields;
    struct bytes description;
    uint8_t tos, tos_mask;
    uint32_t spi;
    uint32_t flow_label;
    uint32_t id;
};

enum {
    PFCP_SDF_FD = 1 << 0,
    PFCP_SDF_TTC = 1 << 1,
    PFCP_SDF_SPI = 1 << 2,
    PFCP_SDF_FL = 1 << 3,
    PFCP_SDF_BID = 1 << 4,
};

/* 8.2.56 */
struct pfcp_outer_header {
    uint16_t description;
    uint32_t teid;
    struct address_pair addresses;
    uint16_t port;
};

enum {
    PFCP_OUTER_GTPU_V4 = 1 << 8,
    PFCP_OUTER_GTPU_V6 = 1 << 9,
    PFCP_OUTER_UDP_V4 = 1 << 10,
    PFCP_OUTER_UDP_V6 = 1 << 11,
    PFCP_OUTER_IPV4 = 1 << 12,
    PFCP_OUTER_IPV6 = 1 << 13,
};

/* 8.2.64 */
struct pfcp_header_removal {
    uint8_t description;
    bool delete_container;
};

enum {
    PFCP_REMOVE_GTPU_V4 = 0,
    PFCP_REMOVE_GTPU_V6 = 1,
    PFCP_REMOVE_GTPU = 6,
    PFCP_REMOVE_FIRST_SPARE = 9,
};

/* 8.2.8 and 8.2.9, in kbit/s */
struct pfcp_bit_rate {
    uint64_t uplink, downlink;
};

/* 8.2.63. No `period`, no limit. */
struct pfcp_packet_rate {
    struct pfcp_packet_limit {
        uint32_t period; /* seconds */
        uint32_t packets;
    } uplink, downlink;
};

/* 8.2.13, 8.2.44 and their like. Bit n of `fields` says that values[n] is there. */
struct pfcp_volume {
    uint8_t fields;
    uint64_t values[6];
};

enum {
    PFCP_TOTAL_BYTES,
    PFCP_UPLINK_BYTES,
    PFCP_DOWNLINK_BYTES,
    PFCP_TOTAL_PACKETS,
    PFCP_UPLINK_PACKETS,
    PFCP_DOWNLINK_PACKETS,
};

/* In a Dropped DL Traffic Threshold, 8.2.49. */
enum {
    PFCP_DROPPED_PACKETS,
    PFCP_DROPPED_BYTES
};

/* 8.2.20 */
struct pfcp_redirect {
    uint8_t type;
    struct bytes server;
};

enum {
    PFCP_REDIRECT_IPV4,
    PFCP_REDIRECT_IPV6,
    PFCP_REDIRECT_URL
};

/* 8.2.61 */
struct pfcp_flow_information {
    uint8_t direction;
    struct bytes description;
};

enum {
    PFCP_FLOW_BIDIRECTIONAL = 3
};

/* 8.2.27 */
struct pfcp_dl_service {
    bool has_paging_policy, has_qfi;
    uint8_t paging_policy, qfi;
};

/* 8.2.43 */
struct pfcp_fq_csid {
    struct address node; /* a node of type 2, which is a number, stands in the last word */
    uint8_t count;
    uint16_t csids[15];
    uint8_t node_type; /* PFCP_CSID_UNTYPED from a release that does not say */
};

enum {
    PFCP_CSID_UP_FUNCTION = 5,
    PFCP_CSID_UNTYPED = 0xff
};

/* 8.2.80 */
struct pfcp_rule_id {
    uint8_t type;
    uint32_t id;
};

enum pfcp_rule_type {
    PFCP_RULE_PDR,
    PFCP_RULE_FAR,
    PFCP_RULE_QER,
    PFCP_RULE_URR,
    PFCP_RULE_BAR
};

/* Time stamps count seconds from 1900 and wrap in 2036 (RFC 5905). */
uint32_t pfcp_time_stamp(nanos wall);
nanos pfcp_time_wall(uint32_t stamp);
bool pfcp_time_is_later(uint32_t stamp, uint32_t than);

/* The one-octet timers of 8.2.29 and 8.2.78. NEVER is "infinite"; encoding rounds up. */
nanos pfcp_timer_duration(uint8_t octet);
uint8_t pfcp_timer_octet(nanos duration);
