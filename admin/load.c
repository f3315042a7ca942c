/* `show load`: the load, the overload, and what was refused. */
#include "actors/control.h"
#include "admin/render.h"
#include "net/udp.h"

static json_t *refusals_json(const struct load *load)
{
    static const char *const labels[ADMISSION_VERDICTS] = {
#define X(name, label, reason) [ADMISSION_##name] = (label),
        ADMISSION_REFUSALS(X)
#undef X
    };
    json_t *rows = json_array();

    for (enum admission_verdict verdict = ADMISSION_GRANTED + 1; verdict < ADMISSION_VERDICTS; verdict++)
        json_array_append_new(rows, JSON_FIELDS({"limit", json_string(labels[verdict])},
                                                {"refused", json_count(load->admission.verdicts[verdict])}));
    return rows;
}

static json_t *priorities_json(const struct load *load)
{
    json_t *rows = json_array();

    for (unsigned priority = 0; priority < PRIORITIES; priority++)
        if (load->refused_by_priority[priority] > 0)
            json_array_append_new(rows,
                                  JSON_FIELDS({"priority", json_count(priority)},
                                              {"refused", json_count(load->refused_by_priority[priority])}));
    return rows;
}

static uint64_t waiting_requests(const struct control *control)
{
    uint64_t waiting = control->load.socket.waiting;

    for (unsigned worker = 0; worker < control->config->workers; worker++)
        waiting += control->load.workers[worker].waiting;
    return waiting;
}

static uint64_t socket_overruns(const struct node *node)
{
    uint64_t overruns = 0;

    for (unsigned family = 0; family < FAMILIES; family++)
        if (node->pfcp_fds[family] >= 0)
            overruns += udp_overruns(node->pfcp_fds[family]);
    return overruns;
}

static void describe_load(struct actor *actor, void *object)
{
    const struct control *control = control_of(actor);
    const struct load *load = &control->load;
    struct load_parts parts = load_parts(control);

    *(json_t **)object = JSON_FIELDS(
        {"state", json_string(load->overload.is_overloaded ? "overloaded" : "normal")},
        {"last_change", json_time(load->changed_at)}, {"reason", json_text(load->reason ? load->reason : "")},
        {"load_percent", json_count(load_percent(control))}, {"sessions_percent", json_count(parts.sessions)},
        {"memory_percent", json_count(parts.memory)}, {"workers_percent", json_count(parts.workers)},
        {"control_percent", json_count(parts.control)}, {"rate_percent", json_count(parts.rate)},
        {"reduction_percent", json_count(load->overload.reduction)},
        {"sessions", json_count(control->sessions)},
        {"max_sessions", json_count(control->config->max_sessions)},
        {"memory_limit_bytes", json_count(load->memory.limit)},
        {"memory_room_bytes", json_count(load->memory.room)},
        {"waiting_requests", json_count(waiting_requests(control))},
        {"protecting", json_boolean(admission_is_protecting(&load->admission, actor->now))},
        {"overloads", json_count(load->overloads)},
        {"admitted", json_count(load->admission.verdicts[ADMISSION_GRANTED])},
        {"refused", json_count(admission_refusals(&load->admission))},
        {"socket_overruns", json_count(socket_overruns(actor->node))},
        {"refused_by_limit", refusals_json(load)}, {"refused_by_priority", priorities_json(load)});
}

bool show_load(struct call *call)
{
    json_t *object;

    call_control(call, describe_load, &object);
    return render_object(call, object);
}
