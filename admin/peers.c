/* The commands about PFCP and GTP-U peers. */
#include "actors/control.h"
#include "admin/render.h"
#include "core/quantity.h"
#include "core/text.h"

#define DEFAULT_DRAIN MINUTE
#define DRAIN_POLL (50 * MILLISECOND)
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
}

static bool has_drained(struct call *call)
{
    json_t *status = commands_ask(call->operation, "show status");
    bool is_over = !json_is_true(json_object_get(status, "draining")) ||
                   json_integer_value(json_object_get(status, "sessions")) == 0;

    json_decref(status);
    return is_over;
}

static void describe_drain(struct actor *actor, void *argument)
{
    struct drain_order *order = argument;

    order->outcome = JSON_FIELDS({"draining", json_boolean(control_of(actor)->is_draining)},
                                 {"sessions", json_count(control_of(actor)->sessions)});
}

bool drain(struct call *call)
{
    bool waits = call_take_word(call, "wait");
    struct bytes word = text_word(&call->arguments);
    struct drain_order order = {.period = DEFAULT_DRAIN};

    waits |= call_take_word(call, "wait");
    if (word.length > 0 &&
        (!duration_parse(word, &order.period) || order.period == 0 || order.period > MAX_DRAIN))
        return error_set(&call->error, "\"%s\" is not a duration such as 30s or 10m, of at most %s",
                         call_quote(word).text, duration_text(MAX_DRAIN).text);
    if (call_has_arguments(call))
        return call_refuse_word(call, text_word(&call->arguments), (const char *const[]){"wait", NULL});
    call_control(call, set_draining, &order);
    while (waits && !has_drained(call) && call_wait(call, -1, DRAIN_POLL))
        continue;
    call_control(call, describe_drain, &order);
    return render_object(call, order.outcome);
}

bool resume(struct call *call)
{
    struct drain_order order = {0};

    call_control(call, set_draining, &order);
    call_control(call, describe_drain, &order);
    return render_object(call, order.outcome);
}
