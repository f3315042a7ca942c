/*
 * The rules of core/image.h hold here: these tags are released. A row that `runs` is saved as traffic flows.
 */
#include "session/image.h"

#include "core/text.h"

/* Services and data networks go by name, so that the configuration may gain some, or change their order. */

static bool find_name(const char *first, size_t stride, uint32_t count, struct bytes name, uint64_t *index)
{
    for (*index = 0; *index < count; ++*index)
        if (text_is(name, first + *index * stride))
            return true;
    /* A lone one serves every name, as it does for a new session. */
    *index = 0;
    return count == 1;
}

static bool lacks(const char *what, struct bytes name, struct error *error)
{
    char shown[CONFIG_NAME_SIZE];

    return error_set(error, "a session uses the %s \"%s\", which the configuration no longer has", what,
                     text_escape(name, shown, sizeof shown));
}

static const char *service_name(const struct config *config, uint64_t index)
{
    return config->gtpu.items[index].name;
}

static bool service_index(const struct config *config, struct bytes name, uint64_t *index,
                          struct error *error)
{
    /* It was the lone one, with no name of its own. */
    return find_name(config->gtpu.items->name, sizeof *config->gtpu.items, config->gtpu.count, name, index) ||
           text_is(name, "default") || lacks("GTP-U service", name, error);
}

static const char *network_name(const struct config *config, uint64_t index)
{
    return index < config->data_networks.count ? config->data_networks.items[index].name : "?";
}

static bool network_index(const struct config *config, struct bytes name, uint64_t *index,
                          struct error *error)
{
    const struct config_network *networks = config->data_networks.items;

    *index = NETWORK_UNKNOWN;
    return text_is(name, "?") ||
           (networks &&
            find_name(networks->name, sizeof *networks, config->data_networks.count, name, index)) ||
           lacks("data network", name, error);
}

static const struct image_names services = {service_name, service_index},
                                networks = {network_name, network_index};

#define SERVICE .names = &services, .absent = UNSET
#define NETWORK .names = &networks, .absent = UNSET
#define RUNS .runs = true

// clang-format off
#define IMAGE_OF struct volume
static const struct image_form volume_form = IMAGE_FORM(struct volume,
    IMAGE_FIELD(1, NUMBER, bytes[UPLINK], RUNS),
    IMAGE_FIELD(2, NUMBER, bytes[DOWNLINK], RUNS),
    IMAGE_FIELD(3, NUMBER, packets[UPLINK], RUNS),
    IMAGE_FIELD(4, NUMBER, packets[DOWNLINK], RUNS));
#undef IMAGE_OF

#define IMAGE_OF struct detection
static const struct image_form detection_form = IMAGE_FORM(struct detection,
    IMAGE_FIELD(1, NUMBER, pdr_id),
    IMAGE_FIELD(2, NUMBER, id_length),
    IMAGE_FIELD(3, OCTETS, id),
    IMAGE_FIELD(4, TEXT, instance),
    IMAGE_FIELD(5, TEXT, flow));
#undef IMAGE_OF

#define IMAGE_OF struct record
const struct image_form record_form = IMAGE_LINKED_FORM(struct record, link,
    IMAGE_FIELD(1, NUMBER, urr_id),
    IMAGE_FIELD(2, NUMBER, sequence),
    IMAGE_FIELD(3, NUMBER, trigger),
    IMAGE_FIELD(4, NUMBER, information),
    IMAGE_FIELD(5, FLAG, has_volume),
    IMAGE_FIELD(6, FLAG, has_packets),
    IMAGE_FIELD(7, FLAG, has_duration),
    IMAGE_FIELD(8, FLAG, is_frozen),
    IMAGE_FIELD(9, FLAG, was_sent),
    IMAGE_FIELD(10, FLAG, query_reference.present),
    IMAGE_FIELD(11, FLAG, query_reference.empty),
    IMAGE_FIELD(12, NUMBER, query_reference.value),
    IMAGE_FIELD(13, NUMBER, seconds),
    IMAGE_FIELD(14, STRUCT, volume, .form = &volume_form),
    IMAGE_FIELD(15, NUMBER, start),
    IMAGE_FIELD(16, NUMBER, end),
    IMAGE_FIELD(17, NUMBER, first_packet),
    IMAGE_FIELD(18, NUMBER, last_packet),
    IMAGE_FIELD(19, NUMBER, failures),
    IMAGE_FIELD(20, NUMBER, merges),
    IMAGE_FIELD(21, NUMBER, urr_created),
    IMAGE_TAIL_IF(22, has_detection, detection, &detection_form),
    IMAGE_FIELD(23, FLAG, has_packet_measurement));
#undef IMAGE_OF

/* PDRs and Traffic Endpoints. */

#define IMAGE_OF struct rule_ref
static const struct image_form ref_form = IMAGE_FORM(struct rule_ref,
    IMAGE_FIELD(1, NUMBER, id),
    IMAGE_UNSTORED(index), IMAGE_UNSTORED(exempt), IMAGE_UNSTORED(fresh));
#undef IMAGE_OF

#define IMAGE_OF struct ue_prefix
static const struct image_form ue_form = IMAGE_FORM(struct ue_prefix,
    IMAGE_FIELD(1, ADDRESS, prefix.address),
    IMAGE_FIELD(2, NUMBER, prefix.bits, .absent = ADDRESS_BITS, .max = ADDRESS_BITS),
    IMAGE_FIELD(3, NUMBER, origin, .max = UE_ALLOCATED));
#undef IMAGE_OF
_Static_assert(UE_GIVEN == 0 && UE_ROUTED == 1 && UE_ALLOCATED == 2, "these numbers are stored");

#define IMAGE_OF struct traffic
static const struct image_form traffic_form = IMAGE_FORM(struct traffic,
    IMAGE_FIELD(1, FLAG, tunnel.present),
    IMAGE_FIELD(2, NUMBER, tunnel.teid),
    IMAGE_FIELD(3, NAME, tunnel.services[0], SERVICE),
    IMAGE_FIELD(4, NAME, tunnel.services[1], SERVICE),
    IMAGE_FIELD(5, FLAG, tunnel.chosen),
    IMAGE_FIELD(6, FLAG, tunnel.has_choose_id),
    IMAGE_FIELD(7, NUMBER, tunnel.choose_id),
    IMAGE_FIELD(8, NAME, named_network, NETWORK),
    IMAGE_FIELD(9, FLAG, ue_is_destination),
    IMAGE_ITEMS(10, ue, &ue_form),
    IMAGE_FIELD(11, NUMBER, qfis),
    IMAGE_UNSTORED(announce));
#undef IMAGE_OF

#define IMAGE_OF struct traffic_endpoint
static const struct image_form endpoint_form = IMAGE_FORM(struct traffic_endpoint,
    IMAGE_FIELD(1, NUMBER, id),
    IMAGE_FIELD(2, STRUCT, traffic, .form = &traffic_form),
    IMAGE_FIELD(3, NUMBER, interface_type, .absent = PFCP_TYPE_NONE));
#undef IMAGE_OF

#define IMAGE_OF struct filter
static const struct image_form filter_form = IMAGE_FORM(struct filter,
    IMAGE_FIELD(1, NUMBER, fields),
    IMAGE_FIELD(2, ADDRESS, ue.prefix.address),
    IMAGE_FIELD(3, NUMBER, ue.prefix.bits, .max = ADDRESS_BITS),
    IMAGE_FIELD(4, NUMBER, ue.first_port),
    IMAGE_FIELD(5, NUMBER, ue.last_port, .absent = UINT16_MAX),
    IMAGE_FIELD(6, ADDRESS, remote.prefix.address),
    IMAGE_FIELD(7, NUMBER, remote.prefix.bits, .max = ADDRESS_BITS),
    IMAGE_FIELD(8, NUMBER, remote.first_port),
    IMAGE_FIELD(9, NUMBER, remote.last_port, .absent = UINT16_MAX),
    IMAGE_FIELD(10, FLAG, has_ports),
    IMAGE_FIELD(11, FLAG, has_protocol),
    IMAGE_FIELD(12, NUMBER, protocol),
    IMAGE_FIELD(13, NUMBER, tos),
    IMAGE_FIELD(14, NUMBER, tos_mask),
    IMAGE_FIELD(15, NUMBER, spi),
    IMAGE_FIELD(16, NUMBER, flow_label),
    IMAGE_FIELD(17, NUMBER, id),
    IMAGE_FIELD(18, FLAG, is_literal),
    IMAGE_FIELD(19, FLAG, is_turned));
#undef IMAGE_OF

#define IMAGE_OF struct pdr
static const struct image_form pdr_form = IMAGE_FORM_WITH_RARE(struct pdr,
    IMAGE_FIELD(1, NUMBER, id),
    IMAGE_FIELD(2, NUMBER, packets, RUNS),
    IMAGE_FIELD(3, NUMBER, bytes, RUNS),
    IMAGE_FIELD(4, NUMBER, precedence),
    IMAGE_FIELD(5, NUMBER, source),
    IMAGE_FIELD(6, STRUCT, traffic, .form = &traffic_form),
    IMAGE_ITEMS(7, filters, &filter_form),
    IMAGE_FIELD(8, FLAG, has_far),
    IMAGE_FIELD(9, STRUCT, far, .form = &ref_form),
    IMAGE_ITEMS(10, qers, &ref_form),
    IMAGE_ITEMS(11, named_urrs, &ref_form),
    IMAGE_FIELD(12, FLAG, has_endpoint),
    IMAGE_FIELD(13, NUMBER, endpoint_id),
    IMAGE_FIELD(14, FLAG, delete_container),
    IMAGE_FIELD(15, NUMBER, interface_type, .absent = PFCP_TYPE_NONE),
    IMAGE_FIELD(16, NUMBER, qci),
    IMAGE_FIELD(17, NUMBER, direction, .max = DOWNLINK),
    IMAGE_RARE_FIELD(18, NUMBER, application),
    IMAGE_RARE_FIELD(19, BYTES, names),
    IMAGE_RARE_FIELD(20, FLAG, had_names),
    IMAGE_FIELD(21, FLAG, is_derived),
    IMAGE_RARE_UNSTORED(is_narrowed), IMAGE_RARE_UNSTORED(by_name), IMAGE_RARE_UNSTORED(first_derived), IMAGE_RARE_UNSTORED(derived_count),
    IMAGE_UNSTORED(arrival), IMAGE_UNSTORED(network), IMAGE_UNSTORED(is_placeholder),
    IMAGE_UNSTORED(container), IMAGE_UNSTORED(qos_class), IMAGE_UNSTORED(qfis), IMAGE_UNSTORED(urrs));
#undef IMAGE_OF
_Static_assert(PFCP_TYPE_NONE == 0xff && UNSET == 0xff, "these numbers are stored");

/* FARs and QERs. */

#define IMAGE_OF struct copy
static const struct image_form copy_form = IMAGE_FORM(struct copy,
    IMAGE_FIELD(1, ADDRESS, peer),
    IMAGE_FIELD(2, NUMBER, teid),
    IMAGE_FIELD(3, NAME, service, SERVICE),
    IMAGE_FIELD(4, NUMBER, tos),
    IMAGE_FIELD(5, NUMBER, packets, RUNS),
    IMAGE_FIELD(6, NUMBER, bytes, RUNS));
#undef IMAGE_OF

#define IMAGE_OF struct far
static const struct image_form far_form = IMAGE_FORM_WITH_RARE(struct far,
    IMAGE_FIELD(1, NUMBER, id),
    IMAGE_FIELD(2, NUMBER, settings.action),
    IMAGE_FIELD(3, NUMBER, settings.destination, .absent = UNSET),
    IMAGE_FIELD(4, NUMBER, settings.interface_type, .absent = PFCP_TYPE_NONE),
    IMAGE_FIELD(5, ADDRESS, settings.peer),
    IMAGE_FIELD(6, NUMBER, settings.teid),
    IMAGE_FIELD(7, NAME, settings.named_network, NETWORK),
    IMAGE_FIELD(8, NAME, settings.named_service, SERVICE),
    IMAGE_FIELD(9, NUMBER, settings.tos),
    IMAGE_FIELD(10, NUMBER, settings.tos_mask),
    IMAGE_FIELD(11, FLAG, settings.has_bar),
    IMAGE_FIELD(12, NUMBER, settings.bar_id),
    IMAGE_RARE_FIELD(13, BYTES, redirect),
    IMAGE_RARE_ITEMS(14, copies, &copy_form, RUNS),
    IMAGE_RARE_FIELD(15, NUMBER, stamp),
    IMAGE_UNSTORED(exit), IMAGE_UNSTORED(via), IMAGE_UNSTORED(next_service), IMAGE_UNSTORED(takes_container),
    IMAGE_RARE_UNSTORED(doomed), IMAGE_UNSTORED(error_reports));
#undef IMAGE_OF

#define IMAGE_OF struct qer
static const struct image_form qer_form = IMAGE_FORM_WITH_RARE(struct qer,
    IMAGE_FIELD(1, NUMBER, id),
    IMAGE_FIELD(2, FLAG, settings.closed[UPLINK]),
    IMAGE_FIELD(3, FLAG, settings.closed[DOWNLINK]),
    IMAGE_FIELD(4, NUMBER, settings.mbr[UPLINK]),
    IMAGE_FIELD(5, NUMBER, settings.mbr[DOWNLINK]),
    IMAGE_RARE_FIELD(6, NUMBER, settings.gbr[UPLINK]),
    IMAGE_RARE_FIELD(7, NUMBER, settings.gbr[DOWNLINK]),
    IMAGE_FIELD(8, NUMBER, settings.qfi),
    IMAGE_FIELD(9, FLAG, settings.reflective),
    IMAGE_FIELD(10, FLAG, settings.has_paging_policy),
    IMAGE_FIELD(11, NUMBER, settings.paging_policy),
    IMAGE_RARE_FIELD(12, FLAG, settings.correlated),
    IMAGE_RARE_FIELD(13, NUMBER, settings.correlation_id),
    IMAGE_RARE_FIELD(14, NUMBER, settings.packet_rate[UPLINK].period),
    IMAGE_RARE_FIELD(15, NUMBER, settings.packet_rate[UPLINK].packets),
    IMAGE_RARE_FIELD(16, NUMBER, settings.packet_rate[DOWNLINK].period),
    IMAGE_RARE_FIELD(17, NUMBER, settings.packet_rate[DOWNLINK].packets),
    IMAGE_FIELD(18, WINDOW, meter.window[UPLINK], RUNS),
    IMAGE_FIELD(19, WINDOW, meter.window[DOWNLINK], RUNS),
    IMAGE_RARE_FIELD(20, NUMBER, stamp),
    /* A bit rate's debt is paid off sooner than a process restarts. */
    IMAGE_UNSTORED(meter.paid_until), IMAGE_RARE_UNSTORED(doomed), IMAGE_UNSTORED(on_non_gbr), IMAGE_UNSTORED(users),
    IMAGE_UNSTORED(byte_cost), IMAGE_RARE_UNSTORED(shared));
#undef IMAGE_OF

/* URRs. */

#define IMAGE_OF struct limits
static const struct image_form limits_form = IMAGE_FORM(struct limits,
    IMAGE_FIELD(1, NUMBER, of[LIMIT_TOTAL], .absent = UNLIMITED, RUNS),
    IMAGE_FIELD(2, NUMBER, of[LIMIT_UPLINK], .absent = UNLIMITED, RUNS),
    IMAGE_FIELD(3, NUMBER, of[LIMIT_DOWNLINK], .absent = UNLIMITED, RUNS),
    IMAGE_FIELD(4, NUMBER, of[LIMIT_TIME], .absent = UNLIMITED, RUNS));
#undef IMAGE_OF

#define IMAGE_OF struct measurement
static const struct image_form measurement_form = IMAGE_FORM(struct measurement,
    IMAGE_FIELD(1, STRUCT, volume, .form = &volume_form, RUNS),
    IMAGE_FIELD(2, INSTANT, start, RUNS),
    IMAGE_FIELD(3, INSTANT, first_packet, RUNS),
    IMAGE_FIELD(4, INSTANT, last_packet, RUNS),
    IMAGE_FIELD(5, NUMBER, duration, RUNS));
#undef IMAGE_OF

#define IMAGE_OF struct urr_extra
static const struct image_form urr_extra_form = IMAGE_FORM(struct urr_extra,
    IMAGE_FIELD(1, STRUCT, settings.subsequent_threshold, .form = &limits_form),
    IMAGE_FIELD(2, STRUCT, settings.subsequent_quota, .form = &limits_form),
    IMAGE_FIELD(3, NUMBER, settings.dropped_threshold[PFCP_DROPPED_PACKETS]),
    IMAGE_FIELD(4, NUMBER, settings.dropped_threshold[PFCP_DROPPED_BYTES]),
    IMAGE_FIELD(5, NUMBER, settings.monitoring_time),
    IMAGE_FIELD(6, NUMBER, dropped[PFCP_DROPPED_PACKETS], RUNS),
    IMAGE_FIELD(7, NUMBER, dropped[PFCP_DROPPED_BYTES], RUNS),
    IMAGE_FIELD(8, STRUCT, offered, .form = &volume_form, RUNS),
    IMAGE_FIELD(9, INSTANT, monitoring_due, RUNS),
    IMAGE_FIELD(10, INSTANT, split_at, RUNS),
    IMAGE_FIELD(11, STRUCT, before_split, .form = &measurement_form, RUNS),
    IMAGE_FIELD(12, STRUCT, offered_before_split, .form = &volume_form, RUNS),
    IMAGE_FIELD(13, FLAG, after_split, RUNS));
#undef IMAGE_OF

/* What changes only with a report does not run: the session is saved whole with each. */
#define IMAGE_OF struct urr
static const struct image_form urr_form = IMAGE_FORM_WITH_RARE(struct urr,
    IMAGE_FIELD(1, NUMBER, id),
    IMAGE_FIELD(2, STRUCT, current, .form = &measurement_form, RUNS),
    IMAGE_FIELD(3, STRUCT, threshold, .form = &limits_form, RUNS),
    IMAGE_RARE_FIELD(4, STRUCT, quota, .form = &limits_form, RUNS),
    IMAGE_FIELD(5, INSTANT, last_seen, RUNS),
    IMAGE_FIELD(6, INSTANT, metered_until, RUNS),
    IMAGE_RARE_FIELD(7, INSTANT, validity_due, RUNS),
    IMAGE_RARE_FIELD(8, INSTANT, held_since, RUNS),
    IMAGE_FIELD(9, NUMBER, exhausted, RUNS),
    IMAGE_FIELD(10, FLAG, flowing, RUNS),
    IMAGE_FIELD(11, STRUCT, settings.threshold, .form = &limits_form, RUNS),
    IMAGE_RARE_FIELD(12, POINTER, extra, .form = &urr_extra_form, RUNS),
    IMAGE_FIELD(13, NUMBER, sequence),
    IMAGE_FIELD(14, INSTANT, period_due),
    IMAGE_FIELD(15, SIGNED, rounding),
    IMAGE_FIELD(16, FLAG, in_use),
    IMAGE_FIELD(17, NUMBER, settings.method),
    IMAGE_FIELD(18, NUMBER, settings.triggers),
    IMAGE_FIELD(19, NUMBER, settings.information),
    IMAGE_RARE_FIELD(20, STRUCT, settings.quota, .form = &limits_form),
    IMAGE_FIELD(21, NUMBER, settings.period),
    IMAGE_RARE_FIELD(22, NUMBER, settings.holding_time),
    IMAGE_RARE_FIELD(23, NUMBER, settings.validity_time),
    IMAGE_FIELD(24, NUMBER, settings.inactivity_time),
    IMAGE_RARE_FIELD(25, FLAG, settings.has_quota_far),
    IMAGE_RARE_FIELD(26, NUMBER, settings.quota_far_id),
    IMAGE_RARE_ITEMS(27, links, &ref_form),
    IMAGE_FIELD(28, NUMBER, created), /* only ever compared with its like */
    IMAGE_FIELD(29, FLAG, is_of_session),
    IMAGE_FIELD(30, FLAG, follows_session),
    IMAGE_RARE_FIELD(31, NUMBER, stamp),
    IMAGE_FIELD(32, NUMBER, due_triggers, RUNS),
    IMAGE_UNSTORED(reports_packets), IMAGE_UNSTORED(only_applications),
    IMAGE_UNSTORED(headroom), IMAGE_RARE_UNSTORED(doomed));
#undef IMAGE_OF
_Static_assert(OUT_OF_VOLUME == 1 && OUT_OF_TIME == 2 && OUT_OF_VALIDITY == 4, "these numbers are stored");

/* The whole. */

#define IMAGE_OF struct connection_set
static const struct image_form set_form = IMAGE_FORM(struct connection_set,
    IMAGE_FIELD(1, ADDRESS, node),
    IMAGE_FIELD(2, NUMBER, id),
    IMAGE_FIELD(3, NUMBER, node_type));
#undef IMAGE_OF

#define IMAGE_OF struct watch
static const struct image_form watch_form = IMAGE_FORM(struct watch,
    IMAGE_FIELD(1, NUMBER, id),
    IMAGE_FIELD(2, NUMBER, instance, RUNS),
    IMAGE_FIELD(3, NUMBER, pdr_id, RUNS),
    IMAGE_FIELD(4, INSTANT, last_packet, RUNS));
#undef IMAGE_OF

#define IMAGE_OF struct application_use
static const struct image_form application_form = IMAGE_FORM(struct application_use,
    IMAGE_FIELD(1, BYTES, id),
    IMAGE_ITEMS(2, watches, &watch_form, RUNS),
    IMAGE_UNSTORED(known));
#undef IMAGE_OF

#define IMAGE_OF struct rules
static const struct image_form rules_form = IMAGE_FORM_WITH_RARE(struct rules,
    IMAGE_ITEMS(1, pdrs, &pdr_form, RUNS),
    IMAGE_ITEMS(2, fars, &far_form, RUNS),
    IMAGE_ITEMS(3, qers, &qer_form, RUNS),
    IMAGE_ITEMS(4, urrs, &urr_form, RUNS),
    IMAGE_RARE_ITEMS(5, endpoints, &endpoint_form),
    IMAGE_FIELD(6, FLAG, uses_endpoints),
    IMAGE_RARE_ITEMS(7, sets, &set_form),
    IMAGE_FIELD(8, BYTES, dnn),
    IMAGE_FIELD(9, NAME, pool_network, NETWORK),
    IMAGE_FIELD(10, FLAG, bar.present),
    IMAGE_FIELD(11, NUMBER, bar.id),
    IMAGE_FIELD(12, NUMBER, bar.notification_delay),
    IMAGE_FIELD(13, FLAG, bar.has_suggested_count),
    IMAGE_FIELD(14, NUMBER, bar.suggested_count),
    IMAGE_FIELD(15, TEXT, serving_plmn.digits),
    IMAGE_RARE_ITEMS(16, applications, &application_form, RUNS),
    IMAGE_RARE_FIELD(17, NUMBER, instances, RUNS),
    IMAGE_RARE_FIELD(18, BYTES, staros_ies),
    IMAGE_RARE_UNSTORED(staros_fars), IMAGE_RARE_UNSTORED(staros_qers),
    IMAGE_UNSTORED(inspects), IMAGE_UNSTORED(redirects), IMAGE_UNSTORED(derived_count), IMAGE_RARE_UNSTORED(policy_stamp),
    IMAGE_UNSTORED(resolved_for),     IMAGE_UNSTORED(reads_transport), IMAGE_UNSTORED(has_placeholders), IMAGE_UNSTORED(roaming_status),
    IMAGE_UNSTORED(tally_network), IMAGE_UNSTORED(sieve), IMAGE_UNSTORED(sieve_tunnel_rows));
#undef IMAGE_OF

/* A Downlink Data Report that was not answered is made again for the next packet. */
#define IMAGE_OF struct session
const struct image_form session_form = IMAGE_FORM_WITH_RARE(struct session,
    IMAGE_FIELD(1, POINTER, rules, .form = &rules_form, RUNS),
    IMAGE_FIELD(2, INSTANT, last_packet, RUNS),
    IMAGE_FIELD(3, FLAG, inactivity_reported, RUNS),
    IMAGE_RARE_FIELD(4, FLAG, idle.was_answered, RUNS),
    IMAGE_RARE_FIELD(5, NUMBER, idle.extended_count, RUNS),
    IMAGE_RARE_FIELD(6, INSTANT, idle.extended_until, RUNS),
    IMAGE_FIELD(7, NUMBER, inactivity_timer),
    IMAGE_RARE_FIELD(8, STRUCT, retired, .form = &volume_form),
    IMAGE_FIELD(9, TEXT, imsi),
    IMAGE_UNSTORED(due), IMAGE_UNSTORED(flows), IMAGE_RARE_UNSTORED(idle.held), IMAGE_RARE_UNSTORED(idle.notified),
    IMAGE_RARE_UNSTORED(idle.notices), IMAGE_RARE_UNSTORED(idle.notice_count));
#undef IMAGE_OF
// clang-format on
