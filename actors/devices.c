#include "actors/devices.h"

#include <unistd.h>

#include "actors/control.h"

/* A few routes at a time, so that requests are answered in between. */
static void restore_routes(struct timer *timer, void *actor)
{
    struct control *control = control_of(actor);
    bool has_more = false;

    for (unsigned i = 0; i < control->config->data_networks.count; i++)
        has_more |= tun_restore_routes(control->actor.node->tuns[i]);
    if (has_more)
        control_start_timer(control, timer, MILLISECOND, restore_routes);
}

static void on_news(struct loop_source *source, UNUSED struct bytes data, UNUSED const struct endpoint *from)
{
    struct control *control = CONTAINER_OF(source, struct control, devices.watch);

    tun_read_watch(source->fd, control->actor.node->tuns, control->config->data_networks.count);
    control_start_timer(control, &control->devices.timer, 0, restore_routes);
}

bool devices_open(struct control *control, struct error *error)
{
    struct loop_source *watch = &control->devices.watch;

    if (control->config->data_networks.count == 0)
        return true;
    int fd = tun_watch();
    if (fd < 0)
        return error_set(error, "cannot watch the TUN devices: %m");
    *watch = (struct loop_source){LOOP_WAKEUP, fd, .handle = on_news};
    return loop_add(control->actor.loop, watch, error);
}

void devices_close(struct devices *devices)
{
    if (devices->watch.handle)
        close(devices->watch.fd);
}
