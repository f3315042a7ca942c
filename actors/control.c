#include "actors/control.h"

#include "actors/demux.h"
#include "actors/directory.h"
#include "actors/dispatch.h"
#include "actors/headroom.h"
#include "core/memory.h"

enum {
    ARENA_SIZE = 4 << 20,
    /* Of which there is one each, with room to spare. */
    SINGLE_TIMERS = 16,
};

struct writer control_encode(struct control *control, const struct pfcp_message *message)
{
    struct writer writer = writer_of(control->scratch, sizeof control->scratch);

    pfcp_encode(&writer, message);
    return writer;
}

struct pfcp_refusal control_decode(struct control *control, const struct pfcp_frame *frame,
                                   struct pfcp_message *message)
{
    struct pfcp_decoder decoder = {.arena = &control->arena, .skipped = control->skipped_ies};

    arena_reset(&control->arena);
    pfcp_decode(&decoder, frame, message);
    return decoder.refusal;
}

/* Managers do not wait for each other, so the directory has the last word on whether the prefix is in use. */
static void set_route(struct control *control, const struct route_message *route)
{
    struct node *node = control->actor.node;
    struct claim_key key = {.address = route->prefix.address,
                            .kind = CLAIM_DESTINATION,
                            .scope = route->network,
                            .bits = (uint16_t)route->prefix.bits};
    struct error error;

    if (!tun_set_route(node->tuns[route->network], route->prefix, directory_has(node->directory, &key),
                       &error))
        log_limited(LOG_WARNING, "%s", error.text);
}

static void receive(struct actor *actor, struct message *message)
{
    struct control *control = control_of(actor);

    switch (message->type) {
    case MESSAGE_SESSION_NEWS:
        dispatch_take_news(control, (struct session_news_message *)message);
        break;
    case MESSAGE_REPORT:
        reports_send(control, (const struct report_message *)message);
        break;
    case MESSAGE_STATS_QUERY:
        staros_answer_query(control, (const struct stats_query_message *)message);
        break;
    case MESSAGE_SWEPT:
        peers_take_swept(control, (const struct sweep_message *)message);
        break;
    case MESSAGE_PATH_USE:
        paths_take_use(control, (const struct path_use_message *)message);
        break;
    case MESSAGE_ECHO_RESPONSE:
        paths_take_echo_response(control, (const struct echo_response_message *)message);
        break;
    case MESSAGE_POLICY:
        policies_take_receipt(control);
        break;
    case MESSAGE_COMPILE:
        compiler_take_result(control);
        break;
    case MESSAGE_DATAGRAM:
        transport_take_decrypted(control, message);
        break;
    case MESSAGE_ENTRIES:
        keeping_take_entries(control, &((struct entries_message *)message)->entries);
        control->keeping.finished_managers += ((struct entries_message *)message)->is_last;
        break;
    case MESSAGE_COMMIT:
        keeping_take_commit(control, (struct commit_message *)message);
        return;
    case MESSAGE_ROUTE:
        set_route(control, (const struct route_message *)message);
        break;
    default:
        reconciler_take_filed(control, (struct filings_message *)message);
    }
    free(message);
}

static size_t bytes_held(const struct control *control)
{
    size_t bytes = answers_size(&control->answers) + reconciler_size(&control->reconciler) +
                   control->compiler.bytes + control->peers.parked.bytes + control->keeping.parked.bytes +
                   control->keeping.held.bytes;

    for (unsigned worker = 0; worker < control->config->workers; worker++)
        bytes += control->bytes_of_worker[worker];
    return bytes;
}

static void begin_round(struct actor *actor)
{
    control_of(actor)->memory =
        headroom_tell(actor->node->headroom, actor->lane, bytes_held(control_of(actor)));
}

/* Usage comes last: it takes the room that the other requests leave. */
static void end_round(struct actor *actor)
{
    struct control *control = control_of(actor);

    load_end_round(control);
    demux_resume(control);
    FOR_EACH_PEER (peer, &control->peers) {
        requests_send_queued(control, &peer->outbox);
        reconciler_deliver(control, peer);
    }
    reconciler_file(control);
    keeping_end_round(control);
    transport_flush(&control->transport);
}

bool control_wind_down(struct control *control)
{
    bool has_peers = false;

    if (control->keeping.is_on)
        return true;
    control->is_winding_down = true;
    FOR_EACH_PEER (peer, &control->peers) {
        if (peer_is_associated(peer))
            peers_remove(control, peer, COUNT_ENDED_SHUTDOWN);
        has_peers = true;
    }
    return !has_peers && reconciler_is_empty(&control->reconciler);
}

/* A restoration that ended some sessions and was then refused leaves their news unread. */
static void discard_mail(struct actor *actor)
{
    struct list unread = {0};

    for (size_t waiting = 1; actor->mailbox && waiting > 0;) {
        waiting = 0;
        for (unsigned lane = 0; lane <= actor->outside_lane; lane++)
            waiting += mailbox_flush(actor->mailbox, lane);
        mailbox_receive(actor->mailbox, ACTOR_MAILBOX_DEPTH, &unread);
    }
    LIST_FOR_EACH (message, unread, struct message, link) {
        if (message->type == MESSAGE_SESSION_NEWS) {
            records_free(&((struct session_news_message *)message)->records);
            store_entries_free(&((struct session_news_message *)message)->entries);
        } else if (message->type == MESSAGE_ENTRIES) {
            store_entries_free(&((struct entries_message *)message)->entries);
        }
        free(message);
    }
}

static void free_control(struct actor *actor)
{
    struct control *control = control_of(actor);

    discard_mail(actor);
    keeping_destroy(control);
    compiler_cancel_all(control);
    requests_destroy(&control->requests);
    answers_destroy(&control->answers);
    peers_destroy(&control->peers);
    policy_release(control->policies.current);
    staros_destroy(&control->staros);
    paths_destroy(&control->paths);
    reconciler_destroy(&control->reconciler);
    actor_destroy(actor);
    transport_close(&control->transport);
    devices_close(&control->devices);
    arena_destroy(&control->arena);
    free(control);
}

bool control_make(struct node *node, struct error *error)
{
    static const struct actor_type type = {.name = "control",
                                           .free = free_control,
                                           .receive = receive,
                                           .begin_round = begin_round,
                                           .end_round = end_round};
    const struct config *config = node->config;
    struct control *control = allocate(sizeof *control);
    unsigned timers = SINGLE_TIMERS + 2 * MAX_ASSOCIATIONS + REQUESTS_MAX_SENT + PATHS_MAX +
                      reconciler_max_accounts(config);

    control->config = config;
    if (!actor_init(&control->actor, &type, node, node_control_lane(node), FAMILIES + 1, timers, error))
        return false;
    if (!arena_init(&control->arena, ARENA_SIZE) || !answers_init(&control->answers, config) ||
        !requests_init(&control->requests) || !paths_init(&control->paths) ||
        !reconciler_init(&control->reconciler, config))
        return error_set(error, "out of memory: lower max_sessions or charging.backlog");
    if (!transport_open(control, error) || !devices_open(control, error))
        return false;
    load_init(control);
    control->policies.current = policies_empty(config);
    keeping_init(control);
    association_call_peers(control, 0);
    return true;
}
