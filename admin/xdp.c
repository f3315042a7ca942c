/* `show xdp`. */
#include "actors/manager.h"
#include "admin/render.h"
#include "net/xdp_port.h"

static void add_counts(struct actor *actor, void *argument)
{
    struct xdp_counts *sums = argument;

    for (unsigned i = 0; i < actor->node->xdp->interface_count; i++) {
        struct xdp_counts counts = xdp_port_counts(manager_of(actor)->xdp, i);
        sums[i].received += counts.received;
        sums[i].sent += counts.sent;
        sums[i].invalid += counts.invalid;
        sums[i].overruns += counts.overruns;
        sums[i].unsent += counts.unsent;
    }
}

static const char *state_of(const struct xdp_interface *interface, const struct xdp_view *view)
{
    const struct fib_link *link = fib_link(&view->fib, interface->ifindex);

    if (view->is_off)
        return "idle";
    return !link ? "gone" : !link->is_running ? "down" : link->has_master ? "idle" : "up";
}

bool show_xdp(struct call *call)
{
    static const char *const modes[] = {CONFIG_XDP_MODE_NAMES};
    struct xdp *xdp = call->node->xdp;
    struct xdp_counts sums[CONFIG_MAX_XDP_INTERFACES] = {0};
    struct listing listing =
        listing_begin(call, "interface state mode queues received sent invalid overruns unsent");

    if (!xdp)
        return listing_end(&listing);
    bool is_current = xdp_is_current(xdp);
    struct xdp_view *view = xdp_renew_view(xdp, NULL);
    call_managers(call, add_counts, sums);
    for (unsigned i = 0; i < xdp->interface_count; i++) {
        const struct xdp_interface *interface = &xdp->interfaces[i];
        listing_add(
            &listing,
            JSON_FIELDS(
                {"interface", json_text(interface->name)}, {"state", json_string(state_of(interface, view))},
                {"mode", json_string(modes[interface->mode])},
                {"queues", json_count(interface->queues.count)}, {"routes_current", json_boolean(is_current)},
                {"received", json_count(sums[i].received)}, {"sent", json_count(sums[i].sent)},
                {"invalid", json_count(sums[i].invalid)}, {"overruns", json_count(sums[i].overruns)},
                {"unsent", json_count(sums[i].unsent)}));
    }
    xdp_release_view(view);
    return listing_end(&listing);
}
