/* The second table: every private IE of the guide, field by field. docs/staros.md lists what was assumed. */
#include "pfcp/staros.h"

// clang-format off
#define IE(type, name, use, ...) {type, STAROS_##use, name, (const struct staros_field[]){__VA_ARGS__, {0}}}
#define FIELD(name, kind, size) {name, STAROS_##kind, size, 0}
/* The guide counts bits from 1. */
#define IF(bit, name, kind, size) {name, STAROS_##kind, size, UINT32_C(1) << ((bit) - 1)}
#define NUMBER(name, octets) FIELD(name, NUMBER, octets)
#define LONE_NUMBER(type, name, use) IE(type, name, use, NUMBER("value", 0))
#define FLAGS(octets) FIELD("flags", FLAGS, octets)
#define BITS(name, mask) FIELD(name, BITS, mask)
#define LAST_BITS(name, mask) FIELD(name, LAST_BITS, mask)
#define GROUP FIELD("ies", GROUP, 0)

#define RATE_ACTION(type, name) IE(type, name, ENFORCED, \
    LAST_BITS("uplink_action", 0x1f), LAST_BITS("downlink_action", 0x1f), \
    NUMBER("uplink_dscp", 1), NUMBER("downlink_dscp", 1))
#define NSH(flags, room, imsi_room) IE(208, "nsh_info", SHOWN, FIELD("flags", flags, 1), \
    IF(2, "msisdn", DIGITS, room), IF(1, "imsi", DIGITS, imsi_room))
#define QUERY_ROWS NUMBER("entity_type", 1), BITS("aggregated", 2), LAST_BITS("all", 1), FIELD("name", TEXT, 2)
#define SUBSCRIBER(flags, room, imsi_room) IE(217, "subscriber_info", TOLD, FIELD("flags", flags, 1), \
    IF(2, "msisdn", DIGITS, room), IF(1, "imsi", DIGITS, imsi_room), IF(3, "imei", DIGITS, room), \
    IF(4, "call_id", NUMBER, 4))
#define INTERCEPT(length_octets) IE(218, "intercept_info", SECRET, FLAGS(1), \
    IF(1, "intercept_id", NUMBER, 4), IF(2, "charging_id", NUMBER, 4), IF(3, "bearer_id", NUMBER, 1), \
    IF(4, "context", TEXT, length_octets), IF(5, "key", TEXT, 1), \
    IF(6, "cp_ipv4", ADDRESS, 4), IF(7, "cp_ipv6", ADDRESS, 16), \
    IF(8, "s8hr_bearer_id", NUMBER, 1), IF(8, "s8hr_gtpc_teid", NUMBER, 4), IF(8, "s8hr_ims_media", NUMBER, 1))
#define PDHIR(v4, v6) IE(222, "pdhir_outer_header_creation", SECRET, FLAGS(2), \
    IF(v4, "ipv4", ADDRESS, 4), IF(v6, "ipv6", ADDRESS, 16), NUMBER("port", 2))
#define PEER_VERSION(octets) IE(245, "peer_version", TOLD, \
    NUMBER("version", octets), NUMBER("gr_version", octets), FIELD("staros_version", TEXT, 2))

const struct staros_layout staros_layouts[] = {
    IE(176, "qer_burst_size", ENFORCED, FIELD("uplink", HALF, 0), FIELD("downlink", HALF, 0)),
    RATE_ACTION(177, "qer_conform_action"),
    RATE_ACTION(178, "qer_exceed_action"),
    IE(192, "source_ip", SHOWN, FLAGS(1),
       IF(2, "ipv4", ADDRESS, 4), IF(1, "ipv6", ADDRESS, 16), IF(3, "prefix_length", NUMBER, 1)),
    IE(198, "extended_intercept_info", SECRET, FLAGS(1), IF(1, "poi_id", NUMBER, 4), IF(2, "xid", TEXT, 0)),
    LONE_NUMBER(199, "secondary_pdr_id", SHOWN),
    LONE_NUMBER(200, "extended_apply_actions", SHOWN),
    IE(201, "update_additional_forwarding_parameters", SHOWN, GROUP),
    LONE_NUMBER(202, "config_action", ENFORCED),
    LONE_NUMBER(203, "correlation_id", ENFORCED),
    LONE_NUMBER(204, "sub_part_number", ENFORCED),
    LONE_NUMBER(205, "sub_part_index", ENFORCED),
    IE(206, "content", ENFORCED, NUMBER("type", 1), FIELD("text", TEXT, 2)),
    IE(207, "rulebase", ENFORCED, FIELD("name", TEXT, 0)),
    NSH(FIXED_FLAGS, 16, 17), NSH(FLAGS, 0, 0), NSH(FLAGS, 16, 17), NSH(FIXED_FLAGS, 16, 16),
    IE(209, "stats_request", ENFORCED, GROUP),
    IE(210, "query_params", ENFORCED, QUERY_ROWS),
    IE(210, "query_params", ENFORCED, NUMBER("spare", 2), QUERY_ROWS),
    IE(210, "query_params", ENFORCED, NUMBER("entity_type", 1), BITS("aggregated", 2), LAST_BITS("all", 1)),
    IE(211, "classifier_params", SHOWN, NUMBER("type", 2), FLAGS(1), IF(2, "number", NUMBER, 4), IF(1, "text", TEXT, 0)),
    IE(212, "stats_response", SHOWN,
       NUMBER("entity_type", 1), NUMBER("part", 1), NUMBER("parts", 1), FIELD("data", OCTETS, 0)),
    IE(213, "stats_ack", ENFORCED, NUMBER("nack", 1), FIELD("missing_parts", OCTETS, 0)),
    IE(214, "packet_measurement", SHOWN, FLAGS(1),
       IF(1, "total", NUMBER, 8), IF(2, "uplink", NUMBER, 8), IF(3, "downlink", NUMBER, 8)),
    IE(215, "extended_measurement_method", ENFORCED, LAST_BITS("packets", 1)),
    IE(216, "recalculate_measurement", ENFORCED, BITS("volume", 2), LAST_BITS("duration", 1)),
    SUBSCRIBER(FIXED_FLAGS, 16, 17), SUBSCRIBER(FLAGS, 0, 0), SUBSCRIBER(FLAGS, 16, 17),
    SUBSCRIBER(FIXED_FLAGS, 16, 16), SUBSCRIBER(FIXED_FLAGS, 0, 0),
    INTERCEPT(4), INTERCEPT(1),
    IE(219, "node_capability", TOLD, NUMBER("max_sessions", 4)),
    IE(220, "inner_packet_marking", ENFORCED, NUMBER("tos", 1), NUMBER("mask", 1)),
    IE(221, "transport_level_marking_options", ENFORCED, BITS("copy_outer", 2), LAST_BITS("copy_inner", 1)),
    PDHIR(9, 10), PDHIR(5, 4),
    IE(223, "charging_params", SHOWN,
       NUMBER("charging_characteristics", 2), FIELD("gtpp_group", TEXT, 1), NUMBER("gtpp_context_id", 4),
       FIELD("accounting_policy", TEXT, 1), NUMBER("accounting_service_type", 4),
       NUMBER("diameter_interim_interval", 4), FIELD("aaa_group", TEXT, 1), NUMBER("aaa_context_id", 4),
       NUMBER("radius_interim_interval", 4), NUMBER("gy_offline_charging", 1), NUMBER("gtpp_dictionary", 1),
       FIELD("cc_group", TEXT, 1)),
    LONE_NUMBER(224, "gy_offline_charging", SHOWN),
    IE(225, "bearer_info", TOLD, NUMBER("qci", 1), NUMBER("arp", 1), NUMBER("charging_id", 0)),
    IE(226, "subscriber_params", TOLD, FLAGS(4),
       IF(1, "charging_characteristics", NUMBER, 2), IF(2, "rat_type", NUMBER, 1), IF(3, "mcc_mnc", OCTETS, 1),
       IF(4, "sgsn_ipv4", ADDRESS, 4), IF(5, "sgsn_ipv6", ADDRESS, 16), IF(6, "uli", OCTETS, 1),
       IF(7, "congestion_level", NUMBER, 4), IF(8, "customer_id", TEXT, 1),
       IF(9, "ggsn_ipv4", ADDRESS, 4), IF(10, "ggsn_ipv6", ADDRESS, 16), IF(11, "user_name", TEXT, 1),
       IF(12, "radius_string", TEXT, 1), IF(13, "session_id", TEXT, 1), IF(14, "time_zone", OCTETS, 1),
       IF(15, "user_agent", TEXT, 1), IF(16, "hash", OCTETS, 1), IF(17, "called_station_id", TEXT, 1),
       IF(19, "content_filtering_policy_id", NUMBER, 4), IF(20, "charging_disabled", NUMBER, 1),
       IF(21, "ts_profile", TEXT, 1), IF(22, "ts_subscription_scheme", TEXT, 1),
       IF(23, "traffic_optimization_policy_id", NUMBER, 1), IF(24, "consolidated_cf_policy_id", NUMBER, 4)),
    IE(227, "rule_name", ENFORCED, FIELD("name", TEXT, 0)),
    IE(228, "layer2_marking", SHOWN, BITS("type", 0xc0), LAST_BITS("priority", 0x3f)),
    IE(229, "monitor_subscriber_info", TOLD,
       BITS("data", 0x04), BITS("control", 0x08), LAST_BITS("action", 0x03), FIELD("tracing", OCTETS, 0)),
    IE(230, "monitor_subscriber_report", SHOWN, NUMBER("status", 1), NUMBER("cli_instance_id", 4),
       NUMBER("congestion_short_term", 1), NUMBER("congestion_longer_term", 1), NUMBER("throttled", 1),
       NUMBER("accepted_packets", 4), NUMBER("rejected_packets", 4), NUMBER("pcap_transfer_rate", 4)),
    IE(231, "create_bli", TOLD, GROUP),
    IE(231, "create_bli", TOLD, NUMBER("count", 2), GROUP),
    LONE_NUMBER(232, "bli_id", TOLD),
    LONE_NUMBER(233, "qci", TOLD),
    LONE_NUMBER(234, "5qi", TOLD),
    LONE_NUMBER(235, "arp", TOLD),
    LONE_NUMBER(236, "charging_id", TOLD),
    LONE_NUMBER(237, "rating_group", SHOWN),
    IE(238, "next_hop", ENFORCED, NUMBER("id", 6), FIELD("ipv4", ADDRESS, 4)),
    IE(238, "next_hop", ENFORCED, GROUP),
    LONE_NUMBER(239, "next_hop_id", TOLD),
    IE(240, "next_hop_ip", ENFORCED, FLAGS(1), IF(2, "ipv4", ADDRESS, 4), IF(1, "ipv6", ADDRESS, 16)),
    IE(241, "qos_group_info", SHOWN, NUMBER("count", 2), FIELD("groups", REPEAT, 0),
       NUMBER("bits", 1), NUMBER("operation", 1), NUMBER("priority", 4), FIELD("name", TEXT, 1),
       NUMBER("far_id", 4), NUMBER("qer_id", 4), NUMBER("urr_id", 4)),
    IE(242, "ue_ip_vrf", SHOWN, BITS("identical", 4), FLAGS(1), IF(1, "ipv4_vrf", TEXT, 2), IF(2, "ipv6_vrf", TEXT, 2)),
    IE(242, "ue_ip_vrf", SHOWN, LAST_BITS("identical", 4), FIELD("vrf", TEXT, 2)),
    LONE_NUMBER(243, "service_id", SHOWN),
    LONE_NUMBER(244, "user_plane_id", TOLD),
    PEER_VERSION(4), PEER_VERSION(5),
    IE(246, "gx_alias", SHOWN,
       NUMBER("add", 1), NUMBER("first_pdr_id", 2), NUMBER("last_pdr_id", 2), FIELD("name", TEXT, 0)),
    IE(247, "nat_binding_record", SHOWN, GROUP),
    IE(247, "nat_binding_record", SHOWN, FIELD("nat_ip", BLOCK, 29), FIELD("rest", OCTETS, 0)),
    IE(248, "nat_ip", SHOWN, FIELD("ipv4", ADDRESS, 4)),
    IE(249, "port_chunk_info", SHOWN, NUMBER("count", 2), FIELD("chunks", OCTETS, 0)),
    LONE_NUMBER(250, "allocation_flag", SHOWN),
    LONE_NUMBER(251, "napt_users_per_ip", SHOWN),
    LONE_NUMBER(252, "release_timer", SHOWN),
    IE(253, "query_interface", SHOWN, BITS("offline_urr", 0x10), BITS("online_urr", 0x08), BITS("radius_urr", 0x04),
       BITS("bearer_urr", 0x02), LAST_BITS("session_urr", 0x01)),
    LONE_NUMBER(254, "busy_out_inactivity_timeout", SHOWN),
    IE(256, "trigger_action_report", SHOWN, NUMBER("count", 3), FIELD("actions", OCTETS, 0)),
    {0},
};
// clang-format on

const struct staros_layout *staros_layout_of(unsigned type)
{
    const struct staros_layout *layout = staros_layouts;

    while (layout->type && layout->type < type)
        layout++;
    return layout->type == type && type ? layout : NULL;
}
