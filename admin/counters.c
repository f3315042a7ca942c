/* `show drops` and `show stats`: each actor's counters, added up. */
#include "actors/control.h"
#include "actors/manager.h"
#include "admin/render.h"
#include "net/udp.h"
#include "net/udp_batch.h"

struct stats {
    uint64_t counters[COUNTER_LIMIT];
    uint64_t skipped_ies[PFCP_IE_TYPE_LIMIT + 1];
    uint64_t messages[PFCP_MESSAGE_TYPE_LIMIT][MESSAGE_COUNT_LIMIT];
    uint64_t sessions;
};

static void add_all(uint64_t *sums, const uint64_t *counts, size_t length)
{
    for (size_t i = 0; i < length; i++)
        sums[i] += counts[i];
}

static void add_manager_drops(struct actor *actor, void *argument)
{
    const struct manager *manager = manager_of(actor);
    uint64_t *drops = argument;

    add_all(drops, manager->context.drops, DROP_REASON_LIMIT);
    drops[DROP_SEND_FAILED] += loop_failed_writes(actor->loop);
    manager_add_xdp_drops(manager, drops);
    for (unsigned i = 0; i < CONFIG_MAX_SERVICES * FAMILIES; i++) {
        const struct port *port = &manager->services[i / FAMILIES][i % FAMILIES];
        if (port->output) {
            drops[DROP_SEND_FAILED] += udp_batch_failures(port->output);
            drops[DROP_SOCKET_OVERRUN] += udp_overruns(port->source.fd);
        }
    }
}

static void add_control_drops(struct actor *actor, void *argument)
{
    const struct transport *transport = &control_of(actor)->transport;
    uint64_t *drops = argument;

    drops[DROP_UNPROTECTED] += transport->unprotected;
    drops[DROP_HANDOFF_FULL] += transport->congested;
    drops[DROP_SEND_FAILED] += transport_unsent(transport);
}

bool show_drops(struct call *call)
{
    uint64_t drops[DROP_REASON_LIMIT] = {0};
    struct listing listing = listing_begin(call, "reason packets description");

    call_managers(call, add_manager_drops, drops);
    call_control(call, add_control_drops, drops);
    add_ipsec_drops(call, drops);
    for (unsigned i = 0; i < call->node->config->data_networks.count; i++)
        drops[DROP_TUN_OVERRUN] += tun_overruns(call->node->tuns[i]);
    for (unsigned reason = DROP_NONE + 1; reason < DROP_REASON_LIMIT; reason++)
        listing_add(&listing, JSON_FIELDS({"reason", json_string(drop_label(reason))},
                                          {"packets", json_count(drops[reason])},
                                          {"description", json_string(drop_description(reason))}));
    return listing_end(&listing);
}

static void add_manager_stats(struct actor *actor, void *argument)
{
    const struct manager *manager = manager_of(actor);
    struct stats *stats = argument;

    add_all(stats->counters, manager->context.counters, COUNTER_LIMIT);
    add_all(stats->skipped_ies, manager->skipped_ies, COUNT_OF(stats->skipped_ies));
    stats->sessions += manager->sessions.count;
}

static void add_control_stats(struct actor *actor, void *argument)
{
    const struct control *control = control_of(actor);
    struct stats *stats = argument;

    add_all(stats->counters, control->counters, COUNTER_LIMIT);
    add_all(stats->skipped_ies, control->skipped_ies, COUNT_OF(stats->skipped_ies));
    memcpy(stats->messages, control->messages, sizeof stats->messages);
}

static void list_counter(struct listing *listing, json_t *name, uint64_t value)
{
    listing_add(listing, JSON_FIELDS({"counter", name}, {"value", json_count(value)}));
}

static void list_messages(struct listing *listing, const struct stats *stats)
{
    static const char *const labels[] = {
#define X(name, label) label,
        MESSAGE_COUNTS(X)
#undef X
    };

    for (unsigned type = 0; type < PFCP_MESSAGE_TYPE_LIMIT; type++)
        for (unsigned count = 0; count < MESSAGE_COUNT_LIMIT && pfcp_message_label(type); count++)
            if (pfcp_is_request(type) ? count != MESSAGES_ACCEPTED && count != MESSAGES_DENIED
                                      : count != MESSAGES_UNANSWERED)
                list_counter(listing, json_sprintf("pfcp.%s.%s", pfcp_message_label(type), labels[count]),
                             stats->messages[type][count]);
    for (unsigned type = 0; type < PFCP_IE_TYPE_LIMIT; type++)
        if (stats->skipped_ies[type] > 0)
            list_counter(listing, json_sprintf("pfcp.skipped_ie.%u", type), stats->skipped_ies[type]);
    list_counter(listing, json_string("pfcp.skipped_ie.other"), stats->skipped_ies[PFCP_IE_TYPE_LIMIT]);
}

bool show_stats(struct call *call)
{
    struct stats stats = {0};
    struct listing listing = listing_begin(call, "counter value");

    call_managers(call, add_manager_stats, &stats);
    call_control(call, add_control_stats, &stats);
    listing_add(&listing, JSON_FIELDS({"counter", json_string("sessions.active")},
                                      {"value", json_count(stats.sessions)}));
    listing.hides_zero = "value";
    for (unsigned counter = 0; counter < COUNTER_LIMIT; counter++)
        list_counter(&listing, json_string(counter_label(counter)), stats.counters[counter]);
    list_messages(&listing, &stats);
    return listing_end(&listing);
}
