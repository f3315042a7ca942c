/* Which IEs each message and grouped IE has, in the order of TS 29.244's own tables. Others are skipped. */
#include "pfcp/tables.h"

// clang-format off
#define M PFCP_MANDATORY
#define C PFCP_TO_CREATE
#define O PFCP_OPTIONAL

/* Each row is a member of OWNER. What follows the presence is the table of a grouped IE. */
#define ONE(ie, member, need, ...) \
    {.type = PFCP_IE_##ie, .presence = (need), .offset = offsetof(OWNER, member), \
     .value_offset = offsetof(OWNER, member.value), .value_size = sizeof(((OWNER *)0)->member.value), __VA_ARGS__}
#define MANY(ie, member, need, ...) \
    {.type = PFCP_IE_##ie, .presence = (need), .repeats = true, .offset = offsetof(OWNER, member), \
     .value_size = sizeof(*((OWNER *)0)->member.items), __VA_ARGS__}
#define OF(table) .members = (table)
#define UPDATE_OF(table) .members = (table), .updates = true
#define REFUSED(ie) {.type = PFCP_IE_##ie, .presence = PFCP_REFUSED}
#define TABLE(name, ...) static const struct pfcp_field name[] = {__VA_ARGS__, {0}}

#define OWNER struct pfcp_pdi
#define ENDPOINT_ROWS \
    ONE(F_TEID, fteid, O), \
    ONE(NETWORK_INSTANCE, network_instance, O), \
    MANY(UE_IP_ADDRESS, ue_addresses, O), \
    MANY(QFI, qfis, O), \
    MANY(FRAMED_ROUTE, framed_routes, O), \
    MANY(FRAMED_IPV6_ROUTE, framed_ipv6_routes, O), \
    ONE(INTERFACE_TYPE, interface_type, O), \
    REFUSED(ETHERNET_PDU_SESSION), \
    REFUSED(MULTICAST_ADDRESSING), \
    REFUSED(LOCAL_INGRESS_TUNNEL), \
    REFUSED(MBS_SESSION_IDENTIFIER)
TABLE(pdi, /* 7.5.2.2-2 */
    ONE(SOURCE_INTERFACE, source_interface, M),
    ENDPOINT_ROWS,
    ONE(TRAFFIC_ENDPOINT_ID, endpoint_id, O),
    MANY(SDF_FILTER, filters, O),
    ONE(APPLICATION_ID, application_id, O),
    REFUSED(ETHERNET_PACKET_FILTER),
    REFUSED(DNS_QUERY_FILTER));
TABLE(endpoint, /* 7.5.2.7-1 */
    ONE(TRAFFIC_ENDPOINT_ID, endpoint_id, M),
    ENDPOINT_ROWS);
#undef OWNER

#define OWNER struct pfcp_pdr
TABLE(pdr, /* 7.5.2.2-1, 7.5.4.2-1 */
    ONE(PDR_ID, id, M),
    ONE(PRECEDENCE, precedence, O),
    ONE(PDI, pdi, C, OF(pdi)),
    ONE(OUTER_HEADER_REMOVAL, header_removal, O),
    ONE(FAR_ID, far_id, O),
    MANY(URR_ID, urr_ids, O),
    MANY(QER_ID, qer_ids, O),
    MANY(ACTIVATE_PREDEFINED_RULES, activate_rules, O),
    MANY(DEACTIVATE_PREDEFINED_RULES, deactivate_rules, O),
    REFUSED(ACTIVATION_TIME),
    REFUSED(DEACTIVATION_TIME),
    REFUSED(PACKET_REPLICATION));
#undef OWNER

#define OWNER struct pfcp_forwarding
TABLE(forwarding, /* 7.5.2.3-2 and -3, 7.5.4.3-2 and -3 */
    ONE(DESTINATION_INTERFACE, destination_interface, C),
    ONE(NETWORK_INSTANCE, network_instance, O),
    ONE(REDIRECT_INFORMATION, redirect, O),
    ONE(OUTER_HEADER_CREATION, outer_header, O),
    ONE(TRANSPORT_LEVEL_MARKING, marking, O),
    ONE(FORWARDING_POLICY, policy, O),
    ONE(SMREQ_FLAGS, flags, O),
    ONE(TRAFFIC_ENDPOINT_ID, linked_endpoint_id, O),
    ONE(INTERFACE_TYPE, interface_type, O),
    REFUSED(ADDRESS_REPLACEMENT));
#undef OWNER

#define OWNER struct pfcp_far
TABLE(create_far, /* 7.5.2.3-1 */
    ONE(FAR_ID, id, M),
    ONE(APPLY_ACTION, action, M),
    ONE(FORWARDING_PARAMETERS, forwarding, O, OF(forwarding)),
    MANY(DUPLICATING_PARAMETERS, duplicating, O, OF(forwarding)),
    ONE(BAR_ID, bar_id, O));
TABLE(update_far, /* 7.5.4.3-1 */
    ONE(FAR_ID, id, M),
    ONE(APPLY_ACTION, action, O),
    ONE(UPDATE_FORWARDING_PARAMETERS, forwarding, O, UPDATE_OF(forwarding)),
    MANY(UPDATE_DUPLICATING_PARAMETERS, duplicating, O, UPDATE_OF(forwarding)),
    ONE(BAR_ID, bar_id, O));
#undef OWNER

#define OWNER struct pfcp_urr
TABLE(urr, /* 7.5.2.4-1, 7.5.4.4-1 */
    ONE(URR_ID, id, M),
    ONE(MEASUREMENT_METHOD, method, C),
    ONE(REPORTING_TRIGGERS, triggers, C),
    ONE(MEASUREMENT_PERIOD, period, O),
    ONE(VOLUME_THRESHOLD, volume_threshold, O),
    ONE(VOLUME_QUOTA, volume_quota, O),
    ONE(TIME_THRESHOLD, time_threshold, O),
    ONE(TIME_QUOTA, time_quota, O),
    ONE(QUOTA_HOLDING_TIME, holding_time, O),
    ONE(DROPPED_DL_THRESHOLD, dropped_threshold, O),
    ONE(QUOTA_VALIDITY_TIME, validity_time, O),
    ONE(MONITORING_TIME, monitoring_time, O),
    ONE(SUBSEQUENT_VOLUME_THRESHOLD, subsequent_volume_threshold, O),
    ONE(SUBSEQUENT_TIME_THRESHOLD, subsequent_time_threshold, O),
    ONE(SUBSEQUENT_VOLUME_QUOTA, subsequent_volume_quota, O),
    ONE(SUBSEQUENT_TIME_QUOTA, subsequent_time_quota, O),
    ONE(INACTIVITY_DETECTION_TIME, inactivity_time, O),
    MANY(LINKED_URR_ID, linked_urr_ids, O),
    ONE(MEASUREMENT_INFORMATION, information, O),
    ONE(FAR_ID, quota_far_id, O));
#undef OWNER

#define OWNER struct pfcp_qer
TABLE(qer, /* 7.5.2.5-1, 7.5.4.5-1 */
    ONE(QER_ID, id, M),
    ONE(QER_CORRELATION_ID, correlation_id, O),
    ONE(GATE_STATUS, gates, C),
    ONE(MBR, mbr, O),
    ONE(GBR, gbr, O),
    ONE(PACKET_RATE, packet_rate, O),
    ONE(QFI, qfi, O),
    ONE(RQI, rqi, O),
    ONE(PAGING_POLICY_INDICATOR, paging_policy, O));
#undef OWNER

#define OWNER struct pfcp_bar
TABLE(bar, /* 7.5.2.6-1, 7.5.4.11-1 */
    ONE(BAR_ID, id, M),
    ONE(DL_DATA_NOTIFICATION_DELAY, notification_delay, O),
    ONE(SUGGESTED_BUFFERING_COUNT, suggested_count, O));
TABLE(bar_in_report, /* 7.5.9.2-1 */
    ONE(BAR_ID, id, M),
    ONE(DL_DATA_NOTIFICATION_DELAY, notification_delay, O),
    ONE(DL_BUFFERING_DURATION, extended_duration, O),
    ONE(DL_BUFFERING_PACKET_COUNT, extended_count, O),
    ONE(SUGGESTED_BUFFERING_COUNT, suggested_count, O));
#undef OWNER

#define OWNER struct pfcp_created
TABLE(created_pdr, /* 7.5.3.2-1, 7.5.5.5-1 */
    ONE(PDR_ID, id, M),
    ONE(F_TEID, fteid, O),
    MANY(UE_IP_ADDRESS, ue_addresses, O));
TABLE(created_endpoint, /* 7.5.3.5-1 */
    ONE(TRAFFIC_ENDPOINT_ID, id, M),
    ONE(F_TEID, fteid, O),
    MANY(UE_IP_ADDRESS, ue_addresses, O));
#undef OWNER

#define OWNER struct pfcp_application_detection
TABLE(application_detection, /* 7.5.8.3-2 */
    ONE(APPLICATION_ID, application_id, M),
    ONE(APPLICATION_INSTANCE_ID, instance_id, O),
    ONE(FLOW_INFORMATION, flow, O),
    ONE(PDR_ID, pdr_id, O));
#undef OWNER

#define OWNER struct pfcp_usage_report
TABLE(usage_report, /* 7.5.5.2-1, 7.5.7.2-1, 7.5.8.3-1 */
    ONE(URR_ID, urr_id, M),
    ONE(UR_SEQN, sequence, M),
    ONE(USAGE_REPORT_TRIGGER, trigger, M),
    ONE(START_TIME, start_time, O),
    ONE(END_TIME, end_time, O),
    ONE(VOLUME_MEASUREMENT, volume, O),
    ONE(STAROS_PACKET_MEASUREMENT, staros_packets, O),
    ONE(DURATION_MEASUREMENT, duration, O),
    ONE(APPLICATION_DETECTION, application, O, OF(application_detection)),
    ONE(TIME_OF_FIRST_PACKET, first_packet, O),
    ONE(TIME_OF_LAST_PACKET, last_packet, O),
    ONE(USAGE_INFORMATION, information, O),
    ONE(QUERY_URR_REFERENCE, query_reference, O));
#undef OWNER

#define OWNER struct pfcp_downlink_report
TABLE(downlink_report, /* 7.5.8.2-1 */
    MANY(PDR_ID, pdr_ids, M),
    ONE(DL_DATA_SERVICE_INFORMATION, service, O));
#undef OWNER

#define OWNER struct pfcp_error_report
TABLE(error_report, /* 7.5.8.4-1 */
    MANY(F_TEID, remote_fteids, M));
#undef OWNER

#define OWNER struct pfcp_address_list
TABLE(path_report, /* 7.4.5.1.2-1, 7.4.5.1.3-1 */
    MANY(REMOTE_GTPU_PEER, addresses, M));
TABLE(retention, /* 7.4.4.1-2 */
    MANY(CP_ENTITY_ADDRESS, addresses, O));
#undef OWNER

#define OWNER struct pfcp_pfd_context
TABLE(pfd_context, /* 7.4.3.1-3 */
    MANY(PFD_CONTENTS, contents, M));
#undef OWNER

#define OWNER struct pfcp_application_pfds
TABLE(application_pfds, /* 7.4.3.1-2 */
    ONE(APPLICATION_ID, application_id, M),
    MANY(PFD_CONTEXT, contexts, O, OF(pfd_context)));
#undef OWNER

#define OWNER struct pfcp_load_report
TABLE(load_information, /* 7.5.3.3-1 */
    ONE(SEQUENCE_NUMBER, sequence, M),
    ONE(METRIC, metric, M));
TABLE(overload_information, /* 7.5.3.4-1 */
    ONE(SEQUENCE_NUMBER, sequence, M),
    ONE(METRIC, metric, M),
    ONE(TIMER, validity, M),
    ONE(OCI_FLAGS, flags, O));
#undef OWNER

#define OWNER struct pfcp_message
TABLE(heartbeat, /* 7.4.2. One without its time stamp is answered all the same (7.6.6). */
    ONE(RECOVERY_TIME_STAMP, recovery_time, O));
TABLE(pfd_management_request, /* 7.4.3.1 */
    MANY(APPLICATION_PFDS, pfds, O, OF(application_pfds)),
    ONE(NODE_ID, node_id, O));
TABLE(pfd_management_response, /* 7.4.3.2 */
    ONE(CAUSE, cause, M),
    ONE(OFFENDING_IE, offending_ie, O),
    ONE(NODE_ID, node_id, O));
TABLE(setup_request, /* 7.4.4.1 */
    ONE(NODE_ID, node_id, M),
    ONE(RECOVERY_TIME_STAMP, recovery_time, M),
    ONE(UP_FUNCTION_FEATURES, up_features, O),
    ONE(CP_FUNCTION_FEATURES, cp_features, O),
    ONE(SESSION_RETENTION, retention, O, OF(retention)),
    ONE(STAROS_NODE_CAPABILITY, staros_max_sessions, O));
TABLE(setup_response, /* 7.4.4.2 */
    ONE(NODE_ID, node_id, M),
    ONE(CAUSE, cause, M),
    ONE(OFFENDING_IE, offending_ie, O),
    ONE(RECOVERY_TIME_STAMP, recovery_time, O),
    ONE(UP_FUNCTION_FEATURES, up_features, O),
    ONE(CP_FUNCTION_FEATURES, cp_features, O),
    ONE(ASRSP_FLAGS, flags, O),
    ONE(STAROS_NODE_CAPABILITY, staros_max_sessions, O));
TABLE(update_request, /* 7.4.4.3 */
    ONE(NODE_ID, node_id, M),
    ONE(UP_FUNCTION_FEATURES, up_features, O),
    ONE(CP_FUNCTION_FEATURES, cp_features, O),
    ONE(ASSOCIATION_RELEASE_REQUEST, release_request, O),
    ONE(GRACEFUL_RELEASE_PERIOD, release_period, O));
TABLE(node_request, /* 7.4.4.5, 7.4.7.1 */
    ONE(NODE_ID, node_id, M));
TABLE(node_response, /* 7.4.4.4, 7.4.4.6, 7.4.5.2, 7.4.6.2, 7.4.7.2 */
    ONE(NODE_ID, node_id, M),
    ONE(CAUSE, cause, M),
    ONE(OFFENDING_IE, offending_ie, O));
TABLE(node_report_request, /* 7.4.5.1 */
    ONE(NODE_ID, node_id, M),
    ONE(NODE_REPORT_TYPE, report_type, M),
    ONE(PATH_FAILURE_REPORT, failed_paths, O, OF(path_report)),
    ONE(PATH_RECOVERY_REPORT, recovered_paths, O, OF(path_report)));
TABLE(set_deletion_request, /* 7.4.6.1 */
    ONE(NODE_ID, node_id, M),
    MANY(FQ_CSID, fq_csids, O));

#define CREATE_ROWS(need) \
    MANY(CREATE_PDR, create.pdrs, need, OF(pdr)), \
    MANY(CREATE_FAR, create.fars, need, OF(create_far)), \
    MANY(CREATE_URR, create.urrs, O, OF(urr)), \
    MANY(CREATE_QER, create.qers, O, OF(qer)), \
    ONE(CREATE_BAR, create.bar, O, OF(bar)), \
    MANY(CREATE_TRAFFIC_ENDPOINT, create.endpoints, O, OF(endpoint)), \
    REFUSED(CREATE_MAR)
TABLE(establishment_request, /* 7.5.2.1 */
    ONE(NODE_ID, node_id, M),
    ONE(F_SEID, fseid, M),
    CREATE_ROWS(M),
    ONE(PDN_TYPE, pdn_type, O),
    MANY(FQ_CSID, fq_csids, O),
    ONE(INACTIVITY_TIMER, inactivity_timer, O),
    ONE(USER_ID, user_id, O),
    ONE(APN_DNN, dnn, O),
    ONE(SEREQ_FLAGS, establishment_flags, O),
    ONE(RECOVERY_TIME_STAMP, recovery_time, O),
    REFUSED(L2TP_TUNNEL_INFORMATION));
#define LOAD_ROWS \
    ONE(LOAD_CONTROL_INFORMATION, load, O, OF(load_information)), \
    ONE(OVERLOAD_CONTROL_INFORMATION, overload, O, OF(overload_information))
#define CHANGE_RESPONSE_ROWS \
    LOAD_ROWS, \
    MANY(CREATED_PDR, created_pdrs, O, OF(created_pdr)), \
    MANY(FQ_CSID, fq_csids, O), \
    ONE(FAILED_RULE_ID, failed_rule, O), \
    MANY(CREATED_TRAFFIC_ENDPOINT, created_endpoints, O, OF(created_endpoint))
TABLE(establishment_response, /* 7.5.3.1 */
    ONE(NODE_ID, node_id, M),
    ONE(CAUSE, cause, M),
    ONE(OFFENDING_IE, offending_ie, O),
    ONE(F_SEID, fseid, O),
    CHANGE_RESPONSE_ROWS);
TABLE(modification_request, /* 7.5.4.1 */
    ONE(F_SEID, fseid, O),
    MANY(REMOVE_PDR, remove.pdrs, O, UPDATE_OF(pdr)),
    MANY(REMOVE_FAR, remove.fars, O, UPDATE_OF(update_far)),
    MANY(REMOVE_URR, remove.urrs, O, UPDATE_OF(urr)),
    MANY(REMOVE_QER, remove.qers, O, UPDATE_OF(qer)),
    ONE(REMOVE_BAR, remove.bar, O, UPDATE_OF(bar)),
    MANY(REMOVE_TRAFFIC_ENDPOINT, remove.endpoints, O, UPDATE_OF(endpoint)),
    CREATE_ROWS(O),
    MANY(UPDATE_PDR, update.pdrs, O, UPDATE_OF(pdr)),
    MANY(UPDATE_FAR, update.fars, O, UPDATE_OF(update_far)),
    MANY(UPDATE_URR, update.urrs, O, UPDATE_OF(urr)),
    MANY(UPDATE_QER, update.qers, O, UPDATE_OF(qer)),
    ONE(UPDATE_BAR, update.bar, O, UPDATE_OF(bar)),
    MANY(UPDATE_TRAFFIC_ENDPOINT, update.endpoints, O, UPDATE_OF(endpoint)),
    ONE(SMREQ_FLAGS, flags, O),
    MANY(QUERY_URR, query_urrs, O, UPDATE_OF(urr)),
    MANY(FQ_CSID, fq_csids, O),
    ONE(INACTIVITY_TIMER, inactivity_timer, O),
    ONE(QUERY_URR_REFERENCE, query_reference, O),
    ONE(NODE_ID, node_id, O));
TABLE(modification_response, /* 7.5.5.1 */
    ONE(CAUSE, cause, M),
    ONE(OFFENDING_IE, offending_ie, O),
    CHANGE_RESPONSE_ROWS,
    MANY(UPDATED_PDR, updated_pdrs, O, OF(created_pdr)),
    MANY(USAGE_REPORT_IN_MODIFICATION, usage, O, OF(usage_report)),
    ONE(ADDITIONAL_USAGE_REPORTS, additional_usage, O));
TABLE(deletion_response, /* 7.5.7.1 */
    ONE(CAUSE, cause, M),
    ONE(OFFENDING_IE, offending_ie, O),
    LOAD_ROWS,
    MANY(USAGE_REPORT_IN_DELETION, usage, O, OF(usage_report)),
    ONE(ADDITIONAL_USAGE_REPORTS, additional_usage, O),
    ONE(SDRSP_FLAGS, flags, O));
TABLE(report_request, /* 7.5.8.1 */
    ONE(REPORT_TYPE, report_type, M),
    ONE(DOWNLINK_DATA_REPORT, downlink_report, O, OF(downlink_report)),
    MANY(USAGE_REPORT, usage, O, OF(usage_report)),
    ONE(ERROR_INDICATION_REPORT, error_report, O, OF(error_report)),
    LOAD_ROWS,
    ONE(ADDITIONAL_USAGE_REPORTS, additional_usage, O),
    ONE(SRREQ_FLAGS, flags, O));
TABLE(report_response, /* 7.5.9.1 */
    ONE(CAUSE, cause, M),
    ONE(OFFENDING_IE, offending_ie, O),
    ONE(UPDATE_BAR_IN_REPORT, update.bar, O, UPDATE_OF(bar_in_report)),
    ONE(SRRSP_FLAGS, flags, O),
    ONE(F_SEID, fseid, O));
#undef OWNER
// clang-format on

static const struct pfcp_field no_ies[] = {{0}};

const struct pfcp_field *const pfcp_message_fields[PFCP_MESSAGE_TYPE_LIMIT] = {
    [PFCP_HEARTBEAT_REQUEST] = heartbeat,
    [PFCP_HEARTBEAT_RESPONSE] = heartbeat,
    [PFCP_PFD_MANAGEMENT_REQUEST] = pfd_management_request,
    [PFCP_PFD_MANAGEMENT_RESPONSE] = pfd_management_response,
    [PFCP_ASSOCIATION_SETUP_REQUEST] = setup_request,
    [PFCP_ASSOCIATION_SETUP_RESPONSE] = setup_response,
    [PFCP_ASSOCIATION_UPDATE_REQUEST] = update_request,
    [PFCP_ASSOCIATION_UPDATE_RESPONSE] = node_response,
    [PFCP_ASSOCIATION_RELEASE_REQUEST] = node_request,
    [PFCP_ASSOCIATION_RELEASE_RESPONSE] = node_response,
    [PFCP_VERSION_NOT_SUPPORTED_RESPONSE] = no_ies,
    [PFCP_NODE_REPORT_REQUEST] = node_report_request,
    [PFCP_NODE_REPORT_RESPONSE] = node_response,
    [PFCP_SET_DELETION_REQUEST] = set_deletion_request,
    [PFCP_SET_DELETION_RESPONSE] = node_response,
    [PFCP_SET_MODIFICATION_REQUEST] = node_request,
    [PFCP_SET_MODIFICATION_RESPONSE] = node_response,
    [PFCP_ESTABLISHMENT_REQUEST] = establishment_request,
    [PFCP_ESTABLISHMENT_RESPONSE] = establishment_response,
    [PFCP_MODIFICATION_REQUEST] = modification_request,
    [PFCP_MODIFICATION_RESPONSE] = modification_response,
    [PFCP_DELETION_REQUEST] = no_ies,
    [PFCP_DELETION_RESPONSE] = deletion_response,
    [PFCP_REPORT_REQUEST] = report_request,
    [PFCP_REPORT_RESPONSE] = report_response,
};
