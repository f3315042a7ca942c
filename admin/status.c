/* The commands about the daemon itself. */
#include <unistd.h>

#include "actors/control.h"
#include "actors/manager.h"
#include "admin/operation.h"
#include "admin/render.h"
#include "core/text.h"

static uint64_t resident_bytes(void)
{
    char line[128] = "";
    FILE *file = fopen("/proc/self/statm", "re");
    struct bytes rest = bytes_of_text(file && fgets(line, sizeof line, file) ? line : "");
    uint64_t pages = 0;

    if (file)
        fclose(file);
    text_word(&rest);
    text_to_number(text_word(&rest), UINT64_MAX, &pages);
    return pages * (uint64_t)sysconf(_SC_PAGESIZE);
}

static void add_control_status(struct actor *actor, void *status)
{
    struct control *control = control_of(actor);
    unsigned peers = 0;

    FOR_EACH_PEER (peer, &control->peers)
        peers += peer_is_associated(peer);
    json_object_update_new(status, JSON_FIELDS({"draining", json_boolean(control->is_draining)},
                                               {"peers", json_count(peers)},
                                               {"sessions", json_count(control->sessions)},
                                               {"max_sessions", json_count(control->config->max_sessions)}));
}

static json_t *operation_json(struct operation *operation)
{
    pthread_mutex_lock(&operation->lock);
    json_t *fields =
        JSON_FIELDS({"config_file", json_text(operation->config_path ? operation->config_path : "")},
                    {"config_loaded", json_time(operation->loaded_wall)},
                    {"reload_failed", json_boolean(operation->reload_error.text[0])},
                    {"reload_error", json_text(operation->reload_error.text)},
                    {"needs_restart", json_deep_copy(operation->needs_restart)},
                    {"stats_cleared", json_time(operation->cleared_wall)});
    pthread_mutex_unlock(&operation->lock);
    return fields;
}

bool show_status(struct call *call)
{
    const struct node *node = call->node;
    json_t *status = JSON_FIELDS(
        {"version", json_string(RINGWAY_VERSION)}, {"pid", json_count((uint64_t)getpid())},
        {"node_id", json_text(pfcp_node_id_text(&node->id).text)},
        {"started", json_time(call->operation->started_wall)},
        {"uptime_seconds", json_count((clock_now() - call->operation->started) / SECOND)},
        {"recovery_time", json_time(pfcp_time_wall(node->recovery_time))},
        {"io", json_string(node->io == CONFIG_IO_URING ? "uring" : "epoll")},
        {"workers", json_count(node->config->workers)}, {"memory_bytes", json_count(resident_bytes())});

    call_control(call, add_control_status, status);
    json_object_update_new(status, operation_json(call->operation));
    return render_object(call, status);
}

/* The thread is not asked, so this works for one that is stuck. */
static json_t *cpu_json(const struct actor *actor)
{
    struct timespec used = {0};
    clockid_t clock;

    if (pthread_getcpuclockid(actor->thread, &clock) == 0)
        clock_gettime(clock, &used);
    uint64_t milliseconds = ((uint64_t)used.tv_sec * SECOND + (uint64_t)used.tv_nsec) / MILLISECOND;
    return json_real((double)milliseconds / 1000);
}

bool show_threads(struct call *call)
{
    const struct node *node = call->node;
    struct listing listing = listing_begin(call, "thread cpu_seconds");

    for (unsigned lane = 0; lane < node_actor_count(node); lane++) {
        const struct actor *actor = node->actors[lane];
        if (actor && actor->is_running)
            listing_add(&listing,
                        JSON_FIELDS({"thread", lane < node->config->workers ? json_sprintf("worker%u", lane)
                                                                            : json_string(actor->type->name)},
                                    {"cpu_seconds", cpu_json(actor)}));
    }
    return listing_end(&listing);
}

static void add_worker(struct actor *actor, void *rows)
{
    const struct manager *manager = manager_of(actor);
    const struct session_context *context = &manager->context;
    struct tally traffic = {0};

    for (unsigned network = 0; network <= TALLY_NO_NETWORK; network++)
        for (unsigned status = 0; status < ROAMING_STATUS_LIMIT; status++)
            tally_add(&traffic, &context->tallies.groups[network][status].traffic);
    json_t *row =
        JSON_FIELDS({"worker", json_count(actor->lane)}, {"sessions", json_count(manager->sessions.count)},
                    {"cpu_seconds", cpu_json(actor)},
                    {"handed_off_packets", json_count(context->counters[COUNT_PACKETS_HANDED_OFF])},
                    {"buffered_packets", json_count(context->buffered_packets)},
                    {"buffered_bytes", json_count(context->buffered_bytes)});
    json_array_append_new(rows, render_with_traffic(row, &traffic));
}

bool show_workers(struct call *call)
{
    json_t *rows = json_array();

    call_managers(call, add_worker, rows);
    return render_rows(
        call, "worker sessions cpu_seconds uplink_packets downlink_packets handed_off_packets buffered_bytes",
        rows);
}

bool show_log(struct call *call)
{
    return render_object(call, JSON_FIELDS({"level", json_string(log_level_name())},
                                           {"format", json_string(log_format_name())}));
}

bool set_log_level(struct call *call)
{
    struct bytes word = text_word(&call->arguments);
    enum log_level level;
    struct error why;

    if (!schema_parse_enum(&(struct schema_scalar){SCHEMA_ENUM(LOG_LEVEL_NAMES), word, &level, sizeof level},
                           &why))
        return error_set(&call->error, "\"%s\" %s", call_quote(word).text, why.text);
    log_set_level(level);
    return show_log(call);
}
