/* TS 29.281 7.2.1 and TS 29.244 6.2.9. */
#include "actors/paths.h"

#include "actors/alarms.h"
#include "actors/control.h"
#include "actors/ipsec.h"
#include "actors/trace.h"
#include "core/hash.h"
#include "core/memory.h"
#include "net/udp.h"

/* Told of a failure, a control plane removes the tunnels. It still wants to hear of the recovery. */
#define FAILED_PATH_LIFE HOUR

bool paths_init(struct paths *paths)
{
    return TABLE_INIT(&paths->by_key, PATHS_MAX, struct path, by_key, key);
}

static void free_path(void *item)
{
    struct path *path = item;

    free(path->users.items);
    free(path);
}

void paths_destroy(struct paths *paths)
{
    table_destroy(&paths->by_key, free_path);
}

static void remove_path(struct control *control, struct path *path)
{
    timer_stop(&control->actor.timers, &path->timer);
    list_remove(&control->paths.all, &path->link);
    table_remove(&control->paths.by_key, path);
    free_path(path);
}

static const struct config_service *service_of(const struct control *control, const struct path *path)
{
    return &control->config->gtpu.items[path->key.service];
}

static void send_node_report(struct control *control, struct peer *peer, const struct path *path)
{
    struct address_pair remote = address_pair_of(path->key.peer);
    struct pfcp_message report = {
        .header.type = PFCP_NODE_REPORT_REQUEST,
        .node_id = PFCP_IS(control->actor.node->id),
        .report_type = PFCP_IS(path->is_down ? PFCP_NODE_UPFR : PFCP_NODE_UPRR),
        .failed_paths = {.present = path->is_down, .value.addresses = PFCP_ARE(&remote, 1)},
        .recovered_paths = {.present = !path->is_down, .value.addresses = PFCP_ARE(&remote, 1)},
    };

    if (peer_is_associated(peer))
        requests_queue(control, request_of(control, &report, NULL), &peer->outbox, peer->endpoint.address);
}

static void sound_alarm(struct control *control, const struct path *path, bool is_down)
{
    const struct config_service *service = service_of(control, path);
    struct alarm_key key = {ALARM_GTPU_PATH, address_pair_like(&service->address, path->key.peer),
                            path->key.peer};

    if (is_down)
        alarms_raise(control->actor.node->alarms, key, service->name, "the peer answers no echo");
    else
        alarms_clear(control->actor.node->alarms, key, service->name, "the peer answers again");
}

static void set_state(struct control *control, struct path *path, bool is_down)
{
    if (path->is_down != is_down) {
        control->counters[is_down ? COUNT_PATH_FAILURES : COUNT_PATH_RECOVERIES]++;
        log_limited(is_down ? LOG_WARNING : LOG_INFO, "GTP-U peer %s on %s %s",
                    address_text(path->key.peer).text, service_of(control, path)->name,
                    is_down ? "answers no echo" : "answers again");
    }
    sound_alarm(control, path, is_down);
    path->is_down = is_down;
    FOR_EACH (user, path->users) {
        if (user->knows_failure == is_down || (is_down && user->tunnels == 0))
            continue;
        user->knows_failure = is_down;
        send_node_report(control, &control->peers.slots[user->association], path);
    }
}

/* Any worker's socket will do: the response is handed on by whichever gets it. */
static void send_echo_request(struct control *control, const struct path *path)
{
    int fd = control->actor.node->gtpu_fds[path->key.service][family_of(path->key.peer)][0];
    uint8_t buffer[32];
    struct writer writer = writer_of(buffer, sizeof buffer);
    union socket_address to;
    struct endpoint peer = {path->key.peer, GTPU_PORT};
    socklen_t length = socket_address_from(peer, &to);

    gtpu_write_echo_request(&writer, path->sequence);
    trace_signalling(&control->actor, path->key.service, (struct endpoint){path->key.peer, GTPU_PORT},
                     writer_bytes(&writer));
    enum ipsec_outcome outcome = ipsec_send_gtpu(&control->actor, path->key.service, peer, 0,
                                                 writer_bytes(&writer), (struct bytes){0});
    if (outcome == IPSEC_NOT_COVERED ? sendto(fd, buffer, writer.length, 0, &to.any, length) > 0
                                     : outcome == IPSEC_TAKEN)
        control->counters[COUNT_ECHO_REQUEST_TX]++;
}

static timer_handler on_timer;

static void rest(struct control *control, struct path *path)
{
    nanos interval = service_of(control, path)->echo.interval;

    path->transmissions = 0;
    if (path->tunnels == 0 && (!path->is_down || control->actor.now - path->unused_since > FAILED_PATH_LIFE))
        remove_path(control, path);
    else
        control_start_timer(control, &path->timer, interval ? interval : NEVER, on_timer);
}

static void on_timer(struct timer *timer, void *actor)
{
    struct control *control = control_of(actor);
    struct path *path = CONTAINER_OF(timer, struct path, timer);
    const struct config_probe *echo = &service_of(control, path)->echo;

    if (path->transmissions > echo->retries) {
        set_state(control, path, true);
        rest(control, path);
        return;
    }
    path->sequence += path->transmissions++ == 0;
    send_echo_request(control, path);
    control_start_timer(control, timer, echo->timeout, on_timer);
}

void paths_take_echo_response(struct control *control, const struct echo_response_message *response)
{
    struct path *path = table_find(&control->paths.by_key, &response->path);

    if (path && path->sequence == response->sequence && (path->transmissions > 0 || path->is_down)) {
        set_state(control, path, false);
        rest(control, path);
    }
}

static struct path *add_path(struct control *control, struct path_key key)
{
    if (control->paths.all.count >= PATHS_MAX) {
        control->counters[COUNT_PATHS_UNWATCHED]++;
        return NULL;
    }
    struct path *path = allocate(sizeof *path);
    path->key = key;
    path->sequence = (uint16_t)random_u64();
    table_insert(&control->paths.by_key, path);
    list_append(&control->paths.all, &path->link);
    return path;
}

static struct path_user *user_of(struct path *path, uint8_t association)
{
    FOR_EACH (user, path->users)
        if (user->association == association)
            return user;
    path->users.items =
        memory_or_abort(reallocarray(path->users.items, path->users.count + 1, sizeof *path->users.items));
    path->users.items[path->users.count] = (struct path_user){.association = association};
    return &path->users.items[path->users.count++];
}

void paths_take_use(struct control *control, const struct path_use_message *use)
{
    struct path *path = table_find(&control->paths.by_key, &use->path);
    bool is_new = !path && use->begins;

    if (is_new)
        path = add_path(control, use->path);
    struct path_user *user = path ? user_of(path, use->association) : NULL;
    /* A tunnel that began while the table was full was never counted. */
    if (!user || (!use->begins && user->tunnels == 0))
        return;
    user->tunnels += use->begins ? 1 : -1;
    path->tunnels += use->begins ? 1 : -1;
    path->unused_since = control->actor.now;
    if (is_new || (path->tunnels == 0 && !path->is_down))
        rest(control, path);
}
