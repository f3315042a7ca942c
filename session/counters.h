/* What Ringway counts. Each table gives the enum, and the names that `show drops` and `show stats` print. */
#pragma once

#include "core/base.h"

/* X(name, label, description) */
#define DROP_REASONS(X)                                                                                 \
    X(MALFORMED_GTPU, "malformed_gtpu", "not valid GTP-U")                                              \
    X(UNKNOWN_MESSAGE, "unknown_message", "a GTP-U message of a type that Ringway does not take")       \
    X(UNKNOWN_EXTENSION, "unknown_extension", "an unknown extension header that must be understood")    \
    X(UNKNOWN_TEID, "unknown_teid", "no PDR has the TEID")                                              \
    X(MALFORMED_PACKET, "malformed_packet", "not a valid IP packet")                                    \
    X(UNKNOWN_UE, "unknown_ue", "no session has the destination address")                               \
    X(NO_PDR, "no_pdr", "none of the session's PDRs matches")                                           \
    X(SPOOFED_SOURCE, "spoofed_source", "the source address is not the UE's")                           \
    X(FAR_DROP, "far_drop", "the FAR says to drop")                                                     \
    X(NO_DESTINATION, "no_destination", "the FAR has no tunnel or data network that Ringway can reach") \
    X(OWN_LISTENER, "own_listener", "from a UE to Ringway's own PFCP or GTP-U port")                    \
    X(OTHER_NETWORK, "other_network", "from a UE to a subnet of another data network")                  \
    X(GATE_CLOSED, "gate_closed", "a QER's gate is closed")                                             \
    X(BIT_RATE, "bit_rate", "above a QER's maximum bit rate")                                           \
    X(PACKET_RATE, "packet_rate", "above a QER's packet rate")                                          \
    X(QUOTA, "quota", "a URR's quota is used up")                                                       \
    X(REDIRECTED, "redirected", "HTTP that a redirecting FAR had Ringway answer")                       \
    X(BUFFER_FULL, "buffer_full", "the session's or the worker's buffer is full, or memory is short")   \
    X(BUFFER_DISCARDED, "buffer_discarded", "buffered, then discarded on request or with its session")  \
    X(LEG_LOOP, "leg_loop", "the tunnels between Ringway's own sessions form a loop")                   \
    X(HANDOFF_FULL, "handoff_full", "the mailbox of the session's worker is full")                      \
    X(UNPROTECTED, "unprotected", "PFCP or GTP-U in the clear, where IPsec must protect it")            \
    X(IPSEC, "ipsec", "by a tunnel: \"show ipsec drops\" says why")                                     \
    X(SEND_FAILED, "send_failed", "the kernel would not send it")                                       \
    X(SOCKET_OVERRUN, "socket_overrun", "a GTP-U or IPsec socket's receive buffer was full")            \
    X(XDP_INVALID, "xdp_invalid", "by AF_XDP, with a bad checksum, length or source address")           \
    X(XDP_OVERRUN, "xdp_overrun", "an AF_XDP ring was full")                                            \
    X(TUN_OVERRUN, "tun_overrun", "a TUN queue was full")

enum drop_reason {
    DROP_NONE,
#define X(name, label, description) DROP_##name,
    DROP_REASONS(X)
#undef X
    /* One past the last. */
    DROP_REASON_LIMIT
};

static inline const char *drop_label(enum drop_reason reason)
{
    static const char *const labels[] = {
#define X(name, label, description) [DROP_##name] = (label),
        DROP_REASONS(X)
#undef X
    };
    return labels[reason];
}

static inline const char *drop_description(enum drop_reason reason)
{
    static const char *const descriptions[] = {
#define X(name, label, description) [DROP_##name] = (description),
        DROP_REASONS(X)
#undef X
    };
    return descriptions[reason];
}

#define RULE_COUNTERS(X, name, label)            \
    X(name##_CREATED, "rules." label ".created") \
    X(name##_UPDATED, "rules." label ".updated") \
    X(name##_REMOVED, "rules." label ".removed")
#define GTPU_COUNTERS(X, name, label) X(name##_RX, "gtpu." label ".rx") X(name##_TX, "gtpu." label ".tx")

/* X(name, label). Those of rules come first, in the order of enum pfcp_rule_type. */
#define COUNTERS(X)                                                    \
    RULE_COUNTERS(X, PDR, "pdr")                                       \
    RULE_COUNTERS(X, FAR, "far")                                       \
    RULE_COUNTERS(X, QER, "qer")                                       \
    RULE_COUNTERS(X, URR, "urr")                                       \
    RULE_COUNTERS(X, BAR, "bar")                                       \
    RULE_COUNTERS(X, ENDPOINT, "traffic_endpoint")                     \
    X(URR_QUERIED, "rules.urr.queried")                                \
    X(URR_QUERIES_BY_ID, "rules.urr.queries_by_id")                    \
    X(URR_QUERIES_OF_ALL, "rules.urr.queries_of_all")                  \
    X(PDR_PREDEFINED, "rules.pdr.predefined")                          \
    X(UNSOLICITED, "rules.unsolicited_reporting")                      \
    X(STALE_NAME, "policy.stale_names")                                \
    X(RULE_REPEATED, "rules.repeated")                                 \
    X(UNKNOWN_URR, "rules.unknown_urr")                                \
    X(STAROS_NOT_APPLIED, "staros.ies.not_applied")                    \
    X(STAROS_UNREAD, "staros.ies.unread")                              \
    X(UNKNOWN_FLAG, "rules.unsupported_flag")                          \
    X(WILDCARD, "rules.wildcard_session")                              \
    X(UNKNOWN_TRIGGER, "rules.unsupported_trigger")                    \
    X(SESSION_ESTABLISHED, "sessions.established")                     \
    X(ENDED_DELETED, "disconnects.deleted")                            \
    X(ENDED_SET_DELETION, "disconnects.set_deletion")                  \
    X(ENDED_RELEASE, "disconnects.association_release")                \
    X(ENDED_PEER_RESTART, "disconnects.peer_restart")                  \
    X(ENDED_PATH_FAILURE, "disconnects.path_failure")                  \
    X(ENDED_DRAIN, "disconnects.drain")                                \
    X(ENDED_CLEARED, "disconnects.cleared")                            \
    X(ENDED_SHUTDOWN, "disconnects.shutdown")                          \
    X(ENDED_NOT_RESTORED, "disconnects.not_restored")                  \
    X(MEMORY_REFUSALS, "memory.requests_refused")                      \
    X(PFCP_TOO_SHORT, "pfcp.header_errors.too_short")                  \
    X(PFCP_BAD_VERSION, "pfcp.header_errors.bad_version")              \
    X(PFCP_UNKNOWN_TYPE, "pfcp.header_errors.unknown_type")            \
    X(PFCP_BAD_SEID_FLAG, "pfcp.header_errors.bad_seid_flag")          \
    X(PFCP_BAD_LENGTH, "pfcp.header_errors.bad_length")                \
    X(PFCP_BYTES_RX, "pfcp.bytes.rx")                                  \
    X(PFCP_BYTES_TX, "pfcp.bytes.tx")                                  \
    X(PEER_RESTARTS, "pfcp.peer_restarts")                             \
    X(PEER_TIMEOUTS, "pfcp.peer_timeouts")                             \
    X(REQUESTS_OVERFLOWED, "pfcp.requests_overflowed")                 \
    X(REQUESTS_UNANSWERED, "pfcp.requests_unanswered")                 \
    X(STAROS_QUERIES, "staros.stats_queries.answered")                 \
    X(STAROS_QUERIES_REFUSED, "staros.stats_queries.refused")          \
    X(STAROS_PRIMINGS, "staros.primings.installed")                    \
    X(STAROS_PRIMINGS_REFUSED, "staros.primings.refused")              \
    X(STAROS_PRIMINGS_INCOMPLETE, "staros.primings.incomplete")        \
    X(STAROS_DISCARDED, "staros.messages_discarded")                   \
    X(USAGE_MADE, "usage.reports.made")                                \
    X(USAGE_ACKNOWLEDGED, "usage.reports.acknowledged")                \
    X(USAGE_RETURNED, "usage.reports.returned")                        \
    X(USAGE_MERGED, "usage.reports.merged")                            \
    X(USAGE_HOLDS, "usage.holds")                                      \
    X(USAGE_WRITTEN, "usage.reports.written")                          \
    X(USAGE_DISOWNED, "usage.unknown_session")                         \
    X(USAGE_REFUSED, "usage.refused")                                  \
    X(USAGE_UNANSWERED, "usage.unanswered")                            \
    X(RECORD_FILE_FAILURES, "usage.record_file_failures")              \
    X(STATE_COMMITS, "state.commits")                                  \
    X(STATE_ENTRIES, "state.entries_written")                          \
    X(STATE_FAILURES, "state.failures")                                \
    GTPU_COUNTERS(X, ECHO_REQUEST, "echo_request")                     \
    GTPU_COUNTERS(X, ECHO_RESPONSE, "echo_response")                   \
    GTPU_COUNTERS(X, ERROR_INDICATION, "error_indication")             \
    X(ERROR_INDICATION_DISCARDED, "gtpu.error_indication.discarded")   \
    X(ERROR_INDICATION_SUPPRESSED, "gtpu.error_indication.suppressed") \
    GTPU_COUNTERS(X, END_MARKER, "end_marker")                         \
    GTPU_COUNTERS(X, SUPPORTED_EXTENSIONS, "supported_extensions")     \
    X(PATH_FAILURES, "gtpu.path_failures")                             \
    X(PATH_RECOVERIES, "gtpu.path_recoveries")                         \
    X(PATHS_UNWATCHED, "gtpu.paths_unwatched")                         \
    X(CONVERGED_IN_PLACE, "packets.converged.in_place")                \
    X(CONVERGED_BY_MAILBOX, "packets.converged.by_mailbox")            \
    X(POLICY_RELOADS, "policy.reloads")                                \
    X(POLICY_FAULTS, "policy.reloads_failed")                          \
    X(POLICY_UNFIT, "policy.sessions_not_updated")                     \
    X(FLOWS_SEEN, "flows.seen")                                        \
    X(FLOWS_NAMED, "flows.named")                                      \
    X(FLOWS_UNREAD, "flows.unread")                                    \
    X(FLOWS_EVICTED, "flows.evicted")                                  \
    X(APPLICATION_STARTS, "applications.start_reports")                \
    X(APPLICATION_STOPS, "applications.stop_reports")                  \
    X(REDIRECTS, "redirects.sent")                                     \
    X(XDP_LEFT_TO_KERNEL, "packets.xdp.left_to_kernel")                \
    X(PACKETS_BUFFERED, "packets.buffered")                            \
    X(PACKETS_HANDED_OFF, "packets.handed_off")

enum counter {
#define X(name, label) COUNT_##name,
    COUNTERS(X)
#undef X
    /* One past the last. */
    COUNTER_LIMIT,
    /* A change counts these only once it is committed. */
    RULE_COUNTER_LIMIT = COUNT_SESSION_ESTABLISHED
};

static inline const char *counter_label(enum counter counter)
{
    static const char *const labels[] = {
#define X(name, label) label,
        COUNTERS(X)
#undef X
    };
    return labels[counter];
}
