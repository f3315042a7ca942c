/* GTP-U's own messages (TS 29.281 7.2 and 7.3). Echo Requests of ours are the control thread's (paths.c). */
#include <stdlib.h>

#include "actors/manager.h"
#include "actors/trace.h"
#include "core/hash.h"
#include "session/idle.h"
#include "session/usage.h"

/* A second, and at once. Each is for one worker. */
enum {
    COMPLAINT_RATE = 1000,
    COMPLAINT_BURST = 200,
    PEER_COMPLAINT_RATE = 100,
    PEER_COMPLAINT_BURST = 50,
    ERROR_REPORT_RATE = 100,
    ERROR_REPORT_BURST = 100,
    SIGNALLING_SIZE = 64,
};

static void send_signalling(struct manager *manager, unsigned service, struct endpoint to,
                            const struct writer *message, enum counter counter)
{
    trace_signalling(&manager->actor, service, to, writer_bytes(message));
    manager_send_gtpu(manager, service, to, 0, writer_bytes(message), (struct bytes){0});
    manager->context.counters[counter]++;
}

/* One peer's flood leaves room for complaints to the others. */
static bool may_complain(struct manager *manager, struct address peer)
{
    struct rate_limit *own =
        &manager->complaints_by_peer[hash_bytes(&peer, sizeof peer) % MANAGER_PEER_LIMITS];
    nanos now = manager->context.now;

    return rate_limit_allows(own, now, PEER_COMPLAINT_RATE, PEER_COMPLAINT_BURST) &&
           rate_limit_allows(&manager->complaints, now, COMPLAINT_RATE, COMPLAINT_BURST);
}

/* 4.4.2: these two go to the well-known port, whatever port their cause came from. */
void manager_indicate_error(struct manager *manager, const struct packet *packet, const struct endpoint *from)
{
    const struct config_service *service = &manager->context.config->gtpu.items[packet->entry.via];
    uint8_t buffer[SIGNALLING_SIZE];
    struct writer writer = writer_of(buffer, sizeof buffer);

    if (!may_complain(manager, from->address)) {
        manager->context.counters[COUNT_ERROR_INDICATION_SUPPRESSED]++;
        return;
    }
    gtpu_write_error_indication(&writer, packet->tunnel->teid,
                                address_pair_like(&service->advertise, from->address), from->port);
    send_signalling(manager, packet->entry.via, (struct endpoint){from->address, GTPU_PORT}, &writer,
                    COUNT_ERROR_INDICATION_TX);
}

void manager_notify_extensions(struct manager *manager, const struct packet *packet,
                               const struct endpoint *from)
{
    uint8_t buffer[SIGNALLING_SIZE];
    struct writer writer = writer_of(buffer, sizeof buffer);

    if (!may_complain(manager, from->address))
        return;
    gtpu_write_supported_extensions(&writer);
    send_signalling(manager, packet->entry.via, (struct endpoint){from->address, GTPU_PORT}, &writer,
                    COUNT_SUPPORTED_EXTENSIONS_TX);
}

static void answer_echo(struct manager *manager, const struct packet *packet, const struct endpoint *from)
{
    uint8_t buffer[SIGNALLING_SIZE];
    struct writer writer = writer_of(buffer, sizeof buffer);

    manager->context.counters[COUNT_ECHO_REQUEST_RX]++;
    gtpu_write_echo_response(&writer, packet->tunnel->sequence);
    send_signalling(manager, packet->entry.via, *from, &writer, COUNT_ECHO_RESPONSE_TX);
}

static void pass_on_echo_response(struct manager *manager, const struct packet *packet,
                                  const struct endpoint *from)
{
    struct echo_response_message *message = message_new(MESSAGE_ECHO_RESPONSE, sizeof *message);

    manager->context.counters[COUNT_ECHO_RESPONSE_RX]++;
    message->path = (struct path_key){from->address, packet->entry.via};
    message->sequence = packet->tunnel->sequence;
    if (!actor_offer(&manager->actor, node_control_lane(manager->actor.node), &message->header)) {
        manager->context.drops[DROP_HANDOFF_FULL]++;
        free(message);
    }
}

/* Once a second for a tunnel: its peer complains of each packet until the control plane has acted. It counts
 * only on the tunnel's own service. */
static bool may_report_error(struct manager *manager, struct owned_session *owned,
                             const struct claim_key *tunnel, unsigned service)
{
    nanos now = manager->context.now;

    FOR_EACH (far, owned->session.rules->fars)
        if (far->via == service && far->settings.teid == tunnel->teid &&
            address_equal(far->settings.peer, tunnel->address))
            return rate_limit_allows(&far->error_reports, now, 1, 1) &&
                   rate_limit_allows(&manager->error_reports, now, ERROR_REPORT_RATE, ERROR_REPORT_BURST);
    return false;
}

static void take_error_indication(struct manager *manager, const struct packet *packet,
                                  const struct endpoint *from)
{
    struct claim_key key = {.kind = CLAIM_REMOTE_TUNNEL};

    if (!gtpu_read_error_indication(packet->tunnel, &key.teid, &key.address)) {
        manager->context.drops[DROP_MALFORMED_GTPU]++;
        return;
    }
    const struct directory_entry *entry = directory_find(manager->actor.node->directory, &key);
    struct owned_session *owned = entry ? manager_own_or_hand_off(manager, entry, packet, from) : NULL;
    if (entry && !owned)
        return;
    manager->context.counters[COUNT_ERROR_INDICATION_RX]++;
    if (owned && !manager->context.holds_reports && may_report_error(manager, owned, &key, packet->entry.via))
        manager_report_error(manager, owned, &key);
    else
        manager->context.counters[COUNT_ERROR_INDICATION_DISCARDED]++;
}

void manager_take_signalling(struct manager *manager, const struct packet *packet,
                             const struct endpoint *from)
{
    uint8_t type = packet->tunnel->type;

    if (type == GTPU_SUPPORTED_EXTENSIONS) {
        manager->context.counters[COUNT_SUPPORTED_EXTENSIONS_RX]++;
        log_limited(LOG_WARNING, "GTP-U peer %s does not understand an extension header that it was sent",
                    address_text(from->address).text);
    } else if (packet->tunnel->unknown_to_endpoint) {
        manager->context.drops[DROP_UNKNOWN_EXTENSION]++;
        manager_notify_extensions(manager, packet, from);
    } else if (type == GTPU_ECHO_REQUEST) {
        answer_echo(manager, packet, from);
    } else if (type == GTPU_ECHO_RESPONSE) {
        pass_on_echo_response(manager, packet, from);
    } else if (type == GTPU_ERROR_INDICATION) {
        take_error_indication(manager, packet, from);
    } else {
        manager->context.drops[DROP_UNKNOWN_MESSAGE]++;
    }
}

/* `relayed` is the End Marker that came in, or NULL. */
static void send_marker(struct manager *manager, struct tunnel_exit exit, struct gtpu_header header,
                        const struct packet *relayed, const struct endpoint *from)
{
    uint8_t buffer[GTPU_MAX_HEADER];
    struct writer writer = writer_of(buffer, sizeof buffer);

    manager->context.counters[COUNT_END_MARKER_TX]++;
    if (exit.next_service != UNSET) {
        manager_send_to_leg(manager, &exit, &header, (struct bytes){0}, relayed, from);
        return;
    }
    gtpu_write_header(&writer, &header, 0);
    trace_signalling(&manager->actor, exit.service, (struct endpoint){exit.peer, GTPU_PORT},
                     writer_bytes(&writer));
    /* Marked as the packets before it were, so that no queue on the way lets it pass them. */
    manager_send_gtpu(manager, exit.service, (struct endpoint){exit.peer, GTPU_PORT}, exit.tos,
                      writer_bytes(&writer), (struct bytes){0});
}

void manager_send_end_marker(struct manager *manager, const struct old_tunnel *tunnel)
{
    send_marker(manager, tunnel->exit, (struct gtpu_header){.type = GTPU_END_MARKER, .teid = tunnel->teid},
                NULL, NULL);
}

/* The FAR by which `pdr` would relay the End Marker, or NULL. */
static const struct far *relaying_far(const struct rules *rules, const struct pdr *pdr,
                                      const struct packet *packet)
{
    const struct far *far = &rules->fars.items[pdr->far.index];

    return packet_reaches(packet, pdr) && far->settings.action & PFCP_FORW && far->exit == EXIT_TUNNEL ? far
                                                                                                       : NULL;
}

static bool is_first_for_tunnel(const struct rules *rules, const struct pdr *pdr, const struct packet *packet)
{
    const struct far_settings *own = &rules->fars.items[pdr->far.index].settings;

    for (const struct pdr *earlier = rules->pdrs.items; earlier < pdr; earlier++) {
        const struct far *far = relaying_far(rules, earlier, packet);
        if (far && far->settings.teid == own->teid && address_equal(far->settings.peer, own->peer))
            return false;
    }
    return true;
}

/* TS 29.244 8.2.24 NOTE 3, or the interface type, tells a tunnel for the data of a handover. */
static bool forwards_handover_data(const struct pdr *pdr, const struct far *far)
{
    return far->settings.destination == PFCP_ACCESS &&
           (pdr->source == PFCP_ACCESS || far->settings.interface_type == PFCP_TYPE_N3_FORWARDING ||
            pdr->interface_type == PFCP_TYPE_DL_FORWARDING);
}

/* TS 29.244 5.17.3: one that ends an E-RAB's data gets the QFI of its packets. Others end a whole tunnel. */
static struct gtpu_header marker_header(const struct packet *packet, const struct pdr *pdr,
                                        const struct far *far)
{
    struct gtpu_header header = packet_header(packet, (struct verdict){.pdr = pdr, .far = far});

    if (far->takes_container && !packet->tunnel->container.present && forwards_handover_data(pdr, far))
        header.container =
            (struct gtpu_container){.present = pdr->container.present, .qfi = pdr->container.qfi};
    return header;
}

/* TS 29.244 5.2.2.5: one that is reported goes no further. */
static bool report_end_marker(struct manager *manager, struct owned_session *owned,
                              const struct packet *packet)
{
    struct session *session = &owned->session;
    bool is_asked = false;

    FOR_EACH (pdr, session->rules->pdrs)
        is_asked |= packet_reaches(packet, pdr) && usage_note_end_marker(session->rules, pdr);
    if (is_asked) {
        usage_report_due(&manager->context, session->rules);
        session_wake_by(session, manager->context.now);
        manager_follow_up(manager, owned);
    }
    return is_asked;
}

/* It follows the packets of its tunnel: into the buffer, or once into each tunnel that they leave by. */
void manager_relay_end_marker(struct manager *manager, struct owned_session *owned,
                              const struct packet *packet, const struct endpoint *from)
{
    const struct rules *rules = owned->session.rules;

    trace_packet(manager, owned, packet, &(struct verdict){0}, from);
    manager->context.counters[COUNT_END_MARKER_RX] += !packet->held_since;
    if (report_end_marker(manager, owned, packet))
        return;
    FOR_EACH (pdr, rules->pdrs) {
        struct verdict verdict = {.pdr = pdr, .far = &rules->fars.items[pdr->far.index]};
        if (packet_reaches(packet, pdr) && idle_holds(verdict.far, packet)) {
            manager->context.drops[idle_hold(&manager->context, &owned->session, packet, verdict)]++;
            return;
        }
    }
    FOR_EACH (pdr, rules->pdrs) {
        const struct far *far = relaying_far(rules, pdr, packet);
        if (!far || !is_first_for_tunnel(rules, pdr, packet))
            continue;
        send_marker(manager, far_tunnel_exit(far), marker_header(packet, pdr, far), packet, from);
    }
}
