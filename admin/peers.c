/* The commands about PFCP and GTP-U peers. */
#include "actors/control.h"
#include "admin/render.h"
#include "core/quantity.h"
#include "core/text.h"

#define DEFAULT_DRAIN MINUTE
/* The longest that a Graceful Release Period can say (TS 29.244 8.2.78). */
#define MAX_DRAIN (310 * HOUR)

static json_t *peer_json(const char *node_id, struct address address, const char *state, uint32_t sessions,
                         uint32_t recovery_time)
{
    return JSON_FIELDS({"node_id", json_text(node_id)}, {"address", json_address(address)},
                       {"state", json_string(state)}, {"sessions", json_count(sessions)},
                       {"recovery_time", json_time(recovery_time ? pfcp_time_wall(recovery_time) : 0)});
}

static void list_peers(struct actor *actor, void *rows)
{
    struct control *control = control_of(actor);
    const char *up = control->is_draining ? "releasing" : "up";

    FOR_EACH_PEER (peer, &control->peers)
        if (peer_is_associated(peer))
            json_array_append_new(
                rows, peer_json(pfcp_node_id_text(&peer->node_id).text, peer->endpoint.address,
                                peer->state == PEER_UP ? up : "down", peer->sessions, peer->recovery_time));
    FOR_EACH (listed, control->config->pfcp.peers)
        if (association_is_wanted(control, listed))
            json_array_append_new(rows, peer_json("", listed->address, "connecting", 0, 0));
}

bool show_peers(struct call *call)
{
    json_t *rows = json_array();

    call_control(call, list_peers, rows);
    return render_rows(call, "node_id address state sessions recovery_time", rows);
}

static void list_paths(struct actor *actor, void *rows)
{
    const struct control *control = control_of(actor);

    LIST_FOR_EACH (path, control->paths.all, struct path, link)
        json_array_append_new(
            rows, JSON_FIELDS({"service", json_string(control->config->gtpu.items[path->key.service].name)},
                              {"peer", json_address(path->key.peer)},
                              {"state", json_string(path->is_down ? "down" : "up")},
                              {"tunnels", json_count(path->tunnels)}));
}

bool show_paths(struct call *call)
{
    json_t *rows = json_array();

    call_control(call, list_paths, rows);
    return render_rows(call, "service peer state tunnels", rows);
}

struct drain_order {
    nanos period; /* 0 to resume */
    json_t *outcome;
};

static void set_draining(struct actor *actor, void *argument)
{
    struct control *control = control_of(actor);
    struct drain_order *order = argument;

    if (order->period)
        association_drain(control, order->period);
    else
        association_resume(control);
    order->outcome = JSON_FIELDS({"draining", json_boolean(control->is_draining)},
                                 {"sessions", json_count(control->sessions)});
}

bool drain(struct call *call)
{
    struct bytes word = text_word(&call->arguments);
    struct drain_order order = {.period = DEFAULT_DRAIN};

    if (word.length > 0 &&
        (!duration_parse(word, &order.period) || order.period == 0 || order.period > MAX_DRAIN))
        return error_set(&call->error, "\"%s\" is not a duration such as 30s or 10m, of at most %s",
                         call_quote(word).text, duration_text(MAX_DRAIN).text);
    call_control(call, set_draining, &order);
    return render_object(call, order.outcome);
}

bool resume(struct call *call)
{
    struct drain_order order = {0};

    call_control(call, set_draining, &order);
    return render_object(call, order.outcome);
}
