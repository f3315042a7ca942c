#include "actors/watchdog.h"

#include "actors/monitor.h"
#include "core/log.h"
#include "core/quantity.h"

/* It counts its own ticks and not the time, so a pause of the whole process blames no thread. */
enum {
    TICKS_PER_TIMEOUT = 4,
    STUCK = TICKS_PER_TIMEOUT + 1,
};

struct thread_name {
    char text[32];
};

static struct thread_name name_of(const struct node *node, unsigned lane)
{
    struct thread_name name = {"the control thread"};

    if (lane != node_control_lane(node))
        snprintf(name.text, sizeof name.text, "worker %u", lane);
    return name;
}

static void raise_alarm(struct monitor *monitor, unsigned lane)
{
    const struct node *node = monitor->actor.node;

    monitor->watchdog.alarms++;
    if (monitor->watchdog.stuck++ == 0)
        monitor_hold(monitor, true);
    log_limited(LOG_ERROR, "%s has made no progress for %s: holding BFD down", name_of(node, lane).text,
                duration_text(node->config->watchdog.timeout).text);
}

static void send_probe(struct monitor *monitor, unsigned lane)
{
    struct probe_message *probe = message_new(MESSAGE_PROBE, sizeof *probe);

    probe->lane = lane;
    actor_send(&monitor->actor, lane, &probe->header);
}

static void tick(UNUSED struct timer *timer, void *actor)
{
    struct monitor *monitor = monitor_of(actor);

    for (unsigned lane = 0; lane <= node_control_lane(monitor->actor.node); lane++) {
        uint8_t *waited = &monitor->watchdog.waited[lane];
        if (*waited == 0)
            send_probe(monitor, lane);
        if (*waited < STUCK && ++*waited == STUCK)
            raise_alarm(monitor, lane);
    }
    watchdog_start(monitor);
}

void watchdog_start(struct monitor *monitor)
{
    nanos timeout = monitor->actor.node->config->watchdog.timeout;

    timer_start(&monitor->actor.timers, &monitor->watchdog.timer,
                timeout ? monitor->actor.now + timeout / TICKS_PER_TIMEOUT : NEVER, tick);
}

void watchdog_stop(struct monitor *monitor)
{
    timer_stop(&monitor->actor.timers, &monitor->watchdog.timer);
}

void watchdog_take_answer(struct monitor *monitor, const struct probe_message *probe)
{
    struct watchdog *watchdog = &monitor->watchdog;
    bool was_stuck = watchdog->waited[probe->lane] == STUCK;

    watchdog->waited[probe->lane] = 0;
    if (!was_stuck)
        return;
    log_limited(LOG_INFO, "%s makes progress again", name_of(monitor->actor.node, probe->lane).text);
    if (--watchdog->stuck == 0)
        monitor_hold(monitor, false);
}
