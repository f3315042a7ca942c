/* `show networks`: the data networks, with their sessions and traffic. */
#include "actors/manager.h"
#include "admin/host.h"
#include "admin/render.h"

static void add_groups(struct actor *actor, void *argument)
{
    const struct session_context *context = &manager_of(actor)->context;
    struct tally_group *sums = argument;

    for (unsigned network = 0; network < context->config->data_networks.count; network++)
        for (unsigned status = 0; status < ROAMING_STATUS_LIMIT; status++)
            tally_add_group(&sums[network], &context->tallies.groups[network][status]);
}

bool show_networks(struct call *call)
{
    const struct config *config = call->node->config;
    struct listing listing =
        listing_begin(call, "network tun active uplink_bytes downlink_bytes discarded_packets subnets");
    struct tally_group sums[CONFIG_MAX_NETWORKS] = {0}, *sum = sums;

    call_managers(call, add_groups, sums);
    FOR_EACH (network, config->data_networks) {
        json_t *subnets = json_array();
        FOR_EACH (subnet, network->subnets)
            json_array_append_new(subnets, json_string(prefix_text(*subnet).text));
        json_t *row =
            JSON_FIELDS({"network", json_string(network->name)}, {"tun", json_string(network->tun)},
                        {"subnets", subnets}, {"forwards_ipv4", json_boolean(host_forwards(network, true))},
                        {"forwards_ipv6", json_boolean(host_forwards(network, false))},
                        {"active", json_count(sum->setup - sum->released)});
        listing_add(&listing, render_with_traffic(row, &sum++->traffic));
    }
    return listing_end(&listing);
}
