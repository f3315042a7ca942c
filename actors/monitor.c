#include "actors/monitor.h"

#include <sodium.h>
#include <sys/resource.h>
#include <unistd.h>

#include "actors/alarms.h"
#include "core/hash.h"
#include "core/memory.h"

enum {
    /* Sessions that are leaving count too. */
    MAX_NEIGHBORS = 2 * CONFIG_MAX_BFD_SESSIONS,
    OTHER_TIMERS = 1,
    NICENESS = -20,
    LOG_LINES_PER_SECOND = 10,
    LOG_BURST = 2 * MAX_NEIGHBORS,
    /* From this many sessions on, packets gather for a moment: a wake-up costs more than a packet. */
    CROWD = 100,
};

#define GATHER_TIME (2 * MILLISECOND)
/* Long enough to say AdminDown a second time. */
#define MAX_FAREWELL (1100 * MILLISECOND)

/* Changes of state. */

static const char *reason_of(const struct neighbor *neighbor)
{
    const struct bfd_session *session = &neighbor->session;

    if (session->state == BFD_ADMIN_DOWN)
        return neighbor->leaves_at ? "ended here" : "disabled here";
    if (session->state != BFD_DOWN)
        return session->state == BFD_UP ? "both ends hear each other" : "the peer was heard";
    if (session->diagnostic == BFD_DETECTION_TIME_EXPIRED)
        return "the peer fell silent";
    if (session->diagnostic == BFD_NEIGHBOR_SIGNALED_DOWN)
        return session->remote.state == BFD_ADMIN_DOWN ? "the peer was disabled" : "the peer said down";
    return session->is_held ? "a thread of Ringway is stuck" : "enabled here";
}

/* The event: a session has come up, or is up no longer. It touches no PFCP session. */
static void announce(struct monitor *monitor, const struct neighbor *neighbor)
{
    const struct config_bfd *config = &neighbor->session.config;
    struct alarm_key key = {ALARM_BFD, config->local, config->peer};

    if (neighbor->reported == BFD_UP)
        alarms_clear(monitor->actor.node->alarms, key, config->name, neighbor->reason);
    else if (neighbor->reported != BFD_ADMIN_DOWN)
        alarms_raise(monitor->actor.node->alarms, key, config->name, neighbor->reason);
    if (rate_limit_allows(&monitor->log_limit, monitor->actor.now, LOG_LINES_PER_SECOND, LOG_BURST))
        log_write(neighbor->reported == BFD_DOWN ? LOG_WARNING : LOG_INFO, "BFD %s%sfrom %s to %s is %s: %s",
                  config->name, config->name[0] ? " " : "", address_text(config->local).text,
                  address_text(config->peer).text, bfd_state_name(neighbor->reported), neighbor->reason);
}

/* The steps between Down and Init would only hide why it went down. */
static void note_change(struct monitor *monitor, struct neighbor *neighbor)
{
    enum bfd_state from = neighbor->reported, to = neighbor->session.state;
    bool was_up = from == BFD_UP, is_up = to == BFD_UP;

    neighbor->reported = to;
    if (!was_up && !is_up && from != BFD_ADMIN_DOWN && to != BFD_ADMIN_DOWN)
        return;
    neighbor->changed_at = clock_wall();
    neighbor->reason = reason_of(neighbor);
    neighbor->ups += is_up;
    neighbor->downs += was_up;
    if (was_up || is_up)
        announce(monitor, neighbor);
}

/* Running a session. */

static uint32_t new_discriminator(const struct monitor *monitor)
{
    uint32_t discriminator;

    do
        discriminator = (uint32_t)random_u64();
    while (discriminator == 0 || table_find(&monitor->by_discriminator, &discriminator));
    return discriminator;
}

static void renew_discriminator(struct monitor *monitor, struct neighbor *neighbor)
{
    table_remove(&monitor->by_discriminator, neighbor);
    bfd_session_set_discriminator(&neighbor->session, new_discriminator(monitor));
    table_insert(&monitor->by_discriminator, neighbor);
}

static void send_due(struct monitor *monitor, struct neighbor *neighbor, nanos now)
{
    uint8_t packet[BFD_MAX_SIZE];

    for (struct writer writer = writer_of(packet, sizeof packet);
         bfd_session_transmit(&neighbor->session, now, &writer); writer = writer_of(packet, sizeof packet))
        monitor_send(monitor, neighbor, writer_bytes(&writer));
}

static void free_keys(const struct config_bfd_auth *auth)
{
    sodium_memzero(auth->keys.items, auth->keys.count * sizeof *auth->keys.items);
    free(auth->keys.items);
}

static void free_neighbor(struct monitor *monitor, struct neighbor *neighbor)
{
    timer_stop(&monitor->actor.timers, &neighbor->timer);
    list_remove(&monitor->neighbors, &neighbor->link);
    table_remove(&monitor->by_key, neighbor);
    table_remove(&monitor->by_discriminator, neighbor);
    monitor_close_sockets(monitor, neighbor);
    free_keys(&neighbor->session.config.auth);
    free(neighbor);
}

static nanos gone_at(const struct neighbor *neighbor)
{
    if (!neighbor->leaves_at)
        return NEVER;
    return neighbor->session.remote.state > BFD_DOWN ? neighbor->leaves_at : 0;
}

static void on_timer(struct timer *timer, void *actor)
{
    struct monitor *monitor = monitor_of(actor);
    struct neighbor *neighbor = CONTAINER_OF(timer, struct neighbor, timer);
    nanos now = monitor->actor.now;

    if (now >= gone_at(neighbor)) {
        free_neighbor(monitor, neighbor);
        return;
    }
    /* If it is this thread that was kept waiting, the peer's packet is in the socket. */
    if (now >= bfd_session_silent_at(&neighbor->session))
        monitor_read(monitor, neighbor->listener);
    bfd_session_expire(&neighbor->session, now);
    monitor_attend(monitor, neighbor);
}

/* The peer hears first, since a log can block. */
void monitor_attend(struct monitor *monitor, struct neighbor *neighbor)
{
    if (neighbor->session.wants_new_discriminator)
        renew_discriminator(monitor, neighbor);
    send_due(monitor, neighbor, clock_now());
    if (neighbor->session.state != neighbor->reported)
        note_change(monitor, neighbor);
    nanos deadline = bfd_session_deadline(&neighbor->session), gone = gone_at(neighbor);
    timer_start(&monitor->actor.timers, &neighbor->timer, MIN(deadline, gone), on_timer);
}

/* Adding, changing and removing sessions. */

static struct config_bfd with_own_keys(const struct config_bfd *config)
{
    struct config_bfd copy = *config;

    copy.auth.keys.items = allocate(MAX(config->auth.keys.count, 1) * sizeof *copy.auth.keys.items);
    for (uint32_t i = 0; i < config->auth.keys.count; i++)
        copy.auth.keys.items[i] = config->auth.keys.items[i];
    return copy;
}

static void start_neighbor(struct monitor *monitor, struct neighbor *neighbor,
                           const struct config_bfd *config)
{
    struct config_bfd own = with_own_keys(config);

    bfd_session_init(&neighbor->session, &own, new_discriminator(monitor), random_u64());
    bfd_session_hold(&neighbor->session, monitor->is_held);
    neighbor->reported = BFD_DOWN;
    neighbor->changed_at = clock_wall();
    neighbor->reason = "not up yet";
    list_append(&monitor->neighbors, &neighbor->link);
    table_insert(&monitor->by_key, neighbor);
    table_insert(&monitor->by_discriminator, neighbor);
    timer_start(&monitor->actor.timers, &neighbor->timer, 0, on_timer);
}

bool monitor_add(struct monitor *monitor, const struct config_bfd *config, struct error *error)
{
    struct neighbor_key key = neighbor_key_of(config);
    struct neighbor *old = table_find(&monitor->by_key, &key);

    if (old && !old->leaves_at)
        return error_set(error, "there is a BFD session to %s already", address_text(config->peer).text);
    if (old)
        free_neighbor(monitor, old);
    if (monitor->neighbors.count == MAX_NEIGHBORS)
        return error_set(error, "there are too many BFD sessions");
    struct neighbor *neighbor = allocate(sizeof *neighbor);
    neighbor->key = key;
    if (!monitor_open_sockets(monitor, neighbor, error)) {
        free(neighbor);
        return false;
    }
    start_neighbor(monitor, neighbor, config);
    return true;
}

void monitor_change(struct monitor *monitor, struct neighbor *neighbor, const struct config_bfd *config)
{
    struct config_bfd own = with_own_keys(config);

    free_keys(&neighbor->session.config.auth);
    bfd_session_configure(&neighbor->session, &own);
    monitor_attend(monitor, neighbor);
}

/* RFC 5880 6.8.16 */
void monitor_remove(struct monitor *monitor, struct neighbor *neighbor)
{
    if (neighbor->leaves_at)
        return;
    neighbor->leaves_at = monitor->actor.now + MAX_FAREWELL;
    bfd_session_enable(&neighbor->session, false);
    monitor_attend(monitor, neighbor);
}

void monitor_enable(struct monitor *monitor, struct neighbor *neighbor, bool enabled)
{
    bfd_session_enable(&neighbor->session, enabled && !neighbor->leaves_at);
    monitor_attend(monitor, neighbor);
}

void monitor_hold(struct monitor *monitor, bool held)
{
    monitor->is_held = held;
    LIST_FOR_EACH (neighbor, monitor->neighbors, struct neighbor, link) {
        bfd_session_hold(&neighbor->session, held);
        monitor_attend(monitor, neighbor);
    }
}

bool monitor_wind_down(struct monitor *monitor)
{
    watchdog_stop(monitor);
    LIST_FOR_EACH (neighbor, monitor->neighbors, struct neighbor, link)
        monitor_remove(monitor, neighbor);
    return monitor->neighbors.count == 0;
}

/* The actor. */

static void start(struct actor *actor)
{
    /* On Linux this is for the thread alone. Without CAP_SYS_NICE it still wins by sleeping most. */
    setpriority(PRIO_PROCESS, 0, NICENESS);
    watchdog_start(monitor_of(actor));
}

static void receive(struct actor *actor, struct message *message)
{
    if (message->type == MESSAGE_DATAGRAM)
        monitor_take_decrypted(monitor_of(actor), message);
    else
        watchdog_take_answer(monitor_of(actor), (const struct probe_message *)message);
    free(message);
}

static void end_round(struct actor *actor)
{
    struct monitor *monitor = monitor_of(actor);
    nanos now = clock_now(), next = timers_next(&actor->timers);

    if (monitor->neighbors.count >= CROWD && monitor->round_packets < MONITOR_LONG_ROUND && next > now)
        nanosleep(&(struct timespec){.tv_nsec = (long)MIN(GATHER_TIME, next - now)}, NULL);
    monitor->round_packets = 0;
}

static void free_monitor(struct actor *actor)
{
    struct monitor *monitor = monitor_of(actor);

    LIST_FOR_EACH (neighbor, monitor->neighbors, struct neighbor, link)
        free_neighbor(monitor, neighbor);
    table_destroy(&monitor->by_key, NULL);
    table_destroy(&monitor->by_discriminator, NULL);
    table_destroy(&monitor->listeners, NULL);
    actor_destroy(actor);
    if (monitor->any_listener.fd >= 0)
        close(monitor->any_listener.fd);
    free(monitor);
}

bool monitor_make(struct node *node, struct error *error)
{
    static const struct actor_type type = {.name = "bfd",
                                           .polls = true,
                                           .free = free_monitor,
                                           .receive = receive,
                                           .start = start,
                                           .end_round = end_round};
    struct monitor *monitor = allocate(sizeof *monitor);

    monitor->any_listener.fd = -1;
    if (!actor_init(&monitor->actor, &type, node, node_monitor_lane(node), 1, MAX_NEIGHBORS + OTHER_TIMERS,
                    error) ||
        !monitor_open_listeners(monitor, error))
        return false;
    if (!TABLE_INIT(&monitor->by_key, MAX_NEIGHBORS, struct neighbor, by_key, key) ||
        !TABLE_INIT(&monitor->by_discriminator, MAX_NEIGHBORS, struct neighbor, by_discriminator,
                    session.discriminator))
        return error_set(error, "out of memory");
    FOR_EACH (config, node->config->bfd)
        if (!monitor_add(monitor, config, error))
            return false;
    return true;
}
